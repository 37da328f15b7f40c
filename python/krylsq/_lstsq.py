"""The replacement for numpy.linalg.lstsq."""
from __future__ import annotations

import ctypes
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._library import COLUMN_MAJOR, ROW_MAJOR, Array, check, lib, numeric
from ._matrix import dense_layout


def address(a: Array) -> int:
    """A buffer gives it in less than half the time of `ctypes.data`, which counts in a tiny fit."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer((a if a.flags.c_contiguous else a.T).data))
    except (TypeError, ValueError):  # read-only, strided or empty
        return a.ctypes.data


def holds_vectors(a: Array, b: Array) -> bool:
    """Whether b has a vector for each matrix of the stack a, and not matrices."""
    def fits(core: int) -> bool:
        """With so many dimensions to one problem's b."""
        return b.shape[-core] == a.shape[-2] and all(
            own == other or 1 in (own, other) for own, other in zip(a.shape[-3::-1], b.shape[-core - 1::-1]))

    if b.ndim == 1 or b.ndim != a.ndim - 1 or not fits(1):
        return b.ndim == 1
    if fits(2):
        warnings.warn(f"b of shape {b.shape} is read as a vector for each matrix; pass b[..., None] to say so, or "
                      "b[None] if it holds matrices", stacklevel=4)
    return True


def solve_stack(a: Array, b: Array, cut: float, singular_values: bool) -> tuple[Array, Array, Array, Array | None]:
    m, n = a.shape[-2:]
    is_vector = holds_vectors(a, b)
    b = b[..., None] if is_vector else b
    if b.shape[-2] != m:
        raise np.linalg.LinAlgError(f"a has {m} rows, and b has the shape {b.shape}")
    stack, k = np.broadcast_shapes(a.shape[:-2], b.shape[:-2]), b.shape[-1]
    a = np.ascontiguousarray(np.broadcast_to(a, stack + (m, n)))
    both = np.zeros(stack + (max(m, n), k), a.dtype)
    both[..., :m, :] = b
    ranks = np.zeros(stack, np.int32)
    sigma = np.zeros(stack + (min(m, n),)) if singular_values else None
    if sigma is None:
        function = lib.krylsq_zlstsq_batch if a.dtype.kind == "c" else lib.krylsq_dlstsq_batch
        check(function(ROW_MAJOR, m, n, k, a.ctypes.data, n, m * n, both.ctypes.data, k, max(m, n) * k, cut,
                       ranks.size, ranks.ctypes.data, None), 4)
    else:
        function = lib.krylsq_zlstsq_sv if a.dtype.kind == "c" else lib.krylsq_dlstsq_sv
        for at in np.ndindex(*stack):
            rank = ctypes.c_int32()
            check(function(ROW_MAJOR, m, n, k, address(a[at]), n, address(both[at]), k, address(sigma[at]), cut,
                           ctypes.byref(rank)), 4)
            ranks[at] = rank.value
    x, squares = both[..., :n, :].copy(), (abs(both[..., n:, :]) ** 2).sum(axis=-2)
    return (x[..., 0], squares[..., 0], ranks, sigma) if is_vector else (x, squares, ranks, sigma)


def lstsq(a: ArrayLike, b: ArrayLike, rcond: float | None = None, *,
          singular_values: bool = False) -> tuple[Array, Array, Any, Any]:
    """The shortest x that minimises the norm of b - a x, in place of `numpy.linalg.lstsq`.

    Parameters
    ----------
    a : An array of shape (m, n), or a stack of shape (..., m, n). It is read as float64 or complex128, and is not
        written to. A sparse matrix is made dense, which `solve` avoids.
    b : An array of shape (m,) or (m, k). For a stack, shapes (..., m) and (..., m, k) broadcast against it. One that
        can be read both ways holds vectors, and gives a warning.
    rcond : Singular values below this share of the largest count as zero; a negative one means machine epsilon.
        Without it, the rank is judged with rows and columns scaled to even size, so a tiny column is kept as data
        where NumPy drops it. To get NumPy's rank, pass `np.finfo(float).eps * max(m, n)`.
    singular_values : Whether to compute those of a, which takes longer.

    Returns
    -------
    x : Of shape (n,) or (n, k).
    residuals : The squared norm of each column of b - a x. As in NumPy it is empty unless a is tall and of full rank;
        a stack has them for each tall problem, whatever its rank.
    rank : An integer, or an array for a stack.
    s : The singular values in descending order if they were asked for, and otherwise None.

    It raises LinAlgError if the shapes do not agree or x overflows, ValueError for NaN or Inf, and MemoryError. An x
    that its residual does not confirm is returned with a `ConvergenceWarning`. Threads may call it at the same time.
    """
    a = a if type(a) is np.ndarray and a.dtype == np.float64 and a.flags.aligned else numeric(a, "a")
    b = b if type(b) is np.ndarray and b.dtype == np.float64 else numeric(b, "b")
    if b.dtype.kind == "c":
        a = a.astype(np.complex128, copy=False)
    cut = -1.0 if rcond is None else 0.0 if rcond < 0 else rcond
    if a.ndim > 2 and b.ndim > 0:
        return solve_stack(a, b, cut, singular_values)
    if a.ndim != 2 or b.ndim not in (1, 2) or b.shape[0] != a.shape[0]:
        raise np.linalg.LinAlgError(f"a has the shape {a.shape}, and b {b.shape}")
    (m, n), k = a.shape, 1 if b.ndim == 1 else b.shape[1]
    a, layout, leading = dense_layout(a)
    both = np.empty((max(m, n),) + b.shape[1:], a.dtype, "F" if layout == COLUMN_MAJOR else "C")
    both[:m] = b
    rank = ctypes.c_int32()
    sigma = np.empty(min(m, n)) if singular_values else None
    function = lib.krylsq_zlstsq_sv if a.dtype.kind == "c" else lib.krylsq_dlstsq_sv
    status = function(layout, m, n, k, address(a), leading, address(both), len(both) if layout == COLUMN_MAJOR else k,
                      None if sigma is None else address(sigma), cut, ctypes.byref(rank))
    if status:
        check(status)
    # The library leaves each residual's norm in the first row below x.
    if m <= n or rank.value < n:
        return both[:n].copy(), np.empty(0), rank.value, sigma
    first = both[n].real
    return both[:n].copy(), np.array(first * first, ndmin=1), rank.value, sigma
