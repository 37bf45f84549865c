"""Entries that gaps leave open, their standard errors, and the ridge that settles them."""

import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import npqn
from npqn import diagnostics

import support
from support import assert_close


def worst_match(model, truth):
    units = [factor / np.linalg.norm(factor, axis=0) for factor in truth]
    scores = np.abs(
        np.prod([a.T @ b for a, b in zip(model.factors, units, strict=True)], 0)
    )
    return scores[linear_sum_assignment(scores, maximize=True)].min()


def in_unit(X, unit):
    return npqn.LabeledTensor(X.values * unit, X.dims, X.labels)


@pytest.mark.parametrize("seed", range(12))
def test_a_false_fit_is_warned_of_and_the_ridge_mends_it(seed):
    count, noise = 3 + seed % 4, (0.001, 0.005, 0.03)[seed % 3]
    X, truth = support.dyes(count, noise, seed)
    X, options = in_unit(X, 10.0 ** (seed - 6)), {"nonnegative": seed % 5 > 0}
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        plain = npqn.cp(X, count, max_iter=20, **options)
    assert worst_match(plain, truth) > 0.9 or any("entries" in str(w.message) for w in seen)
    mended = npqn.cp(X, count, ridge="auto", **options)
    assert mended.converged
    assert worst_match(mended, truth) >= 0.98


def test_the_warning_names_the_component_its_rows_and_the_remedy():
    X, truth = support.dyes(4, 0.005, 0)
    with pytest.warns(npqn.DegeneracyWarning, match="ridge='auto'") as seen:
        model = npqn.cp(X, 4, nonnegative=True)
    assert str(seen[0].message) == model.message
    # The dye that emits lowest is not seen at the longest excitation wavelengths.
    lowest = np.abs(model.factors[1].T @ truth[1][:, 0]).argmax()
    place = rf"component {lowest} in slices [^;]*41 \(445.0\) of mode 2 \(excitation\)"
    assert re.search(place, model.message)
    errors = diagnostics.standard_errors(X, model)[2][:, lowest]
    assert errors[-1] > 0.1 > 0.01 > errors[:10].max()


def test_a_scan_settles_open_entries_unless_it_is_told_a_ridge():
    X, truth = support.dyes(3, 0.005, 0)
    scan = npqn.scan_ranks(X, [3], n_starts=1, nonnegative=True)
    assert "From rank 3 on the fits use ridge='auto'" in scan.reason
    assert scan.table[0]["open_entries"]
    assert diagnostics.factor_match_score(scan.results[3], truth) > 0.99
    with pytest.warns(npqn.DegeneracyWarning, match="At rank 3: .* leave entries"):
        npqn.scan_ranks(X, [3], n_starts=1, nonnegative=True, ridge=0)


@pytest.mark.parametrize("missing", [0, 0.1, 0.4])
def test_small_noisy_data_has_large_errors_but_nothing_open(missing):
    X = support.with_gaps(support.collinear((8, 9, 10), 2, 0.2, [30]), missing)
    assert diagnostics.standard_errors(X, npqn.cp(X, 2))[0].max() > 0.03


@pytest.mark.parametrize("ridge", [0, 0.01])
@pytest.mark.parametrize("kind", ["complete", "gaps", "weights"])
def test_standard_errors_are_those_of_each_rows_regression(kind, ridge):
    X, rng = support.collinear((7, 8, 9), 2, 0.3), np.random.default_rng(0)
    draw = rng.random(X.shape)
    weights = {"complete": draw**0, "gaps": 1.0 * (draw > 0.3), "weights": 3 * draw}[kind]
    model = npqn.cp(X, 2, mask=weights, ridge=ridge)
    squares = np.sum(weights * (X - model.to_array()) ** 2)
    variance = squares / (np.count_nonzero(weights) - 2 * (7 + 8 + 9 - 2))
    for mode, found in enumerate(diagnostics.standard_errors(X, model, mask=weights)):
        a, b = (factor for n, factor in enumerate(model.factors) if n != mode)
        design = np.einsum("ir,jr,r->ijr", a, b, model.weights).reshape(-1, 2)
        prior = np.diag(ridge * model.weights ** (2 / 3))
        inverses = [
            np.linalg.inv(design.T * row @ design + prior)
            for row in support.unfolding(weights, mode)
        ]
        assert_close(found, np.sqrt(variance * np.diagonal(inverses, 0, 1, 2)), 1e-8)


