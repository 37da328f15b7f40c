"""Least squares and linear systems that are ill-conditioned, rank-deficient or ill-posed."""
from ._library import ConvergenceWarning, version
from ._lstsq import lstsq
from ._solver import Active, Multipliers, Result, Route, Solver, regularize, solve

__all__ = ["Active", "ConvergenceWarning", "Multipliers", "Result", "Route", "Solver", "lstsq", "regularize", "solve"]
__version__ = version()
