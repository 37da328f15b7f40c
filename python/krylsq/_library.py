"""The C library: its structures, its functions and its statuses. ctypes releases the GIL around each call."""
from __future__ import annotations

import ctypes
import importlib.util
import os
import textwrap
import warnings
from ctypes import POINTER, c_char_p, c_double, c_int, c_int64, c_void_p
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
ROW_MAJOR, COLUMN_MAJOR = 101, 102
MISSING_ROWS = 1024
ERROR_MEMORY, ERROR_NUMERICAL = -5, -9
SCOPE_SOLVER = 1
APPLY = ctypes.CFUNCTYPE(c_int, c_void_p, c_void_p, c_void_p)
MONITOR = ctypes.CFUNCTYPE(c_int, c_void_p, c_void_p)


class ConvergenceWarning(RuntimeWarning):
    """The method ran and did not get there. x is the best that it found, and the result's `status` says why."""


class Report(ctypes.Structure):
    _fields_ = [
        ("status", c_int), ("method", c_char_p), ("precond", c_char_p), ("rule", c_char_p),
        ("iterations", c_int64), ("rank", c_int64), ("residual_norm", c_double),
        ("normal_residual_norm", c_double), ("solution_norm", c_double), ("seconds_setup", c_double),
        ("seconds_solve", c_double), ("parameter", c_double), ("noise", c_double), ("shift", c_double),
        ("sweeps", c_int64), ("omega", c_double), ("backward_error", c_double), ("condition", c_double),
        ("error_estimate", c_double), ("route", c_char_p), ("routes_tried", c_int64),
        ("degrees_of_freedom", c_int64), ("residual_sd", c_double), ("no_gap", c_int)]


class RouteTaken(ctypes.Structure):
    _fields_ = [("name", c_char_p), ("outcome", c_char_p), ("reason", c_char_p), ("seconds", c_double)]


class TrialFields(ctypes.Structure):
    _fields_ = [
        ("name", c_char_p), ("outcome", c_char_p), ("reason", c_char_p), ("report", POINTER(Report)),
        ("x", POINTER(c_double)), ("estimates", POINTER(c_double)), ("estimate_count", c_int64), ("runs", c_int64),
        ("seconds", c_double), ("speed_up", c_double), ("distance", c_double)]


class ComparisonFields(ctypes.Structure):
    _fields_ = [
        ("trials", c_int64), ("table", c_char_p), ("note", c_char_p), ("reference", c_char_p), ("rank_tol", c_double),
        ("threads", c_int), ("singular_values", POINTER(c_double)), ("singular_count", c_int64)]


class StreamInfo(ctypes.Structure):
    _fields_ = [("rows", c_int64), ("columns", c_int64), ("right_hand_sides", c_int64), ("state_rows", c_int64),
                ("state_columns", c_int64), ("is_complex", c_int), ("has_sigma", c_int)]


class Option(ctypes.Structure):
    _fields_ = [("name", c_char_p), ("scopes", c_int), ("values", c_char_p), ("default", c_char_p),
                ("help", c_char_p)]


# The arguments of each function: a pointer, an int, a long or a double. Those with * have a complex twin.
SIGNATURES = {
    "matrix_dense*": "pillpl", "matrix_csr*": "pllpppi", "matrix_csc*": "pllpppi",
    "matrix_callback*": "pllppp", "matrix_free": "p", "matrix_changed": "p", "matrix_checksum": "pp",
    "solver_new": "pp",
    "solver_free": "p", "set_string": "ppp", "set_guess*": "pp", "set_monitor": "ppp", "set_weights": "pp",
    "set_sigma": "pp", "set_bounds": "ppp", "set_equalities*": "ppp", "set_penalty": "pp",
    "set_inequalities": "ppp", "set_undamped": "plp", "solver_multipliers": "pppp",
    "solver_multipliers_z": "pp", "solver_active": "ppp",
    "solve_many*": "pilplpl", "solver_report": "p", "solver_route": "pl", "solver_std_errors": "pp",
    "solver_covariance*": "plppl", "option_at": "l", "status_name": "i", "dlstsq": "illlplpldp",
    "zlstsq": "illlplpldp", "dlstsq_batch": "illlpllplldlpp", "zlstsq_batch": "illlpllplldlpp",
    "dlstsq_sv": "illlplplpdp", "zlstsq_sv": "illlplplpdp", "solver_singular_values": "pp",
    "compare*": "pplpppd", "comparison_trial": "pl", "comparison_free": "p",
    "stream_new": "pll", "stream_free": "p", "stream_get_info": "p", "stream_add*": "ppplpp", "stream_merge": "pp",
    "stream_set_threads": "pi", "stream_state*": "pp", "stream_add_state*": "plp", "solver_for_stream": "pp",
    "solve_stream*": "pllp"}


