"""Arrays, SciPy's sparse matrices and operators as the library's matrices."""
from __future__ import annotations

import ctypes
import weakref
from typing import Any, Callable

import numpy as np

from ._library import APPLY, COLUMN_MAJOR, MISSING_ROWS, ROW_MAJOR, Array, check, lib, numeric, typed

LARGEST_INDEX = 2**31 - 1


def dense_layout(a: Array) -> tuple[Array, int, int]:
    """The array or a copy, its layout and its leading dimension."""
    (m, n), size = a.shape, a.itemsize
    down, across = a.strides
    if a.flags.f_contiguous:
        return a, COLUMN_MAJOR, m
    if across == size and down % size == 0 and n <= down // size <= LARGEST_INDEX:
        return a, ROW_MAJOR, down // size
    if down == size and across % size == 0 and m <= across // size <= LARGEST_INDEX:
        return a, COLUMN_MAJOR, across // size
    return np.asfortranarray(a), COLUMN_MAJOR, m


def narrow(indices: Array) -> Array:
    if indices.dtype != np.int32 and indices.size and (indices.max() > LARGEST_INDEX or indices.min() < 0):
        raise ValueError("the sparse matrix has indices that do not fit in 32 bits")
    return np.ascontiguousarray(indices, np.int32)


class Matrix:
    """Keeps alive what the library borrows. An exception in a product waits in `errors`."""

    def __init__(self, source: Any, name: str = "A", may_miss_rows: bool = False) -> None:
        self._flags = MISSING_ROWS if may_miss_rows else 0
        self.handle = ctypes.c_void_p()
        self.errors: list[BaseException] = []
        self.borrowed: list[object] = []
        self.is_complex = False
        self.is_operator = hasattr(source, "matvec") and not hasattr(source, "tocsr")
        if not self.is_operator and not hasattr(source, "tocsr"):
            source = numeric(source, name, may_miss_rows)
        if len(source.shape) != 2:
            raise ValueError(f"{name} must have two dimensions, and has the shape {source.shape}")
        self.shape: tuple[int, int] = (int(source.shape[0]), int(source.shape[1]))
        self.is_complex = np.dtype(source.dtype).kind == "c"
        if self.is_operator:
            self._open_operator(source)
        elif hasattr(source, "tocsr"):
            self._open_sparse(source, name)
        else:
            array, layout, leading = dense_layout(source)
            self.borrowed.append(array)
            self._open("matrix_dense", layout + self._flags, *self.shape, array.ctypes.data, leading)
        weakref.finalize(self, lib.krylsq_matrix_free, self.handle)

    def _open(self, constructor: str, *arguments: object) -> None:
        check(typed(constructor, self.is_complex)(ctypes.byref(self.handle), *arguments))

    def _open_sparse(self, source: Any, name: str) -> None:
        if max(self.shape) >= LARGEST_INDEX:
            raise ValueError(f"{name} has the shape {self.shape}, whose indices do not fit in 32 bits")
        source = source if source.format in ("csr", "csc") else source.tocsr()
        start, index = narrow(source.indptr), narrow(source.indices)
        values = np.ascontiguousarray(numeric(source.data, name))
        if len(start) != self.shape[source.format == "csc"] + 1 or start[-1] > min(len(index), len(values)):
            raise ValueError(f"the arrays of the sparse matrix {name} do not agree")
        self.borrowed += [start, index, values]
        self._open("matrix_" + source.format, *self.shape, start.ctypes.data, index.ctypes.data,
                   values.ctypes.data, self._flags)

    def _open_operator(self, source: Any) -> None:
        m, n = self.shape
        kind = np.dtype(np.complex128 if self.is_complex else np.float64)
        errors = self.errors

        def view(address: int, length: int) -> Array:
            memory: Any = (ctypes.c_char * (length * kind.itemsize)).from_address(address)
            return np.frombuffer(memory, kind)

        def callback(product: Callable[[Array], Array], inputs: int, outputs: int) -> object:
            def call(_: object, given: int, result: int) -> int:
                try:
                    image = np.asarray(product(view(given, inputs).copy())).reshape(outputs)
                    np.copyto(view(result, outputs), image, "same_kind")
                except BaseException as error:
                    errors.append(error)
                return len(errors)
            return APPLY(call)

        try:
            has_adjoint = hasattr(source, "rmatvec") and source.rmatvec(np.zeros(m, kind)) is not None
        except NotImplementedError:
            has_adjoint = False
        self.borrowed += [callback(source.matvec, n, m), callback(source.rmatvec, m, n) if has_adjoint else None]
        self._open("matrix_callback", m, n, *self.borrowed, None)
