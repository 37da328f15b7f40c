"""Solvers and their results."""
from __future__ import annotations

import contextlib
import ctypes
import signal
import threading
import weakref
from typing import Any, Iterator, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._library import COLUMN_MAJOR, MONITOR, Array, check, lib, numeric, option_help, typed
from ._matrix import Matrix


class Route(NamedTuple):
    name: str
    outcome: str
    reason: str
    seconds: float


class Multipliers(NamedTuple):
    """The gradient of half of what is minimised is bounds + C^H equalities + G^T inequalities."""
    bounds: Array
    equalities: Array
    inequalities: Array


class Active(NamedTuple):
    """Whether each unknown is at its lower bound or at its upper one, and each inequality holds as an equality."""
    lower: Array
    upper: Array
    inequalities: Array


@contextlib.contextmanager
def deferred_interrupt(errors: list[BaseException]) -> Iterator[None]:
    """What the handler of Ctrl-C raises cannot pass through C, so it waits in `errors`."""
    before = signal.getsignal(signal.SIGINT)
    if not callable(before) or threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = before

    def defer(number: int, frame: Any) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            errors.append(error)

    signal.signal(signal.SIGINT, defer)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def vector(values: ArrayLike | None, length: int, name: str, is_complex: bool = False) -> Array | None:
    """One number stands for all entries."""
    if values is None:
        return None
    array = numeric(values, name)
    if (array.ndim > 0 and array.shape not in ((length,), (length, 1))) or (
            array.dtype.kind == "c" and not is_complex):
        raise ValueError(f"{name} must be one or {length} {'' if is_complex else 'real '}numbers")
    kind = np.complex128 if is_complex else np.float64
    return np.ascontiguousarray(np.broadcast_to(array.ravel(), (length,)), kind)


def unknowns(chosen: ArrayLike, n: int, name: str) -> Array:
    """One index, several, or a mask, as NumPy reads them."""
    index = np.atleast_1d(chosen)
    try:
        return np.ascontiguousarray(np.arange(n)[index if index.size else []].ravel(), np.int64)
    except IndexError as error:
        raise ValueError(f"{name} must choose among the {n} unknowns: {error}") from None


def address(array: Array | None) -> int | None:
    return None if array is None else array.ctypes.data


