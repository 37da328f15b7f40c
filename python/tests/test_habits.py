"""The package among the habits of NumPy, SciPy and Python itself."""
import copy
import doctest
import gc
import inspect
import os
import pickle
import signal
import subprocess
import sys
import types

import numpy as np
import pytest
import scipy.fft
import scipy.sparse as sp
import scipy.sparse.linalg as spl

import krylsq

LINE, HEIGHTS = np.array([[1., 0], [1, 1], [1, 2], [1, 3]]), np.array([1., 3, 4, 8])


def close(x, expected, tolerance=1e-12):
    assert np.shape(x) == np.shape(expected)
    assert np.linalg.norm(x - expected) <= tolerance * np.linalg.norm(expected)


def dense(A):
    return np.array(A.toarray() if sp.issparse(A) else A, complex)


def by_numpy(A, b):
    return np.linalg.lstsq(dense(A), b, rcond=None)[0]


def unsorted(form, index_type, value_type):
    """Each line has its indices backwards, and the last has a duplicate."""
    A = form((3, 3), dtype=value_type)
    A.indptr, A.indices = np.array([0, 2, 4, 7], index_type), np.array([1, 0, 2, 1, 2, 0, 0], index_type)
    A.data = np.array([1, 5, 2, 7, 9, 3, 1], value_type)
    return A


def rebind(A):
    A.data = A.data * 3


def insert(A):
    with pytest.warns(sp.SparseEfficiencyWarning):
        A[(0, 2) if A.format == "csr" else (2, 0)] = 4


def prune(A):
    A.data[0] = 0
    A.eliminate_zeros()


@pytest.mark.parametrize("edit", [lambda A: A.sort_indices(), lambda A: A.sum_duplicates(), rebind, insert, prune,
                                  lambda A: np.multiply(A.data, 2, out=A.data)])
@pytest.mark.parametrize("value_type", [float, complex, np.float32, int])
@pytest.mark.parametrize("index_type", [np.int32, np.int64])
@pytest.mark.parametrize("form", [sp.csr_matrix, sp.csc_matrix])
def test_changed_reads_a_sparse_matrix_as_it_now_is(form, index_type, value_type, edit):
    A, b = unsorted(form, index_type, value_type), np.array([1., 2, 3])
    solver = krylsq.Solver(A)
    solver.solve(b)
    edit(A)
    solver.changed()
    close(solver.solve(b).x, by_numpy(A, b))


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_sorting_the_indices_alone_changes_nothing(index_type):
    A, b = unsorted(sp.csr_matrix, index_type, float), np.array([1., 2, 3])
    solver = krylsq.Solver(A, sigma=1)
    first = solver.solve(b)
    A.sort_indices()
    close(solver.solve(b).x, by_numpy(A, b))
    close(first.covariance(), np.linalg.inv(dense(A).T @ dense(A)))


CONVERTED = [lambda a: a.astype(int), lambda a: a.astype(np.float32), lambda a: a.astype(">f8"), np.ndarray.tolist,
             lambda a: np.repeat(a, 2, 1)[:, ::2], sp.lil_matrix, sp.dok_matrix, lambda a: a.astype(object)]
BORROWED = [np.array, np.asfortranarray, lambda a: np.hstack([a, a])[:, :2], lambda a: a + 0j, sp.csr_matrix,
            sp.csc_matrix]


def write(A, i, j, value):
    if isinstance(A, list):
        A[i][j] = value
    else:
        A[i, j] = value


@pytest.mark.parametrize("form", CONVERTED + BORROWED)
def test_changed_reads_any_type_again(form):
    A, C = form(LINE.copy()), form(np.array([[1., 1], [2, 2]]))
    solver, held = krylsq.Solver(A), krylsq.Solver(LINE, equal_matrix=C, equal_rhs=[3, 6])
    solver.solve(HEIGHTS), held.solve(HEIGHTS)
    write(A, 3, 1, 5), write(C, 1, 1, 3)
    solver.changed(), held.changed()
    close(solver.solve(HEIGHTS).x, by_numpy(A, HEIGHTS))
    close(held.solve(HEIGHTS).x, np.array([3, 0]))


