"""Samples that a model was not fitted to, and may not explain."""

import numpy as np
import pytest
import scipy.sparse

import npqn

import support
from support import assert_close

RNG = np.random.default_rng(0)
EMISSION = np.exp(-0.5 * ((np.arange(40)[:, None] - [12, 26, 18]) / 5) ** 2)
EXCITATION = np.exp(-0.5 * ((np.arange(20)[:, None] - [5, 14, 8]) / 3) ** 2)


def measured(amounts, seed):
    X = support.cp_array([np.asarray(amounts, float), EMISSION, EXCITATION])
    return X * np.random.default_rng(seed).normal(1, 0.01, X.shape) + (
        np.random.default_rng(seed + 1).normal(0, 0.002, X.shape)
    )


OLD, NEW = RNG.uniform(0.1, 1, (2, 10, 3))
OLD[:, 2] = 0


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("model", [npqn.cp, npqn.tucker, npqn.parafac2])
def test_only_a_sample_with_an_unknown_compound_gets_a_warning(model, missing):
    result = model(support.with_gaps(measured(OLD, 0), missing), 2)
    blank, strong, other = [0, 0, 0], [50, 30, 0], [0.5, 0.5, 0.5]
    result.transform(support.with_gaps(measured([blank, strong, OLD[0]], 2), missing))
    with pytest.warns(UserWarning, match="explains slice 1 .*far worse"):
        result.transform(support.with_gaps(measured([strong, other, blank], 2), missing))


@pytest.mark.parametrize(
    ("options", "store"),
    [
        ({}, np.asarray),
        ({}, scipy.sparse.coo_array),
        ({}, lambda X: X[:1]),
        ({"nonnegative": True, "ridge": 1e-4}, lambda X: support.with_gaps(X, 0.3)),
        ({"loss": "huber"}, np.asarray),
        ({"loss": "poisson"}, np.abs),
    ],
)
def test_an_extra_component_takes_up_an_unknown_compound(options, store):
    model = npqn.cp(np.abs(measured(OLD, 0)), 2, **options)
    calibration = np.linalg.lstsq(model.factors[0], OLD[:, :2])[0]
    X = store(measured(NEW, 2))
    with pytest.warns(UserWarning, match="Try extra=1"):
        plain = model.transform(X) @ calibration
    found = model.transform(X, extra=1) @ calibration
    assert np.abs(found - NEW[: len(found), :2]).max() < 0.02
    assert np.abs(plain - NEW[: len(found), :2]).max() > 0.1


def test_dorrits_hydroquinone_is_found_beside_dopa():
    X = npqn.read(support.data_file("dorrit.mat"), variable="EEM")
    Y = npqn.read(support.data_file("dorrit.mat"), variable="Y")
    amounts = Y.values[[Y.labels[0].tolist().index(name) for name in X.labels[0]]]
    X, known = npqn.prepare.remove_scatter(X).values, amounts[:, 3] == 0
    model = npqn.cp(X[known], 3, nonnegative=True, ridge="auto")
    column = np.corrcoef(amounts[known, 0], model.factors[0].T)[0, 1:].argmax()
    slope = np.linalg.lstsq(model.factors[0][:, [column]], amounts[known, 0])[0]
    with pytest.warns(UserWarning, match="far worse"):
        model.transform(X[~known])
    errors = model.transform(X[~known], extra=1)[:, column] * slope - amounts[~known, 0]
    assert np.sqrt(np.mean(errors**2)) < 2


def test_extra_is_refused_where_it_means_nothing():
    X = measured(OLD, 0)
    for model, words in [
        (npqn.tucker(X, 2), "not for Tucker"),
        (npqn.parafac2(X, 2), "not for PARAFAC2"),
        (npqn.cp(X[:, 9], 2), "order 3"),
    ]:
        with pytest.raises(ValueError, match=words):
            model.transform(X if len(model.shape) == 3 else X[:, 9], extra=1)


@pytest.mark.parametrize("seed", range(6, 10))
def test_parafac2_gives_its_own_slices_their_own_scores(seed):
    rng = np.random.default_rng(seed)
    A, B, C = rng.uniform(0.2, 2, (8, 2)), np.eye(2) + 0.2, rng.gamma(1, 1, (10, 2))
    slices = [np.linalg.qr(rng.normal(size=(6, 2))).Q @ B * a @ C.T for a in A]
    slices = [each + rng.normal(0, 0.02, each.shape) for each in slices]
    model = npqn.parafac2(slices, 2, nonnegative=(), init="random", rng=seed, ridge=1e-3)
    assert_close(model.transform(slices[::-2]), model.factors[0][::-2], 1e-4)
