"""The result of a solve."""
from __future__ import annotations

import contextlib
import copy
from typing import TYPE_CHECKING, Any, Iterator, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._library import Array, lib, typed

if TYPE_CHECKING:
    from ._solver import Solver


class Route(NamedTuple):
    """A way to solve that was tried. Its outcome is "declined" or a status, and its reason is empty after a success."""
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


class Result:
    """x, and the report of its solve. What is unknown is None or NaN.

    Attributes
    ----------
    x : The solution, with a column for each of b.
    success, status : Whether it has converged, and the name of the status, such as "iteration-limit".
    method, precond, rule : What really ran.
    route : Each `Route` that was tried, in order.
    iterations, seconds : The steps taken, and the time with set-up.
    rank : The numerical rank, or where a rule has truncated.
    no_gap : True if the rank was cut where the singular values have no gap, so that A x can be trusted and x cannot.
    residual_norm, normal_residual_norm, solution_norm : The norms of r = b - A x, of A^H r - damp^2 x, and of x.
    backward_error : The relative change of A that makes x exact.
    condition : An estimate of the largest singular value over the least that counts.
    error_estimate : An estimate of the relative error of x.
    parameter, noise : What a rule has chosen, and the norm of the noise in b, given or estimated.
    degrees_of_freedom, residual_sd : The rows less the rank, and the estimated standard deviation of an entry of b.

    `std_errors`, `covariance`, `multipliers`, `active` and `singular_values` are computed when they are asked for, so
    a result keeps its solver alive. They raise ValueError if the matrices or the weights have changed since the solve,
    or if the result has been pickled. Standard errors and singular values that were read before that are kept.
    """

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

    def __copy__(self) -> Result:
        twin = Result.__new__(Result)
        twin.__dict__.update(self.__dict__)
        return twin

    def __deepcopy__(self, memo: dict[int, object]) -> Result:
        """It shares the solver, which no result changes."""
        twin = copy.copy(self)
        twin.__dict__.update(copy.deepcopy(self.__getstate__(), memo), _solver=self._solver, _b=self._b)
        return twin

    def __setstate__(self, state: dict[str, object]) -> None:
        """A field that an earlier release did not store is unknown."""
        self.no_gap = self._sigma = None
        self.__dict__.update(state)

    def __repr__(self) -> str:
        return f"Result(status={self.status!r}, rank={self.rank}, residual_norm={self.residual_norm:.6g}, " \
               f"error_estimate={self.error_estimate:.1e}, x={self.x!r})"

    @contextlib.contextmanager
    def _own_solver(self) -> Iterator[Solver]:
        """Locked, and with the problem that it had for this result."""
        solver = self._solver
        too_late = ValueError("ask for errors and multipliers before the result is pickled, "
                              "or its solver's problem changes; and likewise for singular values")
        if solver is None:
            raise too_late
        with solver._lock:
            if solver._version != self._version:
                raise too_late
            if not solver._has_same_matrices():
                raise ValueError("a matrix has been written to since the solve; ask for errors, multipliers and "
                                 "singular values before that")
            yield solver

    def _return_to(self, solver: Solver, column: int) -> None:
        """Leaves the solver as it is after a solve for that column of b."""
        if solver._last_b is not self._b or self._b.shape[1] > 1:
            solver._run(self._b[:, column:column + 1])

    @property
    def std_errors(self) -> Array | None:
        """Shaped like x, and NaN where the data do not determine it. Computed when first asked for.

        None for a fit with bounds, inequalities or a rule.
        """
        if self._errors is None and self._has_errors:
            errors = np.empty((len(self.x), 1 if self.x.ndim == 1 else self.x.shape[1]), order="F")
            with self._own_solver() as solver:
                for column in range(errors.shape[1]):
                    self._return_to(solver, column)
                    solver._compute(lib.krylsq_solver_std_errors, errors[:, column].ctypes.data)
                    if errors.shape[1] == 1:  # with a penalty, it is found only now
                        self.residual_sd = lib.krylsq_solver_report(solver._handle).contents.residual_sd
            self._errors = errors.reshape(self.x.shape, order="F")
        return self._errors

    @property
    def singular_values(self) -> Array | None:
        """Those of `Solver.singular_values`, computed when first asked for. None if it was pickled before that."""
        if self._sigma is None and self._solver is not None:
            with self._own_solver() as solver:
                self._sigma = solver.singular_values()
        return self._sigma

    def covariance(self, indices: ArrayLike | slice | None = None, column: int = 0) -> Array:
        """The covariance matrix of the unknowns in `indices`, or of all, for one column of b.

        Both are read as NumPy reads an index, so -1 is the last. It raises IndexError for one that is out of range,
        and ValueError for a fit with bounds, inequalities or a rule.
        """
        chosen: Any = slice(None) if indices is None else indices if isinstance(indices, slice) else np.asarray(indices)
        index = np.ascontiguousarray(np.arange(len(self.x))[chosen], np.int64).ravel()
        count = 1 if self.x.ndim == 1 else self.x.shape[1]
        if not -count <= column < count:
            raise IndexError(f"column {column} is not among the {count} of b")
        block = np.empty((index.size, index.size), self.x.dtype, "F")
        with self._own_solver() as solver:
            self._return_to(solver, column % count)
            solver._compute(typed("solver_covariance", block.dtype.kind == "c"), index.size, index.ctypes.data,
                            block.ctypes.data, index.size)
        return block

    def _of_each_column(self, function: Any, kind: Any, lengths: list[int]) -> list[Array]:
        """Arrays that the function fills, with a column for each of b."""
        count = 1 if self.x.ndim == 1 else self.x.shape[1]
        arrays = [np.zeros((length, count), kind, "F") for length in lengths]
        with self._own_solver() as solver:
            for column in range(count):
                self._return_to(solver, column)
                solver._call(function, *(array[:, column].ctypes.data for array in arrays))
        return [array[:, 0] if self.x.ndim == 1 else array for array in arrays]

    @property
    def multipliers(self) -> Multipliers:
        """The `Multipliers` of the constraints, with a column for each of b. ValueError unless the solve succeeded."""
        equalities, inequalities = self._solver._rows if self._solver else (0, 0)
        if self.x.dtype.kind != "c":
            return Multipliers(*self._of_each_column(lib.krylsq_solver_multipliers, np.float64,
                                                     [len(self.x), equalities, inequalities]))
        found, = self._of_each_column(lib.krylsq_solver_multipliers_z, np.complex128, [equalities])
        return Multipliers(np.zeros(self.x.shape), found, np.zeros((0,) + self.x.shape[1:]))

    @property
    def active(self) -> Active:
        """Which constraints of a real fit are `Active`, with a column for each of b. ValueError as above."""
        sides, rows = self._of_each_column(lib.krylsq_solver_active, np.int32,
                                           [len(self.x), self._solver._rows[1] if self._solver else 0])
        return Active(sides < 0, sides > 0, rows != 0)