@pytest.mark.parametrize("form", [np.array, lambda a: a.astype(np.float32), sp.csr_matrix])
def test_a_failed_change_is_not_forgotten(form):
    A = form(LINE.copy())
    solver = krylsq.Solver(A)
    A[1, 1] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        solver.changed()
    with pytest.raises(ValueError, match="changed"):
        solver.solve(HEIGHTS)
    A[1, 1] = 1
    solver.changed()
    close(solver.solve(HEIGHTS).x, np.array([0.7, 2.2]))


def test_vectors_are_copied_also_for_a_later_change():
    A, w, lower = LINE.astype(int), np.array([1., 1, 1, 0]), np.zeros(2)
    solver = krylsq.Solver(A, weights=w, lower=lower)
    w[:], lower[:] = 1, 9
    solver.changed()
    close(solver.solve(HEIGHTS).x, by_numpy(LINE[:3], HEIGHTS[:3]))


@pytest.mark.parametrize("b", [HEIGHTS, np.zeros(4)])
@pytest.mark.parametrize("form", CONVERTED + BORROWED)
def test_late_errors_are_those_of_the_solve_or_refused(form, b):
    A = form(LINE.copy())
    result = krylsq.solve(A, b, sigma=1)
    write(A, 3, 1, -3)
    for late, expected in ((lambda: result.std_errors, np.sqrt([0.7, 0.2])),
                           (lambda: result.singular_values, np.linalg.svd(LINE, compute_uv=False))):
        try:
            close(late(), expected)
        except ValueError as error:
            assert "written to" in str(error) and form in BORROWED


@pytest.mark.parametrize("edit", [np.negative, lambda A, out: np.copyto(out, A[::-1]),
                                  lambda A, out: np.multiply(A[:, 0], 2, out=out[:, 0])])
def test_a_write_is_seen_in_any_units_and_at_any_size(edit):
    A = np.vander(np.linspace(0, 1e6, 40000), 4, increasing=True)
    result = krylsq.solve(A, np.ones(40000))
    edit(A, out=A)
    with pytest.raises(ValueError, match="written to"):
        result.std_errors


def test_late_errors_of_an_operator_are_refused_once_it_differs():
    A = LINE.copy()
    early, late = (krylsq.solve(spl.aslinearoperator(A), HEIGHTS, sigma=1) for _ in range(2))
    close(early.std_errors, np.sqrt([0.7, 0.2]))
    A[3, 1] = 4
    with pytest.raises(ValueError, match="written to"):
        late.std_errors


def test_covariance_counts_from_the_end():
    result = krylsq.solve(LINE, np.column_stack([2 * HEIGHTS, HEIGHTS]))
    close(result.covariance(column=-1), 0.9 * np.linalg.inv(LINE.T @ LINE))
    close(result.covariance(-1, column=-2), np.array([[4 * 0.9 * 0.2]]))
    close(result.covariance(slice(1, None), 1), np.array([[0.9 * 0.2]]))
    for column in 2, -3:
        with pytest.raises(IndexError, match="column"):
            result.covariance(column=column)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_has_a_life_of_its_own(duplicate):
    solver = krylsq.Solver(LINE, damp=0, weights=[1, 1, 1, 1])
    twin, result = duplicate(solver), duplicate(krylsq.solve(LINE, HEIGHTS))
    solver.set_weights([1, 1, 0, 0])
    del solver
    gc.collect()
    close(twin.solve(HEIGHTS).x, np.array([0.7, 2.2]))
    close(result.std_errors, np.sqrt([0.63, 0.18]))
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(twin)


