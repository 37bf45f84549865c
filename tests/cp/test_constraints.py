"""Gaps, weights and constraints, alone and together, judged by dense formulas."""

import numpy as np
import pytest
import pyttb
import scipy.linalg
import scipy.optimize
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import npqn
from npqn._solver.methods import NAMED

import support
from support import assert_close, cp_array

SHAPE = 9, 8, 7


def noisy(seed=0, shape=SHAPE):
    factors = [np.maximum(a, 0.2) - 0.2 for a in support.planted(shape, 2, seed, "random")]
    return cp_array(factors) + 0.01 * np.random.default_rng(seed).standard_normal(
        shape
    ), factors


def weights_of(kind, shape):
    draw = np.random.default_rng(5).random(shape)
    return {
        "none": None,
        "few": draw > 0.05,
        "many": draw > 0.4,
        "real": 3 * draw * (draw > 0.1),
    }[kind]


def assert_optimal(X, result, mask, tolerance=1e-5):
    """The Karush-Kuhn-Tucker conditions, for balanced factors."""
    factors = [a * result.weights ** (1 / X.ndim) for a in result.factors]
    residual = (cp_array(factors) - X) * (1 if mask is None else mask)
    for mode, factor in enumerate(factors):
        slope = support.mttkrp(residual, factors, mode) + result.ridge * factor
        if mode in result.fixed:
            slope = np.sum(slope * result.factors[mode], axis=0)
        elif mode in result.nonnegative:
            assert factor.min() >= 0
            slope = np.where(factor > 0, slope, np.minimum(slope, 0))
        bound = np.linalg.norm(residual) * np.linalg.norm(X) / np.linalg.norm(factor)
        assert np.linalg.norm(slope) <= tolerance * bound


@pytest.mark.parametrize("ridge", [0, 0.02])
@pytest.mark.parametrize("fixed", [(), (0,), (1, 2), (0, 1, 2)], ids=str)
@pytest.mark.parametrize("nonnegative", [False, True, (1,)], ids=str)
@pytest.mark.parametrize("gaps", ["none", "few", "many", "real"])
def test_every_combination_ends_at_an_optimum(gaps, nonnegative, fixed, ridge):
    (X, truth), mask = noisy(), weights_of(gaps, SHAPE)
    start = support.uniform_start(SHAPE, 2)
    start = [truth[n] * [3, 0.1] if n in fixed else start[n] for n in range(3)]
    options = {"mask": mask, "nonnegative": nonnegative, "fixed": fixed, "ridge": ridge}
    result = npqn.cp(X, 2, init=start, **options)
    assert_optimal(X, result, mask)
    weights = 1 if mask is None else mask
    error = support.relative_error(X, result.to_array(), weights)
    assert result.relative_error == pytest.approx(error, abs=1e-12)
    assert error < 0.2
    for mode in fixed:
        assert_close(
            result.factors[mode], truth[mode] / np.linalg.norm(truth[mode], axis=0)
        )
    for mode in set(range(3)) - set(fixed):
        assert_close(result.transform(X, mode, mask=mask), result.factors[mode], 1e-5)


@pytest.mark.filterwarnings("ignore:X has fewer entries")
@pytest.mark.parametrize("gaps", ["few", "many", "real"])
@given(
    st.lists(st.integers(4, 7), min_size=2, max_size=4),
    st.integers(1, 3),
    st.sampled_from([1, 1e60]),
)
def test_states_hold_the_weighted_objective_and_its_gradient(isa, gaps, shape, rank, scale):
    X = scale * np.random.default_rng(0).standard_normal(shape)
    mask, states, ridge = weights_of(gaps, shape), [], 0.1 * scale ** (2 - 2 / len(shape))
    mask[(0,) * (len(shape) - 1)] = mask[..., 0] = 1  # so that no slice is empty
    npqn.cp(
        X,
        rank,
        mask=mask,
        ridge=ridge,
        init="random",
        tol=0,
        max_iter=1,
        callback=states.append,
    )
    for state in states:
        residual = cp_array(state.x) - X
        penalty = ridge / 2 * sum(np.sum(a * a) for a in state.x)
        assert state.objective == pytest.approx(np.sum(mask * residual**2) / 2 + penalty)
        slopes = [
            support.mttkrp(mask * residual, state.x, n) + ridge * a
            for n, a in enumerate(state.x)
        ]
        assert state.gradient_norm == pytest.approx(np.linalg.norm(np.vstack(slopes)), 1e-6)


