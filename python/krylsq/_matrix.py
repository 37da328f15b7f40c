"""Arrays, SciPy's sparse matrices and operators as the library's matrices."""
from __future__ import annotations

import ctypes
import weakref
from typing import Any, Callable

import numpy as np

from ._library import APPLY, COLUMN_MAJOR, MISSING_ROWS, ROW_MAJOR, Array, check, lib, numeric, typed

LARGEST_INDEX = 2**31 - 1
ROUNDINGS_OF_A_PRODUCT = 64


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
    """A copy with 32 bits."""
    if indices.dtype != np.int32 and indices.size and (indices.max() > LARGEST_INDEX or indices.min() < 0):
        raise ValueError("the sparse matrix has indices that do not fit in 32 bits")
    return np.array(indices, np.int32)


def sparse_arrays(source: Any, name: str) -> tuple[str, list[Array], bool]:
    """The format, its three arrays, and whether those are copies. They are all copied or none, since SciPy may
    reorder them together."""
    if max(source.shape) >= LARGEST_INDEX:
        raise ValueError(f"{name} has the shape {source.shape}, whose indices do not fit in 32 bits")
    packed = source if source.format in ("csr", "csc") else source.tocsr()
    start, index, values = arrays = [packed.indptr, packed.indices, packed.data]
    if len(start) != source.shape[packed.format == "csc"] + 1 or start[-1] > min(len(index), len(values)):
        raise ValueError(f"the arrays of the sparse matrix {name} do not agree")
    if (packed is source and start.dtype == index.dtype == np.int32 and values.dtype in (np.float64, np.complex128)
            and all(array.flags.c_contiguous and array.flags.aligned for array in arrays)):
        return packed.format, arrays, False
    return packed.format, [narrow(start), narrow(index), np.array(numeric(values, name))], True


def layout_of(array: Array) -> tuple[object, ...]:
    return array.ctypes.data, array.shape, array.strides, array.dtype


def is_operator(source: object) -> bool:
    return hasattr(source, "matvec") and not hasattr(source, "tocsr")


class Matrix:
    """Keeps the caller's object, and the arrays that the library borrows. An exception in a product waits in `errors`.

    With `may_be_row`, a vector is a matrix of one row.
    """

    def __init__(self, source: Any, name: str = "A", may_miss_rows: bool = False, may_be_row: bool = False) -> None:
        self.source, self._name, self._may_be_row = source, name, may_be_row
        self._flags = MISSING_ROWS if may_miss_rows else 0
        self.handle = ctypes.c_void_p()
        self.errors: list[BaseException] = []
        self._arrays: list[Array] = []
        self._format, self._is_copy = "operator", False
        if is_operator(source):
            self.shape = self._shape_of(source)
            kind = getattr(source, "dtype", None)
            kind = np.asarray(source.matvec(np.zeros(self.shape[1]))).dtype if kind is None else kind
            self.is_complex: bool = np.dtype(kind).kind == "c"
            self._open_operator(source)
        else:
            self._format, self.shape, self._arrays, self._is_copy = self._read()
            self.is_complex = self._arrays[-1].dtype.kind == "c"
            self._open_stored()
        weakref.finalize(self, lib.krylsq_matrix_free, self.handle)

    def _shape_of(self, source: Any) -> tuple[int, int]:
        if len(source.shape) != 2:
            raise ValueError(f"{self._name} must have two dimensions, and has the shape {source.shape}")
        return int(source.shape[0]), int(source.shape[1])

    def _read(self) -> tuple[str, tuple[int, int], list[Array], bool]:
        """The source as it is now: its format, its shape, its arrays, and whether they are sure to be our own."""
        is_sparse = hasattr(self.source, "tocsr")
        source = self.source if is_sparse else numeric(self.source, self._name, self._flags != 0)
        if self._may_be_row and len(source.shape) == 1:
            source = source.reshape((1, source.shape[0]))
        shape = self._shape_of(source)
        if not is_sparse:
            return "dense", shape, [dense_layout(source)[0]], False
        form, arrays, is_copy = sparse_arrays(source, self._name)
        return form, shape, arrays, is_copy

    def _open(self, constructor: str, *arguments: object) -> None:
        check(typed(constructor, self.is_complex)(ctypes.byref(self.handle), *arguments))

    def _open_stored(self) -> None:
        if self._format == "dense":
            array, layout, leading = dense_layout(self._arrays[0])
            self._open("matrix_dense", layout + self._flags, *self.shape, array.ctypes.data, leading)
        else:
            self._open("matrix_" + self._format, *self.shape, *(array.ctypes.data for array in self._arrays),
                       self._flags)

    def refresh(self) -> bool:
        """Reads the source again. False if it no longer fits the arrays that the library has."""
        if self._format == "operator":
            if self._shape_of(self.source) != self.shape:
                return False
        else:
            form, shape, arrays, _ = self._read()
            pairs = list(zip(self._arrays, arrays))
            if (form, shape) != (self._format, self.shape):
                return False
            if self._is_copy and all((old.shape, old.dtype) == (new.shape, new.dtype) for old, new in pairs):
                for old, new in pairs:
                    old[:] = new
            elif any(layout_of(old) != layout_of(new) for old, new in pairs):
                return False
        check(lib.krylsq_matrix_changed(self.handle))
        return True

    def fingerprint(self) -> int | Array:
        """The checksum of what the library reads, or for an operator one product."""
        if self._format == "operator":
            irregular = np.cos(np.arange(self.shape[1]) ** 1.5)
            return np.array(self.source.matvec(irregular.astype(complex if self.is_complex else float)))
        checksum = ctypes.c_uint64()
        if not self._is_copy:
            check(lib.krylsq_matrix_checksum(self.handle, ctypes.byref(checksum)))
        return checksum.value

    def has_fingerprint(self, before: int | Array) -> bool:
        now = self.fingerprint()
        if isinstance(before, int):
            return bool(now == before)
        # Threads may round a product differently each time. Rows of weight 0 may hold NaN.
        now, before = np.nan_to_num(now, posinf=0, neginf=0), np.nan_to_num(before, posinf=0, neginf=0)
        rounding = ROUNDINGS_OF_A_PRODUCT * np.finfo(np.result_type(before, np.float32)).eps
        return bool(abs(now - before).max(initial=0) <= rounding * abs(before).max(initial=0))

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
                    if image.dtype.kind == "c" and kind.kind != "c":
                        raise TypeError("the operator's dtype is real, and a product of it is complex")
                    np.copyto(view(result, outputs), image, "same_kind")
                except BaseException as error:
                    errors.append(error)
                return len(errors)
            return APPLY(call)

        try:
            has_adjoint = hasattr(source, "rmatvec") and source.rmatvec(np.zeros(m, kind)) is not None
        except NotImplementedError:
            has_adjoint = False
        self._callbacks = [callback(source.matvec, n, m), callback(source.rmatvec, m, n) if has_adjoint else None]
        self._open("matrix_callback", m, n, *self._callbacks, None)
