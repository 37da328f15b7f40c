"""Fits a Dask array that is never in memory at once: a stream for each block of rows, merged in a tree."""
from __future__ import annotations

from typing import Any

import numpy as np
from dask.array.core import stack
from dask.array.creation import linspace
from dask.array.random import RandomState
from dask.delayed import delayed

import krylsq


def stream_of(A: Any, b: Any) -> krylsq.Stream:
    stream = krylsq.Stream(A.shape[1])
    stream.add(A, b)
    return stream


def merged(*streams: krylsq.Stream) -> krylsq.Stream:
    """Into a new stream, since a task must not change its inputs."""
    total = krylsq.Stream(streams[0].n)
    for stream in streams:
        total.merge(stream)
    return total


def fit(A: Any, b: Any, **settings: Any) -> krylsq.Result:
    A = A.rechunk({1: -1})  # each block needs whole rows
    b = b.rechunk((A.chunks[0],) + (-1,) * (b.ndim - 1))
    streams = [delayed(stream_of)(*pair) for pair in zip(A.to_delayed().ravel(), b.to_delayed().ravel())]
    while len(streams) > 1:
        streams = [delayed(merged)(*streams[k:k + 8]) for k in range(0, len(streams), 8)]
    total: krylsq.Stream = streams[0].compute()
    return total.solve(**settings)


if __name__ == "__main__":
    t = linspace(0, 1000, 1_000_000, chunks=50_000)
    coefficients = np.array([3, -2e-1, 5e-4, -1e-7])
    powers = stack([t**k for k in range(4)], axis=1)
    result = fit(powers, powers @ coefficients + RandomState(1).normal(0, 0.1, t.shape, chunks=t.chunks))
    print(result.x, result.std_errors, result.residual_sd, sep="\n")
    assert result.std_errors is not None and np.all(abs(result.x - coefficients) < 5 * result.std_errors)