def test_standard_errors_are_the_spread_over_repeated_noise():
    truth = support.planted((9, 30, 31), 2)
    exact, rng = support.with_gaps(support.cp_array(truth), 0.3), np.random.default_rng(1)
    model = npqn.cp(X := exact + 0.1 * rng.standard_normal(exact.shape), 2)
    rows = [model.transform(exact + 0.1 * rng.standard_normal(X.shape)) for _ in range(100)]
    ratios = np.std(rows, axis=0) / diagnostics.standard_errors(X, model)[0]
    assert ratios.mean() == pytest.approx(1, abs=0.06)
    scaled = [model.factors[0] * -model.weights, -model.factors[1], model.factors[2]]
    assert_close(
        diagnostics.standard_errors(X, scaled)[0],
        diagnostics.standard_errors(X, model)[0] * model.weights,
        1e-9,
    )


def test_the_plot_draws_the_errors_as_bands():
    X = support.collinear()
    model = npqn.cp(X, 3)
    errors = diagnostics.standard_errors(X, model)
    figure = npqn.plot.factors(model, errors)
    heights = figure.axes[1].collections[2].get_paths()[0].vertices[:, 1]
    assert heights.max() == pytest.approx((model.factors[1] + 2 * errors[1])[:, 2].max())
    plt.close(figure)
    with pytest.raises(ValueError, match="errors must have the factors' shapes"):
        npqn.plot.factors(model, errors[:2])


@pytest.mark.parametrize(
    ("load", "rank", "nonnegative", "rise"),
    [
        (support.amino, 3, True, 0.001),
        (support.dorrit, 4, True, 0.001),
        (support.sugar, 4, True, 0.001),
        (support.sugar, 4, False, 0.001),
        (support.port_survey, 6, True, 0.001),
        (support.bread, 2, False, 0.02),
        (support.covid, 4, False, 0.02),
    ],
)
def test_the_automatic_ridge_hardly_moves_a_sound_fit(load, rank, nonnegative, rise):
    starts = 6 if load is support.covid else 1  # with a ridge it has two minima
    plain, ridged = (
        npqn.cp(load(), rank, nonnegative=nonnegative, ridge=ridge, n_starts=starts)
        for ridge in (0, "auto")
    )
    assert 0 < ridged.relative_error / plain.relative_error - 1 < rise
    assert ridged.weights[-1] > 0.8 * plain.weights[-1]


def test_the_automatic_ridge_bounds_a_degenerate_fit():
    model = npqn.cp(support.covid(), 3, ridge="auto")
    assert model.converged
    assert 0 < model.weights[-1] < model.weights[0] < np.linalg.norm(support.covid())


def test_the_automatic_ridge_is_a_number_that_follows_the_unit():
    X = support.collinear()
    model, other = (npqn.cp(X * unit, 3, ridge="auto") for unit in (1, 1e-90))
    assert other.ridge == pytest.approx(model.ridge * 1e-120, rel=1e-3, abs=0)
    np.testing.assert_array_equal(npqn.cp(X, 3, ridge=model.ridge).weights, model.weights)
    assert npqn.cp(0 * X, 2, ridge="auto").ridge == 0
    with pytest.raises(ValueError, match="ridge must be a number or 'auto'"):
        npqn.cp(X, 3, ridge="noise")


def test_the_automatic_ridge_keeps_a_weak_component():
    truth = support.planted((15, 16, 17), 3)
    X = support.cp_array([a / np.linalg.norm(a, axis=0) for a in truth], [60, 50, 25])
    X += np.random.default_rng(0).standard_normal(X.shape)
    assert npqn.cp(X, 3, ridge="auto").weights[-1] > 0.85 * npqn.cp(X, 3).weights[-1]