@pytest.mark.filterwarnings("ignore::npqn.ConvergenceWarning")
@pytest.mark.parametrize("method", sorted({*NAMED.values()}, key=str), ids=str)
def test_every_method_honours_the_constraints(method):
    (X, truth), mask = noisy(), weights_of("few", SHAPE)
    start = [*support.uniform_start(SHAPE[:2], 2), truth[2]]
    options = {
        "init": start,
        "mask": mask,
        "nonnegative": True,
        "fixed": [2],
        "ridge": 0.01,
    }
    result = npqn.cp(X, 2, method=method, **options)
    assert min(a.min() for a in result.factors) >= 0
    assert result.converged or getattr(method, "form", "") == "plain"
    if result.converged:
        assert_optimal(X, result, mask)


@pytest.mark.parametrize("missing", [0.01, 0.3, 0.8, 0.9])
@pytest.mark.parametrize("seed", range(3))
def test_missing_entries_are_recovered(missing, seed):
    X = cp_array(support.planted((50, 50, 50), 5, seed))
    assert_close(npqn.cp(support.with_gaps(X, missing, seed), 5).to_array(), X, 1e-7)


def test_nan_masked_arrays_and_masks_are_one_thing():
    X, observed = noisy()[0], weights_of("many", SHAPE)
    spoiled = np.where(observed, X, np.inf)
    wanted = npqn.cp(np.where(observed, X, np.nan), 2)
    for found in (
        npqn.cp(np.ma.array(spoiled, mask=~observed), 2),
        npqn.cp(list(np.ma.array(spoiled, mask=~observed)), 2),
        npqn.cp(gappy := np.where(observed, X, np.nan), 2, mask=1 + 0 * gappy),
        npqn.cp(spoiled, 2, mask=observed),
        npqn.cp(spoiled, 2, mask=observed.astype(int).tolist()),
        npqn.cp(spoiled, 2, mask=pyttb.tensor(observed * 1.0)),
        npqn.cp(spoiled, 2, mask=npqn.LabeledTensor(scipy.sparse.coo_array(observed))),
    ):
        np.testing.assert_array_equal(found.weights, wanted.weights)


def test_a_mask_broadcasts_and_a_whole_weight_is_a_repeated_slice():
    X, counts = noisy()[0], np.array([1, 3, 1, 2, 1, 1, 4])
    weighted, repeated = (
        npqn.cp(X, 2, mask=counts),
        npqn.cp(np.repeat(X, counts, axis=2), 2),
    )
    assert weighted.relative_error == pytest.approx(repeated.relative_error, 1e-9)


@pytest.mark.parametrize(
    "init", ["auto", "random", "svd", support.uniform_start((20, 8, 7), 2)]
)
@pytest.mark.parametrize("extra", [0, 0.3])
def test_a_slice_without_data_is_named_and_zero(init, extra):
    X = support.with_gaps(noisy(shape=(20, 8, 7))[0], extra)
    X[3] = np.nan
    labeled = npqn.LabeledTensor(
        X, ["sample", "a", "b"], [list("abcdefghijklmnopqrst"), None, None]
    )
    with pytest.warns(UserWarning, match=r"slice 3 \(d\) of mode 0 \(sample\)") as caught:
        result = npqn.cp(labeled, 2, init=init, nonnegative=[0])
    assert caught[0].filename == __file__
    assert not result.factors[0][3].any()
    without = npqn.cp(np.delete(X, 3, 0), 2, nonnegative=[0])
    assert result.relative_error == pytest.approx(without.relative_error, 1e-8)


