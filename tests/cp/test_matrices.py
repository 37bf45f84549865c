import tracemalloc

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import npqn

storages = pytest.mark.parametrize("stored", [np.asarray, scipy.sparse.csr_array])
pytestmark = pytest.mark.filterwarnings("ignore::npqn.DegeneracyWarning")


def parts(shape, rank, noise=0.02):
    """Sparse non-negative factors' product with noise, and without."""
    rng = np.random.default_rng(rank)
    A, B = (rng.random((n, rank)) * (rng.random((n, rank)) < 0.25) for n in shape)
    return A @ B.T * (1 + noise * rng.standard_normal(shape)), A @ B.T


@storages
@pytest.mark.parametrize("shape", [(30, 45), (45, 30)])
def test_an_unconstrained_matrix_needs_no_iteration(stored, shape):
    X = parts(shape, 9)[0]
    fit, values = npqn.cp(stored(X), 4), np.linalg.svdvals(X)
    assert fit.n_iter == 0
    np.testing.assert_allclose(fit.weights, values[:4])


def test_a_large_matrix_reaches_its_truncated_svd():
    X = parts((300, 320), 20)[0]
    best = np.linalg.norm(np.linalg.svdvals(X)[3:]) / np.linalg.norm(X)
    assert npqn.cp(X, 3).relative_error == pytest.approx(best, rel=1e-9)


@storages
@pytest.mark.parametrize(
    ("shape", "rank"), [((70, 90), 3), ((130, 75), 10), ((90, 141), 18)]
)
def test_nmf_finds_the_parts_and_each_row_is_the_best(isa, stored, shape, rank):
    X, truth = parts(shape, rank)
    fit = npqn.cp(stored(X), rank, nonnegative=True, tol=1e-9)
    assert fit.converged
    assert np.linalg.norm(fit.to_array() - X) < np.linalg.norm(truth - X)
    assert np.diff(fit.history.objective).max(initial=0) < 1e-10
    for data, (own, other) in ((X, fit.factors), (X.T, fit.factors[::-1])):
        best = [scipy.optimize.nnls(other * fit.weights, row)[0] for row in data]
        np.testing.assert_allclose(own, best, atol=1e-6)


@storages
def test_nmf_with_a_ridge_is_a_minimum_for_a_named_method(stored):
    X, options = stored(parts((60, 80), 12)[0]), {"nonnegative": True, "ridge": 0.1}
    fit = npqn.cp(X, 12, **options)
    again = npqn.cp(X, 12, init=fit, method="als", tol=0, max_iter=50, **options)
    assert fit.converged
    assert again.objective == pytest.approx(fit.objective, rel=1e-9)


@storages
@pytest.mark.filterwarnings("ignore::npqn.ConvergenceWarning")
@pytest.mark.parametrize("rank", [2, 13, 40])
@pytest.mark.parametrize(("level", "error"), [(1, 0), (-1, 1)])
def test_nmf_of_a_constant_matrix(stored, rank, level, error):
    fit = npqn.cp(stored(np.full((20, 25), float(level))), rank, nonnegative=True)
    assert fit.relative_error == pytest.approx(error, abs=1e-6)
    assert all((factor >= 0).all() for factor in fit.factors)


@pytest.mark.filterwarnings("ignore::npqn.ConvergenceWarning")
def test_threads_change_nothing_in_a_sparse_nmf():
    X = scipy.sparse.csr_array(parts((301, 533), 20)[0])
    one, two = (npqn.cp(X, 20, nonnegative=True, max_iter=2, threads=n) for n in (1, 2))
    np.testing.assert_array_equal(one.factors[1], two.factors[1])


@pytest.mark.parametrize("shape", [(19, 26), (11, 9, 10)])
@pytest.mark.parametrize("rank", [1, 7, 17, 33, 45, 70])
def test_sparse_and_dense_sweeps_agree_at_every_width(isa, shape, rank):
    rng = np.random.default_rng(0)
    X = rng.random(shape) * (rng.random(shape) < 0.4)
    options = {"init": "random", "method": "als", "ridge": 0.1, "tol": 0, "max_iter": 2}
    dense, sparse = (npqn.cp(a, rank, **options) for a in (X, scipy.sparse.coo_array(X)))
    np.testing.assert_allclose(sparse.to_array(), dense.to_array(), atol=1e-10)


@pytest.mark.filterwarnings("ignore::npqn.ConvergenceWarning")
def test_new_samples_are_solved_exactly_at_high_rank():
    X = parts((60, 40), 14)[0] + 1
    fit = npqn.cp(X[:50], 14, nonnegative=True, max_iter=5)
    best = [scipy.optimize.nnls(fit.factors[1] * fit.weights, row)[0] for row in X[50:]]
    np.testing.assert_allclose(fit.transform(X[50:]), best, atol=1e-9)


def test_the_history_of_a_sparse_fit_stays_small():
    X = scipy.sparse.random_array((4000, 3000, 3000), density=1e-7, rng=0)
    peaks = []
    for method in ("auto", "lbfgs"):
        tracemalloc.start()
        npqn.cp(X, 10, init="random", method=method, tol=0, max_iter=3)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[0] < 0.7 * peaks[1]


@pytest.mark.parametrize("seed", range(4))
def test_an_exact_nmf_converges_though_rounding_hides_its_objective(seed):
    rng = np.random.default_rng(seed)
    X = rng.random((80, 12)) ** 3 @ rng.random((12, 90)) ** 3
    fit = npqn.cp(X, 12, nonnegative=True)
    assert fit.converged
    assert fit.relative_error < 1e-9
