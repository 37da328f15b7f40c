import doctest
import os
import pickle
import runpy

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

import krylsq

HERE = os.path.dirname(__file__)


def problem(m=900, n=7, seed=0):
    random = np.random.default_rng(seed)
    t = np.sort(random.uniform(0, 3, m))
    A = t[:, None] ** np.arange(n)
    return A, np.cos(2 * t) + 0.01 * random.standard_normal(m)


def streamed(A, b, piece=100, **rows):
    stream = krylsq.Stream(A.shape[1])
    for k in range(0, A.shape[0], piece):
        stream.add(A[k:k + piece], b[k:k + piece], **{name: given[k:k + piece] for name, given in rows.items()})
    return stream


def close(x, expected, tolerance=1e-9):
    assert np.shape(x) == np.shape(expected)
    assert np.linalg.norm(x - expected) <= tolerance * np.linalg.norm(expected)


def test_the_docstring_runs():
    examples = doctest.DocTestFinder().find(krylsq.Stream, globs={"krylsq": krylsq})
    results = [doctest.DocTestRunner().run(example) for example in examples if example.examples]
    assert results and not any(result.failed for result in results)


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_matrix, sp.csc_matrix])
@pytest.mark.parametrize("columns", [(), (1,), (3,)])
def test_any_storage_and_shape_of_b(form, columns):
    A, b = problem()
    b = b if not columns else b[:, None] ** np.arange(1, columns[0] + 1)
    close(streamed(form(A), b).solve().x, np.linalg.lstsq(A, b, rcond=None)[0])


@pytest.mark.parametrize("name", ["weights", "sigma"])
def test_errors_follow_the_formula_and_outlive_more_rows(name):
    A, b = problem(n=4)
    given = 1 + np.arange(len(b)) % 3 * 0.7
    w = given if name == "weights" else given**-2
    stream = streamed(A, b, **{name: given})
    result = stream.solve()
    stream.add(A[:5], b[:5] + 9, **{name: 1})
    inverse = np.linalg.inv(A.T * w @ A)
    variance = w @ (b - A @ result.x)**2 / (len(b) - 4) if name == "weights" else 1
    close(result.covariance(), variance * inverse)
    close(result.std_errors, np.sqrt(variance * np.diag(inverse)))
    close(result.singular_values, np.linalg.svd(A * np.sqrt(w)[:, None], compute_uv=False))
    assert result.degrees_of_freedom == len(b) - 4 and stream.rows == len(b) + 5


def test_lost_rank_leaves_only_its_own_errors_undetermined():
    random = np.random.default_rng(1)
    z = random.standard_normal(50000)
    A = np.c_[np.ones(len(z)), np.eye(5)[random.integers(0, 5, len(z))], 1e6 * z]
    b = z + random.standard_normal(len(z))
    result = streamed(A, b, 777).solve()
    close(result.x, np.linalg.lstsq(A, b, rcond=1e-12)[0], 1e-7)
    assert result.rank == 6 and np.isnan(result.std_errors).tolist() == [True] * 6 + [False]


@pytest.mark.parametrize("settings", [
    {"damp": 0.3}, {"damp": 0.3, "undamped": 0}, {"damp": 2, "penalty": "second-difference"}, {"rule": "gcv"},
    {"rule": "auto"}, {"noise": 0.4}, {"rule": "gcv", "lower": -1}, {"rank_tol": 1e-3}, {"method": "svd"},
    {"method": "lsmr", "tol": 1e-14}, {"equal_matrix": [[1j] * 7], "equal_rhs": 2},
    {"inequal_matrix": np.diff(np.eye(7), axis=0), "inequal_rhs": 0}])
def test_settings_act_as_on_stored_rows(settings):
    A, b = problem()
    stored, found = krylsq.solve(A, b, **settings), streamed(A, b).solve(**settings)
    close(found.x, stored.x, 1e-5)
    close(found.residual_norm, stored.residual_norm, 1e-6)
    assert (found.status, found.rank) == ("converged", stored.rank)


def test_bounds_and_their_multipliers():
    A, b = problem()
    result = streamed(A, b).solve(lower=0)
    close(result.x, scipy.optimize.nnls(A, b)[0])
    close(result.multipliers.bounds, A.T @ (A @ result.x - b))
    assert result.active.lower.tolist() == (result.x == 0).tolist()


def test_without_a_gap_the_fit_is_at_the_noise():
    t = np.sort(np.random.default_rng(2).uniform(0, 1000, 200000))
    A, noise = t[:, None] ** np.arange(25), 0.01 * np.random.default_rng(3).standard_normal(len(t))
    b = np.cos(t / 300) + noise
    result = streamed(A, b, 777).solve()
    close(np.linalg.norm(b - A @ result.x), np.linalg.norm(noise), 0.01)
    close(result.residual_norm, np.linalg.norm(noise), 0.01)
    assert result.error_estimate >= 1


def test_merges_states_and_pickles():
    A, b = problem()
    b = b + 1j * (np.arange(len(b)) >= 600)
    total = krylsq.Stream(7, threads=1)
    total.merge(krylsq.Stream(7))
    total.merge(streamed(A[:300], b[:300].real))
    total.add_state(streamed(A[300:600], b[300:600].real).state)
    total.merge(pickle.loads(pickle.dumps(streamed(A[600:], b[600:]))))
    close(total.solve().x, np.linalg.lstsq(A, b, rcond=None)[0])
    total.merge(total)
    assert total.rows == 1800 and pickle.loads(pickle.dumps(krylsq.Stream(2))).rows == 0
    state = total.state
    close(np.linalg.lstsq(state[:, :7], state[:, 7], rcond=None)[0], total.solve().x)


def test_a_stored_stream_opens():
    """It holds the rows (1, 0), (0, 2) and (1, 1) with b = 1, 2 and 3, and sigma 1."""
    with open(os.path.join(HERE, "stream-1.pickle"), "rb") as file:
        stream = pickle.load(file)
    close(stream.solve().x, np.array([13, 10]) / 9)
    close(stream.solve().std_errors, np.sqrt([5, 2]) / 3)
    assert stream.rows == 3


def test_what_is_refused_changes_nothing():
    stream = krylsq.Stream(2)
    with pytest.raises(ValueError, match="NaN"):
        stream.add([[1, 2]], [[np.nan, 1]])
    stream.add([1, 0], 1)
    stream.add([[0, 2], [np.nan, 0], [1, 1]], [2, np.nan, 3], [1, 0, 1])
    before = stream.state
    for A, b, message in [([[1, np.inf]], [1], "NaN or Inf"), ([[1, 2, 3]], [1], "2 columns"),
                          ([[1, 2]], [1, 2], "shape"), ([[1, 2]], [[1, 2]], "right-hand sides")]:
        with pytest.raises(ValueError, match=message):
            stream.add(A, b)
    for call in (lambda: stream.merge(krylsq.Stream(3)), lambda: stream.add_state(np.ones((2, 3))),
                 lambda: stream.solve(weights=1), lambda: krylsq.Stream(-1)):
        with pytest.raises(ValueError):
            call()
    assert np.array_equal(stream.state, before)
    close(stream.solve().x, np.array([13, 10]) / 9)


def test_the_dask_example():
    da = pytest.importorskip("dask.array")
    example = runpy.run_path(os.path.join(HERE, "..", "..", "examples", "dask_fit.py"), run_name="__main__")
    A, b = problem()
    found = example["fit"](da.from_array(A, (40, 3)), da.from_array(b, 77), damp=0.1)
    close(found.x, np.linalg.solve(A.T @ A + 0.01 * np.eye(7), A.T @ b), 1e-6)