@pytest.mark.parametrize(
    "options", [{"nonnegative": True}, {"ridge": 1e6}, {"ridge": 1e300}], ids=str
)
@pytest.mark.parametrize("method", ["auto", "als"])
def test_the_zero_model_is_accepted_where_nothing_is_better(options, method):
    with pytest.warns(npqn.DegeneracyWarning, match="The model is zero"):
        result = npqn.cp(-np.abs(noisy()[0]), 2, method=method, **options)
    assert result.converged
    assert result.relative_error == pytest.approx(1)
    assert result.weights.max() < 1e-12
    assert [(f.kind, f.components) for f in result.findings] == [("dead-component", (0, 1))]


def test_a_signed_start_serves_a_nonnegative_fit():
    X, truth = noisy()
    flipped = [-truth[0], truth[1], -truth[2]]
    start = npqn.cp(X, 2, init=flipped, nonnegative=True, max_iter=0, tol=0)
    assert_close(start.to_array(), cp_array(truth))


def test_the_first_unconstrained_mode_takes_up_the_sign():
    result = npqn.cp(-noisy()[0], 2, nonnegative=[0])
    assert (result.factors[1].sum(axis=0) < 0).all()
    assert (result.factors[2].sum(axis=0) > 0).all()


def test_all_modes_fixed_is_nonnegative_least_squares():
    X, factors = noisy()[0], support.planted(SHAPE, 5)
    units = [a / np.linalg.norm(a, axis=0) for a in factors]
    wanted = scipy.optimize.nnls(npqn.kernels.khatri_rao(units), X.ravel())[0]
    assert 0 < np.count_nonzero(wanted) < 5
    assert_close(npqn.cp(X, 5, init=factors, fixed=[0, 1, 2]).weights, wanted, 1e-8)


@given(st.integers(1, 8), st.integers(0, 1000))
def test_transform_is_nonnegative_least_squares_over_what_was_observed(rank, seed):
    rng = np.random.default_rng(seed)
    start = support.planted((5, 9, 10), rank, seed, "random")
    model = npqn.cp(cp_array(start), rank, init=start, nonnegative=True, max_iter=0, tol=0)
    new = support.with_gaps(
        0.5 + rng.standard_normal((3, 9, 10)), rng.choice([0, 0.05, 0.4]), seed
    )
    patterns = npqn.kernels.khatri_rao(model.factors[1:]) * model.weights
    with pytest.warns(UserWarning, match="far worse"):
        rows = model.transform(new)
    for row, sample in zip(rows, new.reshape(3, -1), strict=True):
        seen = ~np.isnan(sample)
        assert_close(row, scipy.optimize.nnls(patterns[seen], sample[seen])[0], 1e-8)


def test_transform_refuses_other_shapes():
    X = noisy(shape=(5, 6, 6))[0]
    for new in (X[0], X[:, 1:]):
        with pytest.raises(ValueError, match=r"shape \(n, 6, 6\)"):
            npqn.cp(X, 2).transform(new)


def test_too_little_data_in_a_slice_or_under_a_component_is_pointed_out():
    X = noisy()[0]
    X[2].flat[1:] = np.nan
    with pytest.warns(
        UserWarning, match="fewer entries than the rank in slice 2 of mode 0"
    ):
        npqn.cp(X, 2)
    peak = np.array([[1.0], [1], [1], [30]])
    X = cp_array([peak] * 3)
    for weights in None, 1 / X**2:
        with pytest.warns(npqn.DegeneracyWarning, match="larger in the gaps"):
            npqn.cp(np.where(X > 30, np.nan, X), 1, mask=weights)


