import numpy as np
import pytest

import npqn

import support
from support import assert_close, tucker_array

RANKS = 3, 2, 4


def noisy(missing=0.2):
    exact = npqn.datasets.tucker_tensor((12, 10, 11), RANKS)
    return support.with_gaps(npqn.datasets.add_noise(exact, 1, rng=1), missing)


@pytest.mark.parametrize(
    "method", ["auto", "hooi", "lbfgs-lp", "lbroyden", "ncg", "ngmres", "nesterov"]
)
@pytest.mark.parametrize("modes", [(0, 1, 2), (2, 0)], ids=str)
def test_the_fit_is_stationary_over_the_observed_entries(method, modes):
    X = noisy()
    result = npqn.tucker(X, [RANKS[n] for n in modes], modes=modes, method=method)
    model = result.to_array()
    assert result.relative_error == pytest.approx(
        support.relative_error(X, model), abs=1e-12
    )
    residual = np.nan_to_num(X - model)
    small = 1e-6 * np.linalg.norm(residual)
    assert (
        np.linalg.norm(tucker_array(residual, [a.T for a in result.factors], modes)) < small
    )
    for mode in modes:
        slope = support.unfolding(residual, mode) @ support.unfolding(model, mode).T
        assert np.linalg.norm(slope) < small * np.linalg.norm(model)
        assert_close(result.transform(X, mode), result.factors[modes.index(mode)], 1e-5)


@pytest.mark.parametrize("missing", [0.01, 0.5, 0.9])
def test_missing_entries_are_recovered(missing):
    X = npqn.datasets.tucker_tensor((40, 40, 40), RANKS)
    assert_close(npqn.tucker(support.with_gaps(X, missing), RANKS).to_array(), X, 1e-7)


@pytest.mark.parametrize("gaps", ["block", "random"])
@pytest.mark.parametrize("seed", range(2))
def test_weak_components_beside_a_strong_one_are_recovered(seed, gaps):
    rng, shape = np.random.default_rng(seed), (20, 22, 24)
    factors = [rng.random(size) for size in zip(shape, RANKS, strict=True)]
    exact = tucker_array(rng.random(RANKS), factors)
    X = support.with_gaps(exact, 0.6 * (gaps == "random"), seed)
    X[:4, :4] = np.nan
    assert_close(npqn.tucker(X, RANKS).to_array(), exact, 1e-7)


def test_a_model_that_lies_in_the_gaps_is_pointed_out():
    X = support.cp_array([np.array([[1.0], [1], [1], [30]])] * 3)
    with pytest.warns(npqn.DegeneracyWarning, match="larger in the gaps.*lower ranks"):
        npqn.tucker(np.where(X > 30, np.nan, X), 1, init=npqn.hosvd(X, 1))


def test_sugar():
    result = npqn.tucker(support.sugar(), 4)
    assert result.relative_error == pytest.approx(0.027484414, rel=1e-7)


def test_a_result_is_a_start_that_needs_no_more_work():
    result = npqn.tucker(noisy(), RANKS, tol=1e-9, n_starts=3)
    assert len(result.start_errors) == 3
    assert npqn.tucker(noisy(), RANKS, init=result).n_iter == 0


@pytest.mark.parametrize("init", ["auto", "random"])
def test_a_slice_without_data_is_named_and_zero(init):
    X = noisy()
    X[:, 4] = np.nan
    with pytest.warns(UserWarning, match="slice 4 of mode 1"):
        result = npqn.tucker(X, RANKS, init=init)
    assert np.abs(result.factors[1][4]).max() < 1e-12
    without = npqn.tucker(np.delete(X, 4, 1), RANKS)
    assert result.relative_error == pytest.approx(without.relative_error, 1e-8)


@pytest.mark.filterwarnings("ignore:The model explains")
def test_transform_is_least_squares():
    model, new = npqn.tucker(noisy(0), RANKS), support.collinear((12, 3, 11))
    patterns = support.unfolding(tucker_array(model.core, model.factors[::2], (0, 2)), 1)
    assert_close(
        model.transform(new, 1), support.unfolding(new, 1) @ np.linalg.pinv(patterns)
    )


def test_what_needs_complete_data_says_so():
    with pytest.raises(ValueError, match="hosvd needs complete data"):
        npqn.hosvd(noisy(), 2)
    with pytest.raises(ValueError, match="max_error needs complete data"):
        npqn.tucker(noisy(), max_error=0.2)
    with pytest.raises(ValueError, match="cannot weight entries"):
        npqn.tucker(noisy(), 2, mask=np.arange(11) + 1)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_new_samples_along_a_whole_mode_get_their_core(missing):
    X = noisy(missing)
    model = npqn.tucker(X, (4, 2), modes=(2, 1), tol=1e-9)
    assert_close(model.transform(X[3:8]), model.core[3:8], 1e-7)


def test_entries_that_a_pattern_leaves_open_are_named():
    X = support.dyes(3, 0.01, 1)[0]
    with pytest.warns(npqn.DegeneracyWarning, match=r"open.* 41 \(445.0\) of mode 2"):
        npqn.tucker(X, 3, tol=1e-3)


@pytest.mark.parametrize("decompose", [npqn.cp, npqn.tucker])
def test_a_sample_with_too_few_entries_is_named(decompose):
    X = noisy()
    model, X[3].flat[1:], X[3, 0, 0] = decompose(X, 2), np.nan, 0.01
    with pytest.warns(UserWarning, match="fewer entries than the rank in slice 0 of"):
        model.transform(X[3:4])
    with pytest.warns(UserWarning, match="fewer entries than the rank in slice 3 of"):
        decompose(X, 2, tol=0, max_iter=1)
