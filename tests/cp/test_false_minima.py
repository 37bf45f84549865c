"""Points where a fit could come to rest, or start anew, by mistake."""

import numpy as np
import pytest

import npqn
from npqn.constraints import Smooth

import support


@pytest.mark.parametrize("loss", ["squared", npqn.losses.Huber(0.1)])
def test_a_vanished_component_is_not_called_converged(loss):
    """The second component starts at nearly zero, where its gradient is nearly zero too."""
    X = np.zeros((3, 3, 3))
    X[0, 0, 0], X[1, 1, 1] = 2, 1
    factors = [np.eye(3, 2)] * 3
    options = {"method": "lbfgs-plain", "loss": loss}
    with pytest.warns(npqn.ConvergenceWarning, match="saddle point"):
        result = npqn.cp(X, 2, init=([2, 1e-30], factors), **options)
    assert result.status == "stalled"
    X[1, 1, 1] = 0  # and now nothing is left for it
    assert npqn.cp(X, 1, init=([2], [a[:, :1] for a in factors]), **options).converged


def test_a_bernoulli_fit_resumes_from_huge_odds():
    X = np.einsum("i,j,k", *[[1, 1, 0]] * 3)
    start = [1e12], [np.array([[1.0], [1], [0]])] * 3
    result = npqn.cp(X, 1, loss="bernoulli", init=start, tol=0, max_iter=1)
    assert result.objective < 1e-9


@pytest.mark.filterwarnings("ignore::npqn.DegeneracyWarning")
@pytest.mark.parametrize("seed", range(8))
def test_unimodal_scores_of_the_training_samples_are_the_models_own(seed):
    rng = np.random.default_rng(seed)
    X = support.cp_array([rng.random((size, 3)) ** 2 for size in (9, 5, 6)])
    X += 0.05 * rng.standard_normal(X.shape)
    model = npqn.cp(X, 3, constraints={0: ["unimodal", Smooth(0.2)]})
    np.testing.assert_allclose(model.transform(X), model.factors[0], atol=1e-4)


@pytest.mark.filterwarnings("ignore:.*no data")
def test_a_slice_without_data_does_not_change_the_scores_of_counts():
    rng = np.random.default_rng(0)
    rates = 9 * support.cp_array([rng.random((size, 2)) for size in (8, 6, 7)])
    X = rng.poisson(rates).astype(float)
    X[:, -1] = np.nan
    model = npqn.cp(X, 2, loss="poisson")
    np.testing.assert_allclose(model.transform(X), model.factors[0], atol=1e-4)