def test_a_component_that_runs_away_in_the_gaps_stops_the_run():
    # [[0, 1], [1, z]] has rank 1 only in the limit of a large z.
    X = np.kron([[0, 1], [1, np.nan]], np.ones((6, 6)))[:, :, None] * np.arange(1, 5)
    X += np.random.default_rng(0).standard_normal(X.shape)
    X[:6, :6] -= X[:6, :6].mean(axis=(0, 1))
    with pytest.warns(npqn.DegeneracyWarning, match="degenerate after .* in the gaps"):
        result = npqn.cp(X, 1, nonnegative=True, ridge=0)
    assert result.n_iter < 500
    assert result.to_array()[6:, 6:].mean() > 10 * np.nanmax(X)
    with pytest.warns(npqn.DegeneracyWarning, match="bound in the gaps.* light ridge"):
        bounded = npqn.cp(X, 1, nonnegative=True)
    assert bounded.to_array()[6:, 6:].mean() < 3 * np.nanmax(X)


LARGE = 90, 80, 100


@pytest.mark.parametrize("ridge", [0, 0.02])
@pytest.mark.parametrize(
    ("gaps", "nonnegative", "fixed"),
    [
        ("none", True, ()),
        ("none", (0, 2), (1,)),
        ("few", False, ()),
        ("many", True, (0,)),
        ("real", (1,), ()),
    ],
    ids=str,
)
def test_large_data_takes_few_steps_to_the_direct_answer(gaps, nonnegative, fixed, ridge):
    truth = [np.maximum(a, 0.1) - 0.1 for a in support.planted(LARGE, 4, 0, "random")]
    X = cp_array(truth) + 0.05 * np.random.default_rng(0).standard_normal(LARGE)
    start, mask = support.uniform_start(LARGE, 4, 1), weights_of(gaps, LARGE)
    start = [truth[n] if n in fixed else start[n] for n in range(3)]
    options = {"mask": mask, "nonnegative": nonnegative, "fixed": fixed, "ridge": ridge}
    auto, direct = (
        npqn.cp(X, 4, init=start, method=name, **options) for name in ("auto", "lbfgs")
    )
    assert_optimal(X, auto, mask)
    assert auto.history.objective[-1] == pytest.approx(direct.history.objective[-1], 1e-9)
    assert np.diff(auto.history.objective).max() <= 1e-13 * np.sum(X**2)
    assert auto.n_eval < direct.n_eval


def test_expansion_gives_way_where_gaps_make_it_a_poor_guide():
    X = support.collinear(LARGE, 4, 0.5)
    X[1:, :10, 20:] = np.nan  # only a fifth of these slices is left
    X[:, 40] = np.nan
    with pytest.warns(UserWarning, match="no data in slice 40"):
        auto, direct = (npqn.cp(X, 4, method=name) for name in ("auto", "lbfgs"))
    assert auto.relative_error == pytest.approx(direct.relative_error, 1e-9)
    assert auto.n_iter <= direct.n_iter + 10
    assert not auto.factors[1][40].any()


def test_an_exact_fit_converges_where_the_objective_is_all_rounding():
    truth = support.planted(LARGE, 4, draw="random")
    X = cp_array(truth)
    X[:60, :60] = np.nan
    start = support.uniform_start(LARGE, 4, 1)
    result = npqn.cp(X, 4, init=[start[0], truth[1], start[2]], fixed=[1])
    assert result.n_iter < 60
    assert_close(result.to_array(), cp_array(truth), 1e-9)


@pytest.mark.parametrize("scale", [1e-30, 1e6, 1e30])
def test_the_ridge_does_not_see_how_a_start_shares_its_scale(scale):
    truth = support.planted(SHAPE, 2, draw="random")
    X, ridge = scale * cp_array(truth), 1e-3 * scale ** (4 / 3)
    lopsided, even = (
        npqn.cp(X, 2, init=start, ridge=ridge)
        for start in ([scale * truth[0], *truth[1:]], (np.full(2, scale), truth))
    )
    assert lopsided.relative_error == pytest.approx(even.relative_error, 1e-4)
    assert even.relative_error < 0.01


