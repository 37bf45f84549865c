import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse

import npqn
from npqn import diagnostics
from npqn._cli import main

import support
from support import assert_close


def noisy(shape=(30, 12, 10), rank=2, seed=0):
    truth = [a**2 + 0.02 for a in support.planted(shape, rank, seed, "random")]
    X = support.cp_array(truth)
    noise = np.random.default_rng(seed + 100).standard_normal(shape)
    return X + 0.1 * X.std() * noise, truth


@pytest.mark.parametrize("kind", ["plain", "nonnegative", "gaps", "weights", "poisson"])
def test_the_bands_cover_the_truth_as_often_as_they_say(kind):
    covered = []
    for seed in range(4):
        (X, truth), rng, mask = noisy(seed=seed), np.random.default_rng(seed + 200), None
        exact, options = support.cp_array(truth), {"nonnegative": kind == "nonnegative"}
        if kind == "gaps":
            X = support.with_gaps(X, 0.3, seed + 300)
        elif kind == "weights":
            mask = rng.lognormal(0, 1, X.shape)
            X = exact + (X - exact) / np.sqrt(mask)
        elif kind == "poisson":
            X, options = rng.poisson(30 * exact), {"loss": "poisson"}
        model = diagnostics.align(npqn.cp(X, 2, mask=mask, **options), truth)
        bands = diagnostics.bootstrap(X, model, 100, mask=mask)
        units = np.vstack([a / np.linalg.norm(a, axis=0) for a in truth])
        covered.append(
            (np.vstack(bands.lower) <= units) & (units <= np.vstack(bands.upper))
        )
    scores, loadings = np.split(np.array(covered), [30], axis=1)
    assert 0.86 < scores.mean() < 0.985
    assert 0.86 < loadings.mean() < 0.985


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"nonnegative": True, "ridge": 0.5},
        {"constraints": {1: npqn.constraints.Smooth(3), 2: "unimodal"}},
        {"constraints": {0: npqn.constraints.Sparse(0.02)}, "nonnegative": True},
        {"loss": npqn.losses.Huber(0.01)},
        {"fixed": [2]},
    ],
)
def test_the_errors_are_those_of_a_plain_loop(options):
    X, truth = noisy()
    X[:, 3:6, 2] = np.nan
    model = npqn.cp(X, 2, init=truth, **options)
    bands, refits = diagnostics.bootstrap(X, model, 12, rng=5), []
    for drawn in np.random.default_rng(5).integers(30, size=(12, 30)):
        start = model.weights, [model.factors[0][drawn], *model.factors[1:]]
        refit = npqn.cp(X[drawn], 2, init=start, tol=1e-6, **options)
        others = [np.ones((1, 2)), *model.factors[1:]]
        refits.append(np.vstack(diagnostics.align(refit, others).factors[1:]))
    assert_close(np.vstack(bands.errors[1:]), np.std(refits, axis=0, ddof=1), 0.1)


def test_the_bands_depend_on_neither_the_unit_nor_the_order_of_the_data():
    X, dims = noisy()[0], ("sample", "a", "b")
    names = np.array([f"s{n}" for n in range(30)])
    labeled = npqn.LabeledTensor(X, dims, [names, None, None])
    bands = diagnostics.bootstrap(labeled, model := npqn.cp(labeled, 2), 20)
    turned = npqn.LabeledTensor(X[::-1].T, dims[::-1], [None, None, names[::-1]])
    for other in (
        diagnostics.bootstrap(turned, model, 20, mode="sample"),
        diagnostics.bootstrap(1e170 * X, npqn.cp(1e170 * X, 2), 20),
    ):
        assert_close(np.vstack(other.upper), np.vstack(bands.upper), 1e-3)
    narrow = diagnostics.bootstrap(labeled, model, 20, level=0.5)
    assert (narrow.upper[1] < bands.upper[1]).all()