def library_path() -> str:
    """KRYLSQ_LIBRARY names a library other than the package's own. An editable install keeps that one in its build
    folder, which only the import system knows."""
    beside = os.path.join(os.path.dirname(__file__), "libkrylsq_core.so")
    if "KRYLSQ_LIBRARY" in os.environ or os.path.exists(beside):
        return os.environ.get("KRYLSQ_LIBRARY", beside)
    built = importlib.util.find_spec(f"{__package__}.libkrylsq_core")
    if built is None or built.origin is None:
        raise ImportError("krylsq has no C library beside it; install the package with pip, or set KRYLSQ_LIBRARY")
    return built.origin


def load() -> ctypes.CDLL:
    library = ctypes.CDLL(library_path(), ctypes.RTLD_LOCAL)
    kinds = {"p": c_void_p, "i": c_int, "l": c_int64, "d": c_double}
    for name, letters in SIGNATURES.items():
        for twin in {name.replace("*", ""), name.replace("*", "_z")}:
            getattr(library, "krylsq_" + twin).argtypes = [kinds[letter] for letter in letters]
    for name in "version", "last_error", "status_name":
        getattr(library, "krylsq_" + name).restype = c_char_p
    library.krylsq_solver_report.restype = POINTER(Report)
    library.krylsq_solver_route.restype = POINTER(RouteTaken)
    library.krylsq_option_at.restype = POINTER(Option)
    library.krylsq_comparison_trial.restype = POINTER(TrialFields)
    library.krylsq_stream_get_info.restype = POINTER(StreamInfo)
    return library


lib = load()


def typed(name: str, is_complex: bool) -> Any:
    return getattr(lib, f"krylsq_{name}{'_z' if is_complex else ''}")


def version() -> str:
    return str(lib.krylsq_version().decode())


def check(status: int, depth: int = 3) -> None:
    """Raises for a negative status, and warns the caller `depth` frames up of a positive one."""
    if status == 0:
        return
    message = lib.krylsq_last_error().decode(errors="replace")
    if status < 0:
        raise {ERROR_MEMORY: MemoryError, ERROR_NUMERICAL: np.linalg.LinAlgError}.get(status, ValueError)(
            message)
    warnings.warn(message, ConvergenceWarning, stacklevel=depth)


def is_complex_number(value: Any) -> bool:
    return isinstance(value, (complex, np.complexfloating)) or (hasattr(value, "imag") and bool(value.imag != 0))


def numeric(values: object, name: str, may_miss_rows: bool = False) -> Array:
    """As doubles or complex doubles, with no copy of what is so already. A missing entry becomes NaN."""
    if isinstance(values, np.ma.MaskedArray) and np.any(values.mask):
        if not may_miss_rows:
            raise ValueError(f"{name} has masked entries; give their rows weight 0")
        return np.where(values.mask, np.nan, numeric(values.data, name))
    array = np.asarray(values.toarray() if hasattr(values, "toarray") else values)
    if array.dtype.kind not in "biufcO":
        raise ValueError(f"{name} holds {array.dtype}, and not numbers")
    is_complex = array.dtype.kind == "c" or (array.dtype.kind == "O" and any(map(is_complex_number, array.flat)))
    try:
        array = array.astype(np.complex128 if is_complex else np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} holds something that is not a number: {error}") from None
    return array if array.flags.aligned else array.copy()


def option_help() -> str:
    lines, k = [], 0
    while lib.krylsq_option_at(k):
        option, k = lib.krylsq_option_at(k).contents, k + 1
        if option.scopes & SCOPE_SOLVER:
            lines.append(f"{option.name.decode().replace('-', '_')} : {option.values.decode()}")
            lines.append(f"    {option.help.decode()} Default: {option.default.decode()}.")
    return textwrap.indent("\n".join(["Options", "-------"] + lines), "    ")
