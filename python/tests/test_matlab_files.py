"""Files of MATLAB's version 5, built here from MathWorks' "MAT-File Format" as MATLAB itself packs them."""
import gzip
import itertools
import os
import struct
import subprocess
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

TYPES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 9, "i8": 12, "u8": 13}
MATRIX, COMPRESSED = 14, 15
STRUCT, SPARSE, DOUBLE, UINT8, FUNCTION, IS_COMPLEX = 2, 5, 6, 9, 16, 0x800


def element(kind, payload):
    return struct.pack("<II", kind, len(payload)) + payload + bytes(-len(payload) % 8)


def numbers(values, kind):
    return element(TYPES[kind], np.array(values, "<" + kind).tobytes())


def variable(name, kind, shape, *parts):
    head = numbers([kind, 2], "u4") + numbers(shape, "i4") + element(1, name.encode())
    return element(MATRIX, head + b"".join(parts))


def structure(name, field, member):
    return variable(name, STRUCT, (1, 1), numbers([8], "i4"), element(1, field.encode().ljust(8, b"\0")), member)


def diagonal(name, real, imaginary):
    return variable(name, SPARSE | IS_COMPLEX, (2, 2), numbers([0, 1], "i4"), numbers([0, 1, 2], "i4"), real, imaginary)


def mat_file(*variables):
    return b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + b"".join(variables)


@pytest.fixture
def read(tmp_path):
    """The matrix that the program finds in these bytes, or its complaint."""
    def convert(content, name="", file="given.mat"):
        (tmp_path / file).write_bytes(content)
        run = subprocess.run([os.environ["KRYLSQ_PROGRAM"], "convert", file + name, "out.npy"], cwd=tmp_path,
                             capture_output=True, text=True)
        if "built without" in run.stderr:
            pytest.skip("the program has no libmatio")
        assert run.returncode in (0, 2)
        return run.stderr if run.returncode else np.load(tmp_path / "out.npy").tolist()
    return convert


def extreme(kind):
    """Two values that only a type as wide as this one holds."""
    if kind[0] == "f":
        return [float(np.dtype(kind).type(-0.1)), 2.0**100]
    return [max(np.iinfo(kind).min, -2**52), min(np.iinfo(kind).max, 2**52 + 1)]


def test_parts_of_different_types_are_read_rightly_or_refused(read):
    for first, second in itertools.product(TYPES, TYPES):
        expected = np.diag(np.array(extreme(first)) + 1j * np.array(extreme(second))).tolist()
        parts = numbers(extreme(first), first), numbers(extreme(second), second)
        found = read(mat_file(diagonal("Z", *parts)))
        assert found == expected or (first not in (second, "f8") and "Z has a complex sparse" in found), (first, second)
        assert read(mat_file(variable("Z", DOUBLE | IS_COMPLEX, (1, 2), *parts))) == [np.diag(expected).tolist()]


def test_such_parts_do_not_bar_another_variable(read):
    inner = structure("P", "A", diagonal("", numbers([1, 2], "u1"), numbers([0.5, -1], "f8")))
    packed = zlib.compress(inner)
    content = mat_file(struct.pack("<II", COMPRESSED, len(packed)) + packed,
                       variable("b", DOUBLE, (1, 1), numbers([3], "u1")))
    assert "P has a complex sparse" in read(content, ":P.A") and read(content, ":b") == [3]


def test_the_workspace_of_a_function_handle_is_no_matrix(read):
    handle = variable("f", FUNCTION, (1, 1), structure("", "type", variable("", DOUBLE, (1, 1), numbers([0], "u1"))))
    workspace, matrix = (variable(name, UINT8, (1, 3), numbers([1, 2, 3], "u1")) for name in ("", "A"))
    assert "function handle" in read(mat_file(handle, workspace))
    assert "f is a function handle" in read(mat_file(matrix, handle, workspace), ":f")
    assert read(mat_file(handle, matrix, workspace)) == [[1, 2, 3]]


@pytest.mark.parametrize("A", [np.eye(3), sp.csc_matrix(1j * np.eye(3)), np.ones((1, 1), np.float32)])
def test_version_4_and_gzip_are_refused_by_name(read, tmp_path, A):
    scipy.io.savemat(tmp_path / "old.mat", {"A": A}, format="4")
    scipy.io.savemat(tmp_path / "new.mat", {"A": A})
    assert "MATLAB file of version 4" in read((tmp_path / "old.mat").read_bytes())
    assert "not gzipped" in read(gzip.compress((tmp_path / "new.mat").read_bytes()), file="given.mat.gz")
