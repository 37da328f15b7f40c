"""Solvers."""
from __future__ import annotations

import copy
import ctypes
import threading
import weakref
from typing import Any, Callable

import numpy as np
from numpy.typing import ArrayLike

from ._library import COLUMN_MAJOR, MONITOR, Array, check, lib, numeric, option_help, typed
from ._matrix import Matrix
from ._result import Active, Multipliers, Result, Route
from ._signals import deferred_signals

# The pickles of release e2476e6 look for a result and its routes here.
__all__ = ["Active", "Multipliers", "Result", "Route", "Solver", "address", "regularize", "solve", "vector"]

MATRICES = "equal_matrix", "inequal_matrix", "penalty_matrix"
VECTORS = "weights", "sigma", "lower", "upper", "equal_rhs", "inequal_rhs"

SETTINGS = """
    Settings
    --------
    A : An array, a list, a SciPy sparse matrix, or an operator with `shape`, `matvec` and usually `rmatvec`.
    weights, sigma : Minimise the sum of w r^2; or give known standard deviations, for w = 1 / sigma^2.
        A row of weight 0 is absent, and may hold NaN.
    lower, upper : Bounds on x, which may be infinite.
    equal_matrix, equal_rhs : C and d of the equalities C x = d.
    inequal_matrix, inequal_rhs : G and h of the inequalities G x >= h.
    penalty_matrix : L, so that `damp` and the rules penalise the norm of L x.
    undamped : The indices, or a mask, of unknowns that `damp` and the rules leave out.
    singular_values : Says that those will be asked for, which can make them cheaper.

    One number stands for a whole vector, and a vector for a C, G or L of one row. The vectors are copied. The matrices
    are not: do not write to one while it is in use, except to call `Solver.changed` afterwards.

    Bad input raises ValueError, an x that overflows LinAlgError, and a lack of memory MemoryError. A method that runs
    and does not get there gives a `ConvergenceWarning` and its best x. An exception in an operator or in a signal's
    handler stops an iteration at its next step, and comes out as itself.
"""


def vector(values: ArrayLike | None, length: int, name: str, is_complex: bool = False) -> Array | None:
    """One number stands for all entries."""
    if values is None:
        return None
    array = numeric(values, name)
    if (array.ndim > 0 and array.shape not in ((length,), (length, 1), (1, length))) or (
            array.dtype.kind == "c" and not is_complex):
        raise ValueError(f"{name} must be one or {length} {'' if is_complex else 'real '}numbers")
    kind = np.complex128 if is_complex else np.float64
    return np.ascontiguousarray(np.broadcast_to(array.ravel(), (length,)), kind)


def own_copy(values: ArrayLike | None, name: str) -> Array | None:
    return None if values is None else numeric(values, name).copy()


def unknowns(chosen: ArrayLike, n: int, name: str) -> Array:
    """One index, several, or a mask, as NumPy reads them."""
    index = np.atleast_1d(chosen)
    try:
        return np.ascontiguousarray(np.arange(n)[index if index.size else []].ravel(), np.int64)
    except IndexError as error:
        raise ValueError(f"{name} must choose among the {n} unknowns: {error}") from None


def address(array: Array | None) -> int | None:
    return None if array is None else array.ctypes.data


