"""Streams of rows."""
from __future__ import annotations

import ctypes
import operator
import threading
import weakref
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._library import Array, check, lib, numeric, typed
from ._matrix import Matrix
from ._result import Result
from ._solver import Solver, address, vector

EXTRA_COLUMNS = 4  # of a state, after those of A and b


class Handle:
    """A stream of the library, which knows its count of right-hand sides from the start."""

    def __init__(self, n: int, count: int, threads: int) -> None:
        self.handle = ctypes.c_void_p()
        check(lib.krylsq_stream_new(ctypes.byref(self.handle), n, count))
        weakref.finalize(self, lib.krylsq_stream_free, self.handle)
        check(lib.krylsq_stream_set_threads(self.handle, threads))
        self.info = lib.krylsq_stream_get_info(self.handle).contents
        self.errors: list[BaseException] = []

    @property
    def shape(self) -> tuple[int, int]:
        return self.info.rows, self.info.columns

    @property
    def is_complex(self) -> bool:
        return bool(self.info.is_complex)

    def fingerprint(self) -> int:
        """A solver has its own copy, which nothing changes."""
        return 0

    def has_fingerprint(self, before: object) -> bool:
        return True


class StreamSolver(Solver):
    """Its b is a row with the numbers of the stream's right-hand sides."""

    def _open(self, A: Any, may_miss_rows: bool) -> Any:
        if may_miss_rows:
            raise ValueError("a stream takes its weights or sigma with its rows, in add")
        check(lib.krylsq_solver_for_stream(ctypes.byref(self._handle), A.handle))
        return A

    def _columns(self, b: ArrayLike, is_complex: bool) -> tuple[Array, bool]:
        is_complex |= self._is_complex
        return np.array(b, np.complex128 if is_complex else np.float64, ndmin=2), np.ndim(b) == 0

    def _solve_columns(self, b: Array, x: Array) -> int:
        solve = typed("solve_stream", b.dtype.kind == "c")
        return int(solve(self._handle, int(b[0, 0].real), b.shape[1], x.ctypes.data))

    def singular_values(self) -> Array:
        return self._singular_values(self._A.shape[1])[:self._A.shape[0]]


class Stream:
    """A least-squares problem with n unknowns whose rows arrive in pieces. Its memory does not grow with them.

    >>> stream = krylsq.Stream(2)
    >>> for t in 0, 1, 2:
    ...     stream.add([[1, t]], [1 + 2 * t])
    >>> stream.solve().x.round(12)
    array([1., 2.])

    A call that raises leaves the stream as it was. A stream can be copied and pickled, and threads that share one take
    turns. `threads` limits those that sum up its rows.
    """

    def __init__(self, n: int, *, threads: int | None = None) -> None:
        self._threads = operator.index(threads or 0)
        self._own = Handle(operator.index(n), 1, self._threads)
        self._columns: tuple[int, ...] | None = None  # the shape of a row of b, once there has been one
        self._lock = threading.Lock()

    @property
    def n(self) -> int:
        """The count of unknowns."""
        return self._own.shape[1]

    @property
    def rows(self) -> int:
        """The count of rows so far, without those of weight 0."""
        return self._own.shape[0]

    def __repr__(self) -> str:
        return f"Stream(n={self.n}, rows={self.rows})"

    def _take(self, columns: tuple[int, ...], function: Any, *arguments: object) -> None:
        """The first piece decides the count of right-hand sides."""
        count = columns[0] if columns else 1
        with self._lock:
            own = self._own if self._columns is not None else Handle(self.n, count, self._threads)
            if count != own.info.right_hand_sides:
                raise ValueError(f"the stream has {own.info.right_hand_sides} right-hand sides, and not {count}")
            check(function(own.handle, *arguments))
            self._own = own
            self._columns = columns if self._columns is None else self._columns

    def add(self, A: Any, b: ArrayLike, weights: ArrayLike | None = None, *, sigma: ArrayLike | None = None) -> None:
        """Adds the rows of an array or a sparse matrix A, and those of b, which has one column or several.

        A may also be a single row. `weights` and `sigma` are as for `solve`, and all pieces have sigma or none has.
        The arrays are read during the call only. It raises ValueError for NaN, Inf or a shape that does not fit.
        """
        is_weighted = weights is not None or sigma is not None
        given = numeric(b, "b", is_weighted)
        if np.ndim(A) == 1:
            given = given.reshape((1,) if given.size == 1 and given.ndim < 2 else (1, -1))
        rows = Matrix(A, may_miss_rows=is_weighted, may_be_row=True)
        m = rows.shape[0]
        if given.ndim not in (1, 2) or len(given) != m or given.shape[1:] == (0,):
            raise ValueError(f"A has the shape {rows.shape}, and b {given.shape}")
        packed = np.asfortranarray(given)
        scales = [vector(weights, m, "weights"), vector(sigma, m, "sigma")]
        self._take(given.shape[1:], typed("stream_add", given.dtype.kind == "c"), rows.handle, packed.ctypes.data, m,
                   *map(address, scales))

    def _read(self) -> tuple[Array, tuple[int, ...] | None]:
        with self._lock:
            info = self._own.info
            state = np.empty((info.state_rows, info.state_columns), complex if info.is_complex else float, "F")
            check(typed("stream_state", self._own.is_complex)(self._own.handle, state.ctypes.data))
            return state, self._columns

    @property
    def state(self) -> Array:
        """All that the stream holds, as a plain array that `add_state` takes. It includes the count of rows."""
        return self._read()[0]

    def _add_state(self, state: Array, columns: tuple[int, ...] | None) -> None:
        if columns is not None:
            packed = np.asfortranarray(state)
            self._take(columns, typed("stream_add_state", packed.dtype.kind == "c"), len(packed), packed.ctypes.data)

    def add_state(self, state: ArrayLike) -> None:
        """Adds the rows of the stream whose `state` this is. It raises ValueError for any other array."""
        given = numeric(state, "state")
        count = given.shape[1] - self.n - EXTRA_COLUMNS if given.ndim == 2 else 0
        if count < 1:
            raise ValueError(f"an array of shape {given.shape} is not the state of a stream with {self.n} unknowns")
        if given.any():
            self._add_state(given, () if count == 1 else (count,))

    def merge(self, other: Stream) -> None:
        """Adds the rows of another stream, which stays as it is."""
        if not isinstance(other, Stream):
            raise TypeError(f"merge takes a Stream, and not {type(other).__name__}; for an array, use add_state")
        if other.n != self.n:
            raise ValueError(f"one stream has {self.n} unknowns, and the other {other.n}")
        self._add_state(*other._read())

    def __getstate__(self) -> dict[str, object]:
        state, columns = self._read()
        return {"n": self.n, "state": state, "columns": columns}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        Stream.__init__(self, stored["n"])
        self._add_state(stored["state"], stored["columns"])

    def solve(self, x0: ArrayLike | None = None, **settings: Any) -> Result:
        """The `Result` for the rows so far. x0 and the settings are those of `solve`, but for weights and sigma.

        The result keeps a copy of the triangle, so its standard errors are still there after more rows have come.
        """
        with self._lock:
            info = self._own.info
            copy = Handle(self.n, info.right_hand_sides, self._threads)
            check(lib.krylsq_stream_merge(copy.handle, self._own.handle))
            numbers: ArrayLike = np.arange(info.right_hand_sides) if self._columns else 0
        return StreamSolver(copy, **settings)._solve(numbers, x0)
