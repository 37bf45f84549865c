import warnings

import numpy as np
import pytest
import scipy.sparse

import npqn
from npqn import diagnostics

import support
from support import assert_close


@pytest.mark.parametrize(("share", "least"), [(0.02, 10), (0.01, 6)])
def test_exact_tensors_are_recovered_from_few_entries_or_called_unsound(share, least):
    recovered = 0
    for seed in range(10):
        truth = support.planted((100,) * 3, 5, seed)
        with warnings.catch_warnings(record=True, action="always") as seen:
            result = npqn.cp(
                support.listed(truth, int(share * 1e6), seed), 5, mask="listed"
            )
        right = diagnostics.factor_match_score(result, truth) > 1 - 1e-9
        assert right == (not seen)
        recovered += right
    assert recovered >= least


@pytest.mark.parametrize("seed", range(4))
def test_a_fit_to_too_few_entries_is_never_called_sound(seed):
    X = support.listed(support.planted((40,) * 3, 4, seed), 700, seed)
    with pytest.warns((npqn.DegeneracyWarning, npqn.ConvergenceWarning)):
        assert not npqn.cp(X, 4, mask="listed").converged


@pytest.mark.parametrize(
    "options", [{}, {"nonnegative": True}, {"ridge": 0.1}, {"ridge": "auto", "n_starts": 2}]
)
@pytest.mark.parametrize("shape", [(12, 13, 14), (30, 40), (6, 7, 8, 5)])
def test_listed_entries_are_fitted_as_an_array_with_nan_is(shape, options):
    rng = np.random.default_rng(0)
    X = support.cp_array(support.planted(shape, 2, 0, "random")) + 0.01 * rng.normal(
        size=shape
    )
    X = support.with_gaps(X.clip(0.05) - 0.05, 0.5)
    places = np.nonzero(~np.isnan(X))
    assert (X[places] == 0).any()
    listed = npqn.LabeledTensor(
        scipy.sparse.coo_array((X[places], places), shape), listed=True
    )
    found = npqn.cp(listed, 2, **options)
    wanted = npqn.cp(X, 2, **options | {"ridge": found.ridge})
    assert_close(found.to_array(), wanted.to_array(), 1e-4)
    assert found.relative_error == pytest.approx(
        support.relative_error(X, found.to_array())
    )
    assert_close(found.transform(listed), found.factors[0], 1e-4)


def test_a_long_table_too_large_to_fill_keeps_its_gaps(tmp_path, monkeypatch):
    truth = support.planted((60, 50, 40), 2)
    X = support.listed(truth, 4000)
    lines = (
        f"{i},{j},{k},{x!r}" for i, j, k, x in zip(*X.coords, X.data.tolist(), strict=True)
    )
    (tmp_path / "a.csv").write_text("\n".join(["user,item,day,rating", *lines]))
    monkeypatch.setattr("npqn._core.machine.memory", lambda: 900_000)
    found = npqn.read(tmp_path / "a.csv")
    monkeypatch.undo()
    assert (found.listed, found.dims) == (True, ("user", "item", "day"))
    assert_close(npqn.cp(found, 2).to_array(), support.cp_array(truth), 1e-8)
    with pytest.raises(ValueError, match="listed"):
        npqn.tucker(found, 2)


def test_a_scan_holds_listed_entries_out(tmp_path):
    X = support.listed(support.planted((30, 31, 32), 2), 4000)
    X.data += 0.1 * np.random.default_rng(0).normal(size=4000)
    scan = npqn.scan_ranks(X, [1, 2, 3], mask="listed", n_starts=1)
    assert scan.suggested == 2
    assert scan.table[1]["held_out_loss"] == pytest.approx(0.005, rel=0.25)
    npqn.report(tmp_path / "a.html", X, scan, mask="listed")


@pytest.mark.parametrize(
    "fit",
    [
        npqn.cp,
        npqn.tucker,
        lambda X, rank: npqn.parafac2(X, rank, nonnegative=False),
        lambda X, rank: npqn.hosvd(X, rank, modes=[2, 0]),
    ],
)
def test_at_gives_the_models_entries(fit):
    X = npqn.datasets.add_noise(support.cp_array(support.planted((12, 14, 13), 2)), 1)
    result = fit(X, 2)
    places = np.random.default_rng(0).integers(np.negative(X.shape), X.shape, (20_000, 3))
    assert_close(result.at(places), result.to_array()[tuple(places.T)])
    assert result.objective == pytest.approx(np.sum((X - result.to_array()) ** 2) / 2)
    assert result.at(np.empty((0, 3), int)).shape == (0,)
    for wrong, error in (
        ([[0, 14, 0]], IndexError),
        ([0, 0, 0], ValueError),
        ([[0.5, 0, 0]], TypeError),
    ):
        with pytest.raises(error, match="indices"):
            result.at(wrong)


def test_listed_needs_sparse_data():
    with pytest.raises(ValueError, match="for sparse data"):
        npqn.cp(np.ones((3, 3)), 1, mask="listed")


def test_a_model_remembers_that_its_entries_were_listed(tmp_path):
    X = support.listed(support.planted((20, 21, 22), 2), 2000)
    npqn.cp(X, 2, mask="listed").save(tmp_path / "model.npz")
    model = npqn.load(tmp_path / "model.npz")
    assert_close(model.transform(X), model.factors[0], 1e-7)
    assert npqn.diagnostics.residual_sums(X, model).max() < 1e-9
    assert npqn.diagnostics.standard_errors(X, model)[0].max() < 1e-7
    assert npqn.diagnostics.core_consistency(X, model) == pytest.approx(100)