class Solver:
    """Solves with one A for many b, and keeps its factor between them.

    >>> solver = krylsq.Solver([[1, 0], [1, 1], [1, 2]])
    >>> solver.solve([1, 3, 5]).x.round(12)
    array([1., 2.])

    Threads that share a solver take turns; `copy.copy` gives another for the same problem, with a factor of its own.
    """

    def __init__(self, A: Any, *, weights: ArrayLike | None = None, sigma: ArrayLike | None = None,
                 lower: ArrayLike | None = None, upper: ArrayLike | None = None, equal_matrix: Any = None,
                 equal_rhs: ArrayLike | None = None, penalty_matrix: Any = None, inequal_matrix: Any = None,
                 inequal_rhs: ArrayLike | None = None, undamped: ArrayLike | None = None,
                 singular_values: bool = False, **options: str | float | None) -> None:
        self._lock = threading.RLock()
        self._version = 0
        self._source = A
        self._options: dict[str, Any] = options
        if singular_values:
            self._options["expect_singular_values"] = "yes"
        vectors = zip(VECTORS, (weights, sigma, lower, upper, equal_rhs, inequal_rhs))
        self._data: dict[str, Any] = {name: own_copy(values, name) for name, values in vectors}
        self._data.update(zip(MATRICES, (equal_matrix, inequal_matrix, penalty_matrix)),
                          undamped=None if undamped is None else np.array(undamped))
        self._release: Callable[[], object] = lambda: None
        self._build()

    def _build(self) -> None:
        """Makes the library's solver, from the matrices as they are now."""
        data = self._data
        self._is_usable = False
        self._release()
        self._handle = ctypes.c_void_p()
        self._A: Matrix = self._open(self._source, data["weights"] is not None or data["sigma"] is not None)
        self._last_b: Array | None = None
        self._fingerprints: list[int | Array] | None = None  # of the matrices, at the first solve
        self._matrices = [self._A]
        self._release = weakref.finalize(self, lambda handle, _: lib.krylsq_solver_free(handle), self._handle,
                                         self._matrices)
        errors = self._A.errors
        self._monitor = MONITOR(lambda context, progress: len(errors))
        self._call(lib.krylsq_set_monitor, self._monitor, None)
        for name, value in self._options.items():
            self._call(lib.krylsq_set_string, name.replace("_", "-").encode(),
                       None if value is None else str(value).encode())
        self._weigh(data["weights"], data["sigma"])
        self._constrain()
        self._is_usable = True

    def _constrain(self) -> None:
        data, n = self._data, self._A.shape[1]
        bounds = [vector(data[name], n, name) for name in ("lower", "upper")]
        self._call(lib.krylsq_set_bounds, *map(address, bounds))
        self._is_complex = self._A.is_complex or np.iscomplexobj(data["equal_rhs"])
        self._rows = [0, 0]  # of C and of G
        for k, kind in enumerate(("equal", "inequal")):
            if (data[kind + "_matrix"] is None) != (data[kind + "_rhs"] is None):
                raise ValueError(f"{kind}_matrix and {kind}_rhs need each other")
            if data[kind + "_matrix"] is not None:
                matrix = self._keep(kind + "_matrix")
                is_complex = self._is_complex and kind == "equal"
                side = vector(data[kind + "_rhs"], matrix.shape[0], kind + "_rhs", is_complex)
                self._call(typed(f"set_{kind}ities", is_complex), matrix.handle, address(side))
                self._rows[k] = matrix.shape[0]
        self._has_errors = self._rows[1] == 0 and not any(
            bound is not None and np.isfinite(bound).any() for bound in bounds)
        if data["undamped"] is not None:
            index = unknowns(data["undamped"], n, "undamped")
            self._call(lib.krylsq_set_undamped, index.size, index.ctypes.data)
        if data["penalty_matrix"] is not None:
            self._call(lib.krylsq_set_penalty, self._keep("penalty_matrix").handle)

    def __copy__(self) -> Solver:
        return type(self)(self._source, **{**self._data, **self._options})

    def __deepcopy__(self, memo: dict[int, object]) -> Solver:
        source, data = copy.deepcopy((self._source, self._data), memo)
        return type(self)(source, **{**data, **self._options})

    def __getstate__(self) -> None:
        raise TypeError("a Solver cannot be pickled; pickle its matrix, or a Result")

    def _open(self, A: Any, may_miss_rows: bool) -> Any:
        """Makes the library's solver, and returns what that borrows."""
        matrix = Matrix(A, may_miss_rows=may_miss_rows)
        check(lib.krylsq_solver_new(ctypes.byref(self._handle), matrix.handle))
        return matrix

    def _keep(self, name: str) -> Matrix:
        self._matrices.append(Matrix(self._data[name], name, may_be_row=True))
        self._is_complex |= self._matrices[-1].is_complex
        return self._matrices[-1]

    def _call(self, function: Any, *arguments: object) -> None:
        check(function(self._handle, *arguments))

    def _compute(self, function: Any, *arguments: object) -> None:
        """A call in which the monitor or an operator may run."""
        self._check_usable()
        with deferred_signals(self._A.errors):
            status = function(self._handle, *arguments)
        self._raise_pending()
        check(status)

    def _check_usable(self) -> None:
        if not self._is_usable:
            raise ValueError("the last call of changed() failed; mend the matrix, and call it again")

    def _has_same_matrices(self) -> bool:
        return all(matrix.has_fingerprint(before) for matrix, before in zip(self._matrices, self._fingerprints or []))

    def _raise_pending(self) -> None:
        errors = self._A.errors[:]
        self._A.errors.clear()
        if errors:
            raise errors[0]

    def _solve_columns(self, b: Array, x: Array) -> int:
        solve = typed("solve_many", b.dtype.kind == "c")
        return int(solve(self._handle, COLUMN_MAJOR, b.shape[1], b.ctypes.data, len(b), x.ctypes.data, len(x)))

    def _run(self, b: Array, x0: ArrayLike | None = None) -> tuple[int, Array]:
        n, is_complex = self._A.shape[1], b.dtype.kind == "c"
        guess = vector(x0, n, "x0", is_complex)
        x = np.zeros((n, b.shape[1]), b.dtype, "F")
        self._last_b = None
        self._call(typed("set_guess", is_complex), address(guess))
        with deferred_signals(self._A.errors):
            status = self._solve_columns(b, x)
        self._raise_pending()
        check(min(status, 0))
        self._last_b = b
        return status, x

    def _columns(self, b: ArrayLike, is_complex: bool) -> tuple[Array, bool]:
        """b as packed columns of the problem's type, and whether it was a vector."""
        given = numeric(b, "b", self._has_weights)
        if given.ndim not in (1, 2) or len(given) != self._A.shape[0]:
            raise ValueError(f"A has the shape {self._A.shape}, and b {given.shape}")
        is_complex |= self._is_complex or given.dtype.kind == "c"
        columns = np.array(given[:, None] if given.ndim == 1 else given,
                           np.complex128 if is_complex else np.float64, order="F")
        return columns, given.ndim == 1

    def _solve(self, b: ArrayLike, x0: ArrayLike | None) -> Result:
        guess = None if x0 is None else numeric(x0, "x0")
        with self._lock:
            self._check_usable()
            columns, is_vector = self._columns(b, guess is not None and guess.dtype.kind == "c")
            status, x = self._run(columns, guess)
            check(status, 4)
            if self._fingerprints is None:
                self._fingerprints = [matrix.fingerprint() for matrix in self._matrices]
            return Result(self, x[:, 0] if is_vector else x, columns)

    def solve(self, b: ArrayLike, x0: ArrayLike | None = None) -> Result:
        """The `Result` for b, which has one column or several. x0 is a guess for every column. Both are copied."""
        return self._solve(b, x0)

    def singular_values(self) -> Array:
        """Those of A, descending; with weights, of A with each row times the root of its weight. They need no solve."""
        return self._singular_values(min(self._A.shape))

    def _singular_values(self, count: int) -> Array:
        sigma = np.empty(count)
        with self._lock:
            self._compute(lib.krylsq_solver_singular_values, sigma.ctypes.data)
        return sigma

    def _weigh(self, weights: Array | None, sigma: Array | None) -> None:
        if weights is not None and sigma is not None:
            raise ValueError("weights and sigma do not combine")
        values = vector(weights if sigma is None else sigma, self._A.shape[0], "weights or sigma")
        self._call(lib.krylsq_set_weights if sigma is None else lib.krylsq_set_sigma, address(values))
        self._has_weights = values is not None
        self._data.update(weights=weights, sigma=sigma)

    def set_weights(self, weights: ArrayLike | None = None, sigma: ArrayLike | None = None) -> None:
        """Replaces the weights or sigma; with neither, removes them. The ordering of a sparse A is kept."""
        with self._lock:
            self._check_usable()
            self._weigh(own_copy(weights, "weights"), own_copy(sigma, "sigma"))
            self._version += 1

    def changed(self) -> None:
        """Reads A, C, G and L again from the objects that you gave, after you have written to them in any way.

        New values in the same sparse pattern keep its ordering. If it raises, as for a NaN, the solver refuses to work
        until a later call succeeds.
        """
        with self._lock:
            self._version += 1
            self._fingerprints = None
            was_usable, self._is_usable = self._is_usable, False
            if not (was_usable and all(matrix.refresh() for matrix in self._matrices)):
                self._build()
            self._is_usable = True


def solve(A: Any, b: ArrayLike, x0: ArrayLike | None = None, **settings: Any) -> Result:
    """The `Result` with the shortest x that minimises the norm of b - A x.

    b has one column or several, and may be sparse. x0 is a guess. Threads may call this at the same time.
    """
    return Solver(A, **settings)._solve(b, x0)


def regularize(A: Any, b: ArrayLike, x0: ArrayLike | None = None, **settings: Any) -> Result:
    """`solve` for measured b: a rule chooses how much to regularise, unless `noise` or `damp` says so."""
    if all(settings.get(name) is None for name in ("rule", "noise", "damp")):
        settings["rule"] = "auto"
    return Solver(A, **settings)._solve(b, x0)


for documented in Solver, solve, regularize:
    documented.__doc__ = f"{(documented.__doc__ or '').rstrip()}\n{SETTINGS}\n{option_help()}"