def test_bands_that_mislead_are_warned_of():
    X = noisy()[0]
    mask = np.random.default_rng(0).random(X.shape) < 0.9
    spoilt = np.where(mask, X, 0)
    named = npqn.LabeledTensor(X.transpose(1, 0, 2), ("time", "sample", "b"))
    for data, model, cause in [
        (spoilt, npqn.cp(spoilt, 2, mask=mask), "not the best fit"),
        (X[:, :, 0], npqn.cp(X[:, :, 0], 2), "not unique"),
        (X[:6], npqn.cp(X[:6], 2), "6 samples are few"),
        (named, npqn.cp(named, 2), "mode='sample'"),
    ]:
        with pytest.warns(UserWarning, match=cause):
            diagnostics.bootstrap(data, model, 20)


def test_what_cannot_be_resampled_is_refused():
    model = npqn.cp(X := noisy()[0], 2)
    with pytest.warns(npqn.DegeneracyWarning):
        dead = npqn.cp(X, 3, ridge=1)
    for arguments, options, cause in [
        ((X, npqn.tucker(X, 2)), {}, "not a TuckerResult"),
        ((X, npqn.cp(X, 2, constraints={0: "orthogonal"})), {}, "'orthogonal' ties them"),
        ((X, dead), {}, "no weight"),
        ((X[:2], npqn.cp(X[:2], 2)), {}, "more samples than components"),
        ((scipy.sparse.coo_array(X), model), {}, "bootstrap needs dense data"),
        ((X[1:], model), {}, "the model has shape"),
        ((X, model, 1), {}, "n must"),
        ((X, model), {"level": 95}, "level must"),
    ]:
        with pytest.raises((TypeError, ValueError), match=cause):
            diagnostics.bootstrap(*arguments, **options)


def test_the_plot_draws_the_bands():
    model = npqn.cp(X := noisy()[0], 2)
    figure = npqn.plot.factors(model, bands := diagnostics.bootstrap(X, model, 20))
    plt.close(figure)
    heights = figure.axes[1].collections[1].get_paths()[0].vertices[:, 1]
    assert set(heights) == {*bands.lower[1][:, 1], *bands.upper[1][:, 1]}


def test_parafac2_has_bands_but_for_its_profiles():
    model = npqn.parafac2(support.chromatograms(0)[0], 3)
    figure = npqn.plot.factors(model, [np.full(a.shape, 0.01) for a in model.factors])
    plt.close(figure)
    assert [len(axes.collections) for axes in figure.axes] == [3, 0, 3]


def test_the_plot_undoes_the_scaling_of_lines_and_bands():
    X, truth = noisy()
    scaled = npqn.prepare.scale(X, 1)
    model = diagnostics.align(npqn.cp(scaled, 2), truth)
    figure = npqn.plot.factors(model, bands := diagnostics.bootstrap(scaled, model, 20))
    plt.close(figure)
    line, band = figure.axes[1].lines[0].get_ydata(), figure.axes[1].collections[0]
    assert_close(line, truth[1][:, 0] / np.linalg.norm(truth[1][:, 0]), 0.03)
    upper = bands.upper[1][:, 0] * line / model.factors[1][:, 0]
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(upper.max())


@pytest.mark.parametrize(
    ("line", "refusal"),
    [
        ("cp --rank 2 --report r.html --plot r.png", ""),
        ("ranks --max-rank 2 --n-starts 1 --report r.html", ""),
        ("cp --rank 2", "needs --plot or --report"),
        ("ranks --max-rank 2 --plot r.png", "needs --report"),
        ("ranks --max-rank 2 --model parafac2 --report r.html", "for CP models"),
    ],
)
def test_the_command_draws_the_bands(line, refusal, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", noisy()[0])
    assert main([*line.split(), "x.npy", "--bootstrap", "20"]) == (2 if refusal else 0)
    if refusal:
        assert refusal in capsys.readouterr().err
    else:
        assert "95% bootstrap intervals from 20" in (tmp_path / "r.html").read_text("utf-8")
