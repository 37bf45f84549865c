"""The light ridge, the falling ridge and the iterations in float32."""

import numpy as np
import pytest
import scipy.sparse

import npqn
from npqn._models.cp.auto import precision

import support


def kernel():
    with np.load(support.data_file("resnet_kernel.npz")) as file:
        return file["X"].astype(float)


def slope(X, result):
    """Return the largest gradient of the objective, beside the residual, by NumPy."""
    residual = result.to_array() - X
    factors = [factor * result.weights ** (1 / 3) for factor in result.factors]
    return max(
        np.linalg.norm(support.mttkrp(residual, factors, n) + result.ridge * factor)
        * np.linalg.norm(factor)
        for n, factor in enumerate(factors)
    ) / (np.linalg.norm(X) * np.linalg.norm(residual))


def diverging(*arguments, **options):
    with pytest.warns(npqn.DegeneracyWarning):
        result = npqn.cp(*arguments, **options)
    assert result.status == "degenerate"
    return result


@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
def test_a_diverging_fit_ends_at_the_minimum_under_a_light_ridge(unit):
    X = support.covid()
    free, bounded = diverging(X, 3, ridge=0), diverging(unit * X, 3)
    assert free.ridge == 0 < bounded.ridge
    assert bounded.weights.max() < 3 * unit * np.linalg.norm(X) < 3 * unit * free.weights[0]
    assert bounded.relative_error == pytest.approx(free.relative_error, rel=5e-3)
    assert "light ridge" in bounded.message
    if unit == 1:
        assert slope(X, bounded) < 1e-6


def test_the_runs_of_a_bounded_fit_are_counted_as_one():
    X, seen = support.covid(), []
    result = diverging(X, 3, callback=lambda state: seen.append(state.iteration))
    assert seen == list(range(1, result.n_iter + 1))
    assert len(result.history.objective) == result.n_iter
    most = diverging(X, 3, ridge=0).n_iter + 2
    assert diverging(X, 3, max_iter=most).n_iter == most < result.n_iter


@pytest.mark.parametrize("rank", [20, 64])
def test_a_compressed_kernel_is_bounded_and_survives_rounding(rank):
    X = kernel()
    result = diverging(X, rank)
    assert result.weights.max() < 3 * np.linalg.norm(X)
    steps = [abs(factor).max(axis=0) / 127 for factor in result.factors]
    rounded = [np.round(a / h) * h for a, h in zip(result.factors, steps, strict=True)]
    error = support.relative_error(X, support.cp_array(rounded, result.weights))
    assert error < {20: 0.875, 64: 0.71}[rank]


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize(("shape", "rank"), [((60, 55, 50), 30), ((25, 30, 20, 16), 24)])
def test_a_high_rank_with_a_minimum_ends_on_it(shape, rank, nonnegative):
    truth = support.planted(
        shape, rank, draw="random" if nonnegative else "standard_normal"
    )
    X = npqn.datasets.add_noise(support.cp_array(truth), 1, rng=1)
    result = npqn.cp(X, rank, nonnegative=nonnegative)
    from_truth = npqn.cp(X, rank, nonnegative=nonnegative, init=truth, method="als")
    assert (result.converged, result.ridge) == (True, 0)
    error = support.relative_error(X, result.to_array())
    assert result.relative_error == pytest.approx(error, rel=1e-11)
    assert error <= (1 + 1e-9) * from_truth.relative_error


@pytest.mark.parametrize("seed", range(4))
def test_collinear_components_of_mixed_signs_are_not_taken_for_diverging(seed):
    rng = np.random.default_rng(seed)
    mixing = np.linalg.cholesky(0.9 + 0.1 * np.eye(20)).T
    truth = [np.linalg.qr(rng.normal(size=(40, 20))).Q @ mixing for _ in range(3)]
    X = support.cp_array(truth, rng.choice([-1, 1], 20))
    X += 0.01 * X.std() * rng.normal(size=X.shape)
    result = npqn.cp(X, 20)
    assert (result.converged, result.ridge) == (True, 0)
    assert slope(X, result) < 1e-6


@pytest.mark.filterwarnings("ignore::npqn.ConvergenceWarning")
@pytest.mark.parametrize("max_iter", [2, 1000])
def test_a_run_in_float32_reports_float64_figures(monkeypatch, max_iter):
    calls, rough = [], precision._RoughProblem.evaluated
    monkeypatch.setattr(
        precision._RoughProblem, "evaluated", lambda *a: calls.append(a) or rough(*a)
    )
    X = npqn.datasets.add_noise(support.cp_array(support.planted((60,) * 3, 25)), 5, rng=1)
    result = npqn.cp(X, 25, init="random", max_iter=max_iter)
    error = support.relative_error(X, result.to_array())
    assert calls
    assert result.relative_error == pytest.approx(error, rel=1e-11)
    assert result.converged == (slope(X, result) < 1e-6)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_the_shortest_time_limit_gives_a_usable_model(nonnegative):
    X = support.indian_pines()[::2, ::2]
    with pytest.warns(npqn.ConvergenceWarning, match="time_limit"):
        result = npqn.cp(X, 60, nonnegative=nonnegative, time_limit=1e-9)
    assert support.relative_error(X, result.to_array()) < 0.2


def awkward():
    """Return data, and options that do not keep a model of rank 40 from fitting it."""
    X = support.cp_array(support.planted((30, 28, 26), 3, draw="random"))
    return {
        "zeros": (0 * X, {}),
        "ones": (np.ones_like(X), {}),
        "huge": (1e140 * X, {}),
        "tiny": (1e-140 * X, {"nonnegative": True}),
        "float32": (X.astype(np.float32), {"nonnegative": [1]}),
        "gaps": (support.with_gaps(X, 0.2), {}),
        "sparse": (scipy.sparse.coo_array(X), {"nonnegative": True}),
        "tall": (X.reshape(-1, 2, 13), {}),
        "thin": (X[:, :, :1], {"nonnegative": True}),
        "smooth": (X, {"constraints": {0: npqn.constraints.Smooth(1e-6)}}),
        "ridge": (X, {"ridge": 1e-6}),
        "starts": (X, {"n_starts": 3}),
    }


@pytest.mark.filterwarnings("ignore::npqn.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::npqn.DegeneracyWarning")
@pytest.mark.parametrize("kind", awkward())
def test_a_rank_far_too_high_fits_awkward_data(kind):
    X, options = awkward()[kind]
    result = npqn.cp(X, 40, max_iter=20, **options)
    X = X.toarray() if kind == "sparse" else X
    assert np.nanmax(abs(X - result.to_array())) <= 0.02 * np.nanmax(X)
