"""Several methods on one problem, beside LAPACK's."""
from __future__ import annotations

import ctypes
import math
from dataclasses import dataclass
from typing import Any, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._library import Array, ComparisonFields, TrialFields, check, lib, numeric, typed
from ._signals import deferred_signals
from ._solver import Solver, address


@dataclass(frozen=True, eq=False)
class Trial:
    """One method of a comparison. What is unknown is None or NaN.

    Attributes
    ----------
    name : The method as it was listed, such as "lsmr:diag".
    status, reason : That of its solve, or "skipped" or "cut-off"; and why, unless it has converged.
    seconds, runs : The median time with set-up, and how many runs that is the median of.
    speed_up : The time of gelsd over this one.
    distance : The distance of x from the reference, over the norm of the reference.
    estimates : An iteration's estimate of its stopping measure at each step.
    x, method, rank, iterations, residual_norm, solution_norm, error_estimate : As in `Result`.
    """
    name: str
    status: str
    reason: str
    seconds: float
    runs: int
    speed_up: float
    distance: float
    estimates: Array
    x: Array | None = None
    method: str | None = None
    rank: int | None = None
    iterations: int | None = None
    residual_norm: float = math.nan
    solution_norm: float = math.nan
    error_estimate: float = math.nan


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns. It prints as a table, and indexing it by a name or a number gives a `Trial`.

    Attributes
    ----------
    results, table : The trials, and the text that is printed.
    note : Why the ranks differ; empty if they agree.
    reference : What the distances are from: "true x", "gelsd", "auto" or "none".
    rank_tol, threads : The rank cut-off and the count of threads that all methods had.
    singular_values : Those that gelsd has found, or None if it was skipped.
    """
    results: list[Trial]
    table: str
    note: str
    reference: str
    rank_tol: float
    threads: int
    singular_values: Array | None

    def __getitem__(self, key: str | int) -> Trial:
        return {trial.name: trial for trial in self.results}[key] if isinstance(key, str) else self.results[key]

    def __len__(self) -> int:
        return len(self.results)

    def __repr__(self) -> str:
        return self.table.rstrip()


def copy_of(doubles: Any, count: int) -> Array:
    return np.ctypeslib.as_array(doubles, (count,)).copy() if count else np.empty(0)


def read_trial(fields: TrialFields, shape: tuple[int, ...], kind: np.dtype[Any]) -> Trial:
    known: dict[str, Any] = {}
    if fields.report:
        report = fields.report.contents
        x = copy_of(fields.x, math.prod(shape) * kind.itemsize // 8).view(kind).reshape(shape, order="F")
        known = {name: getattr(report, name)
                 for name in ("iterations", "residual_norm", "solution_norm", "error_estimate")}
        known.update(x=x, method=report.method.decode(), rank=report.rank if report.rank >= 0 else None)
    return Trial(fields.name.decode(), fields.outcome.decode(), fields.reason.decode(errors="replace"), fields.seconds,
                 fields.runs, fields.speed_up, fields.distance, copy_of(fields.estimates, fields.estimate_count),
                 **known)


def compare(A: Any, b: ArrayLike, methods: str | Sequence[str] | None = None, *, true_x: ArrayLike | None = None,
            time_limit: float | None = None, **settings: Any) -> Comparison:
    """Times auto, LAPACK's gelsd and gelsy, and the papers' methods that suit A, on this problem.

    Parameters
    ----------
    A, b, settings : As for `solve`. A method that cannot honour a setting is skipped, with the reason.
    methods : Others to compare, each as "lsmr" or "lsmr:diag", in a list or separated by commas.
    true_x : Distances are from this x, and otherwise from that of gelsd.
    time_limit : Seconds for one run of each method; by default 10, and 30 for gelsd.

    It returns a `Comparison`, and raises as `solve` does. Other threads should not use the BLAS meanwhile.
    """
    solver = Solver(A, **settings)
    truth = None if true_x is None else numeric(true_x, "true_x")
    columns, is_vector = solver._columns(b, truth is not None and truth.dtype.kind == "c")
    shape = (solver._A.shape[1],) if is_vector else (solver._A.shape[1], columns.shape[1])
    if truth is not None and truth.shape != shape:
        raise ValueError(f"x has the shape {shape}, and true_x {truth.shape}")
    if time_limit is not None and not time_limit > 0:
        raise ValueError("time_limit must be positive")
    truth = None if truth is None else np.asfortranarray(truth, columns.dtype)
    names = methods if methods is None or isinstance(methods, str) else ",".join(methods)
    handle = ctypes.POINTER(ComparisonFields)()
    try:
        with deferred_signals(solver._A.errors):
            status = typed("compare", columns.dtype.kind == "c")(
                ctypes.byref(handle), solver._handle, columns.shape[1], columns.ctypes.data, address(truth),
                None if names is None else names.encode(), time_limit or 0)
        solver._raise_pending()
        check(status)
        found = handle.contents
        trials = [read_trial(lib.krylsq_comparison_trial(handle, k).contents, shape, columns.dtype)
                  for k in range(found.trials)]
        return Comparison(trials, found.table.decode(errors="replace"), found.note.decode(), found.reference.decode(),
                          found.rank_tol, found.threads,
                          copy_of(found.singular_values, found.singular_count) if found.singular_values else None)
    finally:
        lib.krylsq_comparison_free(handle)
