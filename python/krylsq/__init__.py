"""Least squares and linear systems that are ill-conditioned, rank-deficient or ill-posed."""
from ._compare import Comparison, Trial, compare
from ._library import ConvergenceWarning, version
from ._lstsq import lstsq
from ._result import Active, Multipliers, Result, Route
from ._solver import Solver, regularize, solve
from ._stream import Stream

__all__ = ["Active", "Comparison", "ConvergenceWarning", "Multipliers", "Result", "Route", "Solver", "Stream", "Trial",
           "compare", "lstsq", "regularize", "solve"]
__version__ = version()