@pytest.mark.parametrize("seed", range(6))
def test_lbfgs_reaches_the_bounds_under_a_ridge(seed):
    shape = 20, 18, 22
    truth = [np.maximum(a, 0.1) - 0.1 for a in support.planted(shape, 4, seed, "random")]
    X = cp_array(truth) + 0.05 * np.random.default_rng(0).standard_normal(shape)
    start = support.uniform_start(shape, 4, seed + 99)
    result = npqn.cp(X, 4, init=start, method="lbfgs", nonnegative=True, ridge=0.02)
    assert_optimal(X, result, None)


def test_a_component_that_the_ridge_has_lost_comes_back_if_it_is_worth_it():
    X, truth = noisy()
    start = [factor * [1, 1e-3] for factor in truth]
    with pytest.warns(npqn.DegeneracyWarning, match="no weight to 1 of the 2"):
        lost = npqn.cp(X, 2, init=start, ridge=0.01, method="als")
    kept = npqn.cp(X, 2, init=start, ridge=0.01)
    assert lost.weights[1] < 1e-12
    wanted = npqn.cp(X, 2, init=truth, ridge=0.01, method="als")
    assert_close(kept.weights, wanted.weights, 1e-5)
    with pytest.warns(npqn.DegeneracyWarning, match="no weight to 2 of the 4"):
        assert npqn.cp(X, 4, ridge=0.05).weights[2] < 1e-12


def test_several_starts_keep_the_best_and_share_the_limits():
    X = support.collinear(collinearity=0)
    result = npqn.cp(X, 1, init="random", n_starts=8)
    assert list(result.start_errors) == sorted(result.start_errors)
    assert result.start_errors[0] == result.relative_error < result.start_errors[-1] - 1e-4
    assert npqn.cp(X, 1, init="random").relative_error in result.start_errors
    assert len(npqn.cp(X, 1, n_starts=8, time_limit=0, tol=0).start_errors) == 1
    assert len(npqn.cp(X, 1, n_starts=8, callback=lambda state: True).start_errors) == 1


def test_a_tensor_with_no_best_model_is_degenerate_and_a_close_pair_is_not():
    a, b = np.linalg.qr(support.planted([6], 2)[0]).Q.T
    border = cp_array([np.c_[a, a, b], np.c_[a, b, a], np.c_[b, a, a]])
    with pytest.warns(npqn.ConvergenceWarning, match="go on cancelling"):
        npqn.cp(border, 2, init="random", max_iter=100)  # its error never stops falling
    c, d = scipy.linalg.null_space(np.c_[a, b].T)[:, :2].T
    with pytest.warns(npqn.DegeneracyWarning):
        result = npqn.cp(border + 0.3 * np.einsum("i,j,k", c, d, c), 2, init="random")
    assert result.n_iter < 500
    close = np.c_[a, a + 0.2 * b]
    X = cp_array([close * [1, -1], close, close])
    for seed in range(5):
        result = npqn.cp(npqn.datasets.add_noise(X, 1e-3), 2, init="random", rng=seed)
        assert result.converged
        assert npqn.diagnostics.degeneracy(result) < -0.9


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"nonnegative": 1}, "nonnegative must be a sequence of modes, or True"),
        ({"nonnegative": [True, False, True]}, "nonnegative must be a mode"),
        ({"nonnegative": [3]}, "nonnegative must be a mode from 0 to 2"),
        ({"fixed": 0}, "fixed must be a sequence"),
        ({"fixed": [0]}, "give them in init"),
        ({"fixed": [0], "init": [np.zeros((n, 2)) for n in SHAPE]}, "no direction"),
        (
            {"fixed": [0], "nonnegative": True, "init": support.planted(SHAPE, 2)},
            "negative entries",
        ),
        ({"ridge": -1}, "ridge must be"),
        ({"n_starts": 0}, "n_starts must be"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        npqn.cp(noisy()[0], 2, **options)