@pytest.mark.parametrize("number", [complex, np.complex128, np.complex64])
def test_an_array_of_objects_keeps_its_imaginary_parts(number):
    A, b = np.array([[1, number(2j)], [3, 4], [1, 1]], object), np.array([1, number(1j), 2], object)
    expected = by_numpy(A, b.astype(complex))
    close(krylsq.solve(A, b).x, expected)
    close(krylsq.lstsq(A, b)[0], expected)
    close(krylsq.solve(np.eye(3), np.ones(3), equal_matrix=[[0, 1, 0]], equal_rhs=b[1:2]).x, np.array([1, 1j, 1]))
    with pytest.raises(ValueError, match="A holds something that is not a number"):
        krylsq.solve(np.array([[1, {}]], object), [1])


def test_b_may_be_sparse_and_a_constraint_a_vector():
    close(krylsq.solve(sp.csr_matrix(LINE), sp.identity(4)).x, np.linalg.pinv(LINE))
    close(krylsq.lstsq(LINE, sp.csc_matrix(HEIGHTS[:, None]))[0], np.array([[0.7], [2.2]]))
    close(krylsq.solve(np.eye(2), [1, 2], equal_matrix=[1, 1], equal_rhs=1).x, np.array([0, 1]))
    close(krylsq.solve(np.eye(2), [1, 2], inequal_matrix=np.array([1, -1]), inequal_rhs=0).x, np.array([1.5, 1.5]))
    with pytest.raises(ValueError, match="two dimensions"):
        krylsq.solve(HEIGHTS, HEIGHTS)


@pytest.mark.parametrize("A", [LINE, LINE + 1j * LINE[::-1] ** 2])
@pytest.mark.parametrize("more", [{}, {"dtype": None}])
def test_an_operator_needs_no_dtype(A, more):
    operator = types.SimpleNamespace(shape=A.shape, matvec=A.dot, rmatvec=A.conj().T.dot, **more)
    close(krylsq.solve(operator, HEIGHTS).x, by_numpy(A, HEIGHTS))


@pytest.mark.parametrize("stack", [(4,), (2, 5), (2,)])
def test_a_stack_shares_one_matrix_b(stack):
    A = np.random.default_rng(1).standard_normal(stack + (3, 2))
    close(krylsq.lstsq(A, np.eye(3))[0], np.linalg.pinv(A))


def test_a_b_with_two_readings_holds_vectors_and_warns():
    A = np.random.default_rng(1).standard_normal((3, 3, 2))
    with pytest.warns(UserWarning, match="read as a vector for each matrix"):
        close(krylsq.lstsq(A, np.eye(3))[0], np.einsum("kik->ki", np.linalg.pinv(A)))
    close(krylsq.lstsq(A, np.eye(3)[None])[0], np.linalg.pinv(A))


