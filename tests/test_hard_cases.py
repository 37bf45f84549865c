"""Extreme magnitudes, poor starts, ties and uneven grids."""

import numpy as np
import pytest
import scipy.sparse

import npqn
from npqn.constraints import Smooth

import support
from support import assert_close


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_listed_entries_of_any_magnitude(unit):
    X = support.cp_array(support.planted((6, 5, 4), 2, 0, "random")) + 0.01
    plain = npqn.cp(scipy.sparse.coo_array(X), 2, mask="listed")
    scaled = npqn.cp(scipy.sparse.coo_array(X * unit), 2, mask="listed")
    assert_close(scaled.to_array() / unit, plain.to_array(), 1e-5)


@pytest.mark.parametrize("unit", [1e-315, 1e300])
@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("model", [npqn.cp, npqn.tucker, npqn.parafac2])
def test_new_samples_of_any_magnitude(model, missing, unit):
    truth = support.cp_array(support.planted((8, 9, 10), 2, 0, "random"))
    X = support.with_gaps(truth, missing) * unit
    result = model(X, 2)
    assert_close(result.transform(X), result.factors[0], 1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_tucker_with_a_gap_recovers_from_a_random_start(seed):
    X = npqn.datasets.tucker_tensor((5, 5, 5), (1, 1, 1), rng=seed)
    X[0, 0, 0] = np.nan
    assert npqn.tucker(X, 1, init="random", rng=seed).relative_error < 1e-6


@pytest.mark.parametrize("init", ["svd", "random"])
@pytest.mark.parametrize("seed", range(4))
def test_nonnegative_parafac2_recovers_from_a_named_start(init, seed):
    rng = np.random.default_rng(seed)
    A, B, C = rng.random((10, 3)) + 0.1, rng.random((3, 3)) + np.eye(3), rng.random((30, 3))
    slices = [np.linalg.qr(rng.normal(size=(15, 3))).Q @ B * a @ C.T for a in A]
    assert npqn.parafac2(slices, 3, nonnegative=True, init=init).relative_error < 1e-6


@pytest.mark.parametrize("model", [npqn.cp, npqn.tucker, npqn.parafac2])
def test_a_fit_with_gaps_resumes_where_it_ended(model):
    X = support.with_gaps(np.abs(support.collinear()), 0.3)
    done = model(X, 2)
    again = model(X, 2, init=done, tol=1e-6)
    assert (again.n_iter, again.relative_error) == (0, pytest.approx(done.relative_error))


@pytest.mark.parametrize("share", [0.4, 0.7])
def test_hubers_width_comes_from_the_entries_that_are_not_zero(share):
    rng = np.random.default_rng(0)
    factors = [rng.gamma(2, 1, (20, 3)) * (rng.random((20, 3)) < share) for _ in range(3)]
    truth = support.cp_array(factors)
    X = truth + 0.05 * rng.normal(size=truth.shape) * (truth > 0)
    result = npqn.cp(X, 3, loss="huber")
    assert result.converged
    assert result.loss.delta == pytest.approx(1.345 * 0.05, rel=0.2)


@pytest.mark.parametrize("storage", [np.asarray, scipy.sparse.coo_array])
@pytest.mark.parametrize("loss", ["poisson", "bernoulli"])
@pytest.mark.filterwarnings("ignore:The model explains")
def test_counts_in_a_slice_that_had_none_do_not_move_the_scores(loss, storage):
    rng = np.random.default_rng(0)
    X = rng.poisson(support.cp_array([rng.gamma(1, 0.7, (n, 2)) for n in (20, 15, 10)]))
    X = X if loss == "poisson" else X.clip(max=1)
    X[:, 5] = 0
    model, new = npqn.cp(X, 2, loss=loss, ridge=0.01), X[:3].copy()
    new[:, 5] = X.max()
    assert_close(model.transform(storage(new)), model.factors[0][:3], 1e-4)


DAYS = np.array([0, 1, 2, 3, 5, 7, 14, 28, 56, 90])


@pytest.mark.parametrize("labels", [DAYS, -0.1 * DAYS, np.datetime64("2020-01-01") + DAYS])
@pytest.mark.parametrize("others", [[], ["unimodal"]])
def test_smooth_follows_uneven_labels(labels, others):
    def fitted(values):
        X = npqn.LabeledTensor(values, None, [None, labels, None])
        return npqn.cp(X, 1, constraints={1: [Smooth(10), *others]})

    line = np.einsum("i,j,k", np.arange(1.0, 6), 1 + DAYS / 30, np.arange(1.0, 5))
    assert fitted(line).relative_error < 1e-7
    result = fitted(X := line**2)
    spacings = np.diff(DAYS) / np.diff(DAYS).mean()
    turns = np.diff(np.diff(result.factors[1][:, 0]) / spacings)
    roughness = np.sum(turns**2 / ((spacings[1:] + spacings[:-1]) / 2))
    misfit = np.sum((X - result.to_array()) ** 2) / 2
    assert result.converged
    assert result.objective == pytest.approx(
        misfit + 5 * result.weights[0] ** 2 * roughness
    )


def test_even_labels_change_nothing_for_smooth():
    X = support.collinear()
    labelled = npqn.LabeledTensor(X, None, [None, 250 + 2.5 * np.arange(X.shape[1]), None])
    fits = [npqn.cp(each, 2, constraints={1: Smooth(3)}) for each in (X, labelled)]
    assert fits[0].objective == fits[1].objective