class Result:
    """x, and the report of its solve. The manual explains each field; what is unknown is None or NaN."""

    def __init__(self, solver: Solver, x: Array, b: Array) -> None:
        report = lib.krylsq_solver_report(solver._handle).contents
        self.x = x
        self.status: str = lib.krylsq_status_name(report.status).decode()
        self.success: bool = report.status == 0
        self.method: str = report.method.decode()
        self.precond: str = report.precond.decode()
        self.rule: str = report.rule.decode()
        self.iterations: int = report.iterations
        self.rank: int | None = report.rank if report.rank >= 0 else None
        self.residual_norm: float = report.residual_norm
        self.normal_residual_norm: float = report.normal_residual_norm
        self.solution_norm: float = report.solution_norm
        self.parameter: float = report.parameter
        self.noise: float = report.noise
        self.backward_error: float = report.backward_error
        self.condition: float = report.condition
        self.error_estimate: float = report.error_estimate
        self.no_gap: bool | None = bool(report.no_gap)
        self.residual_sd: float = report.residual_sd
        freedom = report.degrees_of_freedom
        self.degrees_of_freedom: int | None = freedom if freedom >= 0 else None
        self.seconds: float = report.seconds_setup + report.seconds_solve
        taken = (lib.krylsq_solver_route(solver._handle, k).contents for k in range(report.routes_tried))
        self.route = [Route(r.name.decode(), r.outcome.decode(), r.reason.decode(), r.seconds) for r in taken]
        self._solver: Solver | None = solver
        self._b, self._version = b, solver._version
        self._errors: Array | None = None
        self._sigma: Array | None = None
        self._has_errors = solver._has_errors and self.rule == "none"

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_solver": None, "_b": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        """A field that an earlier release did not store is unknown."""
        self.no_gap = self._sigma = None
        self.__dict__.update(state)

    def __repr__(self) -> str:
        return f"Result(status={self.status!r}, rank={self.rank}, residual_norm={self.residual_norm:.6g}, " \
               f"error_estimate={self.error_estimate:.1e}, x={self.x!r})"

    def _own_solver(self) -> Solver:
        if self._solver is None or self._solver._version != self._version:
            raise ValueError("ask for errors and multipliers before the result is pickled, "
                             "or its solver's problem changes; and likewise for singular values")
        return self._solver

    @contextlib.contextmanager
    def _solved(self, column: int) -> Iterator[Solver]:
        """The solver, as it is after a solve for that column of b."""
        solver = self._own_solver()
        with solver._lock:
            if solver._last_b is not self._b or self._b.shape[1] > 1:
                solver._run(self._b[:, column:column + 1])
            yield solver

    @property
    def std_errors(self) -> Array | None:
        """Shaped like x, and NaN where the data do not determine it. Computed when first asked for.

        None for a fit with bounds, inequalities or a rule.
        """
        if self._errors is None and self._has_errors:
            errors = np.empty((len(self.x), 1 if self.x.ndim == 1 else self.x.shape[1]), order="F")
            for column in range(errors.shape[1]):
                with self._solved(column) as solver:
                    solver._call(lib.krylsq_solver_std_errors, errors[:, column].ctypes.data)
                    if errors.shape[1] == 1:  # with a penalty, it is found only now
                        self.residual_sd = lib.krylsq_solver_report(solver._handle).contents.residual_sd
            self._errors = errors.reshape(self.x.shape, order="F")
        return self._errors

    @property
    def singular_values(self) -> Array | None:
        """Those of `Solver.singular_values`, computed when first asked for. None if it was pickled before that."""
        if self._sigma is None and self._solver is not None:
            self._sigma = self._own_solver().singular_values()
        return self._sigma

    def covariance(self, indices: ArrayLike | None = None, column: int = 0) -> Array:
        """Of the unknowns in `indices`, or of all, for one column of b."""
        index = np.ascontiguousarray(np.arange(len(self.x))[slice(None) if indices is None else
                                                            np.asarray(indices)], np.int64)
        block = np.empty((index.size, index.size), self.x.dtype, "F")
        with self._solved(column) as solver:
            solver._call(typed("solver_covariance", block.dtype.kind == "c"), index.size, index.ctypes.data,
                         block.ctypes.data, index.size)
        return block

    def _of_each_column(self, function: Any, kind: Any, lengths: list[int]) -> list[Array]:
        """Arrays that the function fills, with a column for each of b."""
        count = 1 if self.x.ndim == 1 else self.x.shape[1]
        arrays = [np.zeros((length, count), kind, "F") for length in lengths]
        for column in range(count):
            with self._solved(column) as solver:
                solver._call(function, *(array[:, column].ctypes.data for array in arrays))
        return [array[:, 0] if self.x.ndim == 1 else array for array in arrays]

    @property
    def multipliers(self) -> Multipliers:
        """Of the constraints, with a column for each of b. It raises ValueError unless the solve succeeded."""
        equalities, inequalities = self._solver._rows if self._solver else (0, 0)
        if self.x.dtype.kind != "c":
            return Multipliers(*self._of_each_column(lib.krylsq_solver_multipliers, np.float64,
                                                     [len(self.x), equalities, inequalities]))
        found, = self._of_each_column(lib.krylsq_solver_multipliers_z, np.complex128, [equalities])
        return Multipliers(np.zeros(self.x.shape), found, np.zeros((0,) + self.x.shape[1:]))

    @property
    def active(self) -> Active:
        """Likewise, for a real fit."""
        sides, rows = self._of_each_column(lib.krylsq_solver_active, np.int32,
                                           [len(self.x), self._solver._rows[1] if self._solver else 0])
        return Active(sides < 0, sides > 0, rows != 0)


class Solver:
    """Solves with one A for many b, and keeps its factor between them.

    A is an array, a list, a SciPy sparse matrix or a LinearOperator. It is borrowed where its type and layout
    allow; call `changed` after writing to it. `weights` or `sigma` weigh the rows, `lower` and `upper` bound x,
    `equal_matrix` and `equal_rhs` ask for C x = d, and `inequal_matrix` and `inequal_rhs` for G x >= h.
    `penalty_matrix` is what `damp` and the rules penalise, and `undamped` lists unknowns that they leave out.
    `singular_values` says that those will be asked for, which can make them cheaper.
    """

    def __init__(self, A: Any, *, weights: ArrayLike | None = None, sigma: ArrayLike | None = None,
                 lower: ArrayLike | None = None, upper: ArrayLike | None = None, equal_matrix: Any = None,
                 equal_rhs: ArrayLike | None = None, penalty_matrix: Any = None, inequal_matrix: Any = None,
                 inequal_rhs: ArrayLike | None = None, undamped: ArrayLike | None = None,
                 singular_values: bool = False, **options: str | float | None) -> None:
        self._handle = ctypes.c_void_p()
        self._A: Matrix = self._open(A, weights is not None or sigma is not None)
        self._lock = threading.RLock()
        self._version = 0
        self._last_b: Array | None = None
        self._matrices = [self._A]
        weakref.finalize(self, lambda handle, _: lib.krylsq_solver_free(handle), self._handle, self._matrices)
        errors = self._A.errors
        self._monitor = MONITOR(lambda context, progress: len(errors))
        self._call(lib.krylsq_set_monitor, self._monitor, None)
        if singular_values:
            options["expect_singular_values"] = "yes"
        for name, value in options.items():
            self._call(lib.krylsq_set_string, name.replace("_", "-").encode(),
                       None if value is None else str(value).encode())
        self.set_weights(weights, sigma)
        bounds = [vector(lower, self._A.shape[1], "lower"), vector(upper, self._A.shape[1], "upper")]
        self._call(lib.krylsq_set_bounds, *map(address, bounds))
        self._is_complex = self._A.is_complex or np.iscomplexobj(0 if equal_rhs is None else equal_rhs)
        self._rows = [0, 0]  # of C and of G
        if (equal_matrix is None) != (equal_rhs is None):
            raise ValueError("equal_matrix and equal_rhs need each other")
        if equal_matrix is not None:
            C = self._keep(equal_matrix, "equal_matrix")
            d = vector(equal_rhs, C.shape[0], "equal_rhs", self._is_complex)
            self._call(typed("set_equalities", self._is_complex), C.handle, address(d))
            self._rows[0] = C.shape[0]
        if (inequal_matrix is None) != (inequal_rhs is None):
            raise ValueError("inequal_matrix and inequal_rhs need each other")
        if inequal_matrix is not None:
            G = self._keep(inequal_matrix, "inequal_matrix")
            h = vector(inequal_rhs, G.shape[0], "inequal_rhs")
            self._call(lib.krylsq_set_inequalities, G.handle, address(h))
            self._rows[1] = G.shape[0]
        self._has_errors = self._rows[1] == 0 and not any(
            bound is not None and np.isfinite(bound).any() for bound in bounds)
        if undamped is not None:
            index = unknowns(undamped, self._A.shape[1], "undamped")
            self._call(lib.krylsq_set_undamped, index.size, index.ctypes.data)
        if penalty_matrix is not None:
            self._call(lib.krylsq_set_penalty, self._keep(penalty_matrix, "penalty_matrix").handle)

    def _open(self, A: Any, may_miss_rows: bool) -> Any:
        """Makes the library's solver, and returns what that borrows."""
        matrix = Matrix(A, may_miss_rows=may_miss_rows)
        check(lib.krylsq_solver_new(ctypes.byref(self._handle), matrix.handle))
        return matrix

    def _keep(self, source: Any, name: str) -> Matrix:
        self._matrices.append(Matrix(source, name))
        self._is_complex |= self._matrices[-1].is_complex
        return self._matrices[-1]

    def _call(self, function: Any, *arguments: object) -> None:
        status = function(self._handle, *arguments)
        self._raise_pending()
        check(status)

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
        with deferred_interrupt(self._A.errors):
            status = self._solve_columns(b, x)
        self._raise_pending()
        check(min(status, 0))
        self._last_b = b
        return status, x

    def _columns(self, b: ArrayLike, x0: ArrayLike | None) -> tuple[Array, bool]:
        """b as packed columns of the problem's type, and whether it was a vector."""
        given = numeric(b, "b", self._has_weights)
        if given.ndim not in (1, 2) or len(given) != self._A.shape[0]:
            raise ValueError(f"A has the shape {self._A.shape}, and b {given.shape}")
        is_complex = self._is_complex or given.dtype.kind == "c" or np.iscomplexobj(0 if x0 is None else x0)
        columns = np.array(given[:, None] if given.ndim == 1 else given,
                           np.complex128 if is_complex else np.float64, order="F")
        return columns, given.ndim == 1

    def _solve(self, b: ArrayLike, x0: ArrayLike | None) -> Result:
        columns, is_vector = self._columns(b, x0)
        with self._lock:
            status, x = self._run(columns, x0)
            check(status, 4)
            return Result(self, x[:, 0] if is_vector else x, columns)

    def solve(self, b: ArrayLike, x0: ArrayLike | None = None) -> Result:
        """b has one column or several. x0 is a guess."""
        return self._solve(b, x0)

    def singular_values(self) -> Array:
        """Of A, descending; with weights, of A with each row times the root of its weight."""
        return self._singular_values(min(self._A.shape))

    def _singular_values(self, count: int) -> Array:
        sigma = np.empty(count)
        with self._lock:
            self._call(lib.krylsq_solver_singular_values, sigma.ctypes.data)
        return sigma

    def set_weights(self, weights: ArrayLike | None = None, sigma: ArrayLike | None = None) -> None:
        """New weights keep the ordering of a sparse A."""
        if weights is not None and sigma is not None:
            raise ValueError("weights and sigma do not combine")
        values = vector(weights if sigma is None else sigma, self._A.shape[0], "weights or sigma")
        with self._lock:
            self._call(lib.krylsq_set_weights if sigma is None else lib.krylsq_set_sigma, address(values))
            self._has_weights = values is not None
            self._version += 1

    def changed(self) -> None:
        """Says that the borrowed values of A have been written to."""
        with self._lock:
            self._version += 1
            check(lib.krylsq_matrix_changed(self._A.handle))


def solve(A: Any, b: ArrayLike, x0: ArrayLike | None = None, **settings: Any) -> Result:
    """The shortest x that minimises the norm of b - A x. The settings are those of `Solver`."""
    return Solver(A, **settings)._solve(b, x0)


def regularize(A: Any, b: ArrayLike, x0: ArrayLike | None = None, **settings: Any) -> Result:
    """`solve` for measured b: a rule chooses how much to regularise, unless `noise` or `damp` says so."""
    if all(settings.get(name) is None for name in ("rule", "noise", "damp")):
        settings["rule"] = "auto"
    return Solver(A, **settings)._solve(b, x0)


for documented in Solver, solve, regularize:
    documented.__doc__ = f"{documented.__doc__}\n\n{option_help()}"
