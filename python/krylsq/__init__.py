"""Least squares and linear systems that are ill-conditioned, rank-deficient or ill-posed."""
from ._library import ConvergenceWarning, version
from ._lstsq import lstsq
from ._solver import Result, Route, Solver, regularize, solve

__all__ = ["ConvergenceWarning", "Result", "Route", "Solver", "lstsq", "regularize", "solve"]
__version__ = version()