@pytest.mark.parametrize("settings", [{}, {"damp": 0.1}, {"method": "lsmr"}, {"method": "cg"}, {"method": "gmres"}])
@pytest.mark.parametrize("n", [16, 2**15])
def test_an_operator_in_single_precision_succeeds_at_its_accuracy(n, settings):
    """A periodic blur by FFT, whose exact answer the transform in double gives."""
    gain = 1 / (1 + 20 * np.sin(np.pi * np.arange(n // 2 + 1) / n) ** 2)
    b = np.random.default_rng(n).standard_normal(n)

    def blur(v):
        return scipy.fft.irfft(gain.astype(np.float32) * scipy.fft.rfft(v.astype(np.float32)))

    result = krylsq.solve(spl.LinearOperator((n, n), blur, blur, dtype=np.float32), b, **settings)
    exact = np.fft.irfft(gain / (gain**2 + settings.get("damp", 0) ** 2) * np.fft.rfft(b))
    error = np.linalg.norm(result.x - exact) / np.linalg.norm(exact)
    assert result.success and error < (1e-3 if "method" in settings else 1e-5)
    assert "method" in settings or error <= 10 * result.error_estimate < 1e-2


def test_an_adjoint_that_takes_the_real_part_is_refused():
    A = LINE + 1j * LINE[::-1]
    with pytest.raises(ValueError, match="not the adjoint"):
        krylsq.solve(spl.LinearOperator(A.shape, A.dot, lambda y: (A.conj().T @ y).real, dtype=complex), HEIGHTS)


@pytest.mark.parametrize("form", [sp.csr_matrix, spl.aslinearoperator])
@pytest.mark.parametrize("number", [signal.SIGALRM, signal.SIGTERM, signal.SIGUSR1])
def test_what_a_handler_raises_stops_the_solve(number, form):
    def handler(*_):
        raise TimeoutError("from the handler")

    A = form(sp.diags([-1., 2, -1], [-1, 0, 1], (300000, 300000), "csr"))
    solver = krylsq.Solver(A, method="lsqr", tol=0, max_iter=20000)
    before = signal.signal(number, handler)
    try:
        with subprocess.Popen(["sh", "-c", f"sleep 0.1; kill -{int(number)} {os.getpid()}"]):
            with pytest.raises(TimeoutError, match="from the handler"):
                solver.solve(np.sin(np.arange(300000) ** 2.))
        assert signal.getsignal(number) is handler
    finally:
        signal.signal(number, before)


@pytest.mark.parametrize("imports_first", [True, False])
def test_a_child_solves_after_its_host_has_used_openmp(imports_first):
    program = f"""
import ctypes, os, signal, numpy as np
{"import krylsq" if imports_first else ""}
ctypes.CDLL("libgomp.so.1").GOMP_parallel(ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda _: None), None, 2, 0)
if os.fork() == 0:
    signal.alarm(30)
    import krylsq
    os._exit(0 if krylsq.solve(np.random.default_rng(1).random((3000, 700)), np.ones(3000)).success else 1)
raise SystemExit(os.wait()[1] != 0)"""
    subprocess.run([sys.executable, "-B", "-c", program], check=True, env={**os.environ, "OMP_NUM_THREADS": "2"})


def test_a_batch_solves_on_small_stacks():
    program = """
import numpy as np, krylsq
A = np.random.default_rng(1).standard_normal((64, 100, 30)) * np.geomspace(1, 1e-9, 30) @ np.triu(np.ones((30, 30)))
for a in A, A + 1j * A[::-1]:
    assert np.allclose(krylsq.lstsq(a, a.sum(-1, keepdims=True))[0], 1, 1e-3)"""
    subprocess.run([sys.executable, "-B", "-c", program], check=True,
                   env={**os.environ, "OMP_NUM_THREADS": "2", "OMP_STACKSIZE": "128K"})


def test_an_editable_install_finds_the_library_in_its_build_folder():
    """meson-python then serves each module from where it was built, through a finder like this one."""
    program = """
import importlib.machinery, os, sys
built = os.environ.pop("KRYLSQ_LIBRARY")
class Finder:
    def find_spec(self, name, path=None, target=None):
        return importlib.machinery.ModuleSpec(name, None, origin=built) if name == "krylsq.libkrylsq_core" else None
sys.meta_path.insert(0, Finder())
import krylsq
assert krylsq.solve([[2]], [4]).x == 2"""
    subprocess.run([sys.executable, "-B", "-c", program], check=True)


def test_everything_public_has_a_docstring_that_names_its_arguments():
    for name in krylsq.__all__:
        thing = getattr(krylsq, name)
        assert thing.__doc__ and not thing.__doc__.startswith(name + "("), name
        for key, member in vars(thing).items() if inspect.isclass(thing) else ():
            assert key.startswith("_") or not (inspect.isfunction(member) or isinstance(member, property)) or \
                member.__doc__, (name, key)
    for thing in krylsq.Solver, krylsq.lstsq, krylsq.compare, krylsq.Stream.add, krylsq.Result.covariance:
        assert all(name in thing.__doc__.lower() for name in map(str.lower, inspect.signature(thing).parameters)
                   if name != "self"), thing
    assert all(name in krylsq.Result.__doc__ for name in vars(krylsq.solve(LINE, HEIGHTS)) if name[0] != "_")
    for thing in krylsq.Solver, krylsq.Stream:
        example = doctest.DocTestParser().get_doctest(thing.__doc__, {"krylsq": krylsq}, "", None, None)
        assert doctest.DocTestRunner().run(example) == (0, len(example.examples)) and example.examples
