import contextlib

import numpy as np
import pytest
import xarray as xr

import npqn
from npqn import prepare
from npqn.prepare._scatter import has_ridges

import support
from support import assert_close

RAW = npqn.datasets.dye_mixtures(6, 2)
GAPPY = support.with_gaps(np.random.default_rng(0).normal(3, 2, (5, 6, 7)), 0.2)


@pytest.mark.parametrize(
    "wanted",
    [
        {"emission": slice(300, 400)},
        {"emission": slice(301, None), "excitation": [260, 245]},
        {"sample": slice("mix 2", "mix 4")},
        {"sample": ["mix 6", "mix 1"]},
    ],
)
def test_select_and_drop_agree_with_xarray(wanted):
    array = RAW.to_xarray()
    kept = array.sel(wanted)
    xr.testing.assert_equal(prepare.select(RAW, **wanted).to_xarray(), kept)
    rest = array.drop_sel({dim: kept[dim] for dim in wanted})
    xr.testing.assert_equal(prepare.drop(array, wanted).to_xarray(), rest)


def test_a_blank_is_matched_by_its_dims_and_labels():
    array = RAW.to_xarray()
    X = array.isel(emission=slice(5, 20))
    one, each = array[0, ::-1].drop_vars("sample").T, array[::-1] / 3
    for blank in one, each:
        assert_close(prepare.subtract(X, blank).values, (X - blank).values)
    with pytest.raises(ValueError, match="no slices for emission 280"):
        prepare.subtract(array, X)


@pytest.mark.parametrize("mode", range(3))
def test_centring_and_scaling_skip_gaps(mode):
    others = tuple({0, 1, 2} - {mode})
    centred, scaled = prepare.center(GAPPY, mode).values, prepare.scale(GAPPY * 1e200, mode)
    np.testing.assert_allclose(centred, GAPPY - np.nanmean(GAPPY, mode, keepdims=True))
    wanted = GAPPY / np.sqrt(np.nanmean(GAPPY**2, others, keepdims=True))
    np.testing.assert_allclose(scaled.values, wanted)


@pytest.mark.parametrize("below", ["zero", "missing"])
@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("modes", [(0, 1, 2), (0, 2, 1)])
def test_scatter_is_removed_where_the_formula_puts_it(modes, named, below):
    _, em, ex = RAW.labels
    wanted = RAW.values.copy()
    wanted[:, em[:, None] < ex] = 0 if below == "zero" else np.nan
    wanted[:, support.scatter(em, ex, (12, 7, 12, 7))] = np.nan
    dims, labels = ([each[n] for n in modes] for each in (RAW.dims, RAW.labels))
    X = npqn.LabeledTensor(RAW.values.transpose(modes), dims if named else None, labels)
    before = X.values.copy()
    guess = f"mode {modes.index(1)} .280 to 556 nm. is taken as emission"
    with contextlib.nullcontext() if named else pytest.warns(UserWarning, match=guess):
        found = prepare.remove_scatter(X, width=12, raman_width=7, below=below)
    np.testing.assert_array_equal(found.values, wanted.transpose(modes))
    np.testing.assert_array_equal(X.values, before)
    assert has_ridges(X)
    assert not has_ridges(found)
    assert not has_ridges(X, ~np.isnan(found.values))


def test_emission_is_settled_before_anything_is_cut():
    X = prepare.select(npqn.LabeledTensor(RAW.values, None, RAW.labels), {1: slice(0, 400)})
    X = prepare.drop(X, {0: "mix 1"})
    wanted = prepare.remove_scatter(X, emission=1, excitation=2)
    with pytest.warns(UserWarning, match="mode 1 .* as emission"):
        np.testing.assert_array_equal(prepare.remove_scatter(X).values, wanted.values)


def test_a_guess_that_the_signal_contradicts_is_refused():
    X = prepare.select(RAW, emission=slice(0, 400))
    with pytest.raises(ValueError, match="not clear which mode is emission"):
        prepare.remove_scatter(npqn.LabeledTensor(X.values, None, X.labels))


@pytest.mark.parametrize("count", [7, 3001])
def test_rounding_is_not_scaled_up(count):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((count, 5, 4))
    X[:, 0] = 0.1
    X[:, 1] = rng.choice([0.3, 0.1 + 0.2], (count, 4))
    X[:, 2] = 1e3 + rng.random((count, 1)) + rng.random(4)  # gone after two centrings
    X[:, 3] *= 1e-30
    X[:, 4] += 1e9
    once = prepare.center(X, 0)
    for Y, wanted in (once, [0, 0, 1, 1, 1]), (prepare.center(once, 2), [0, 0, 0, 1, 1]):
        found = np.mean(prepare.scale(Y, 1).values ** 2, (0, 2))
        np.testing.assert_allclose(found, wanted)
    assert not prepare.scale(prepare.subtract(X[:, 1], [0.3] * 4), 0).values.any()


@pytest.mark.parametrize(
    ("labels", "wanted", "places"),
    [
        (list("bacab"), ["a", "c", "a"], [1, 3, 2]),
        (np.float32([0.3, 0.1, 0.2, np.nan, 0]), [0.1, "0.3", 0], [1, 0, 4]),
        ([2**60 + 1, 2**60, 1, 2, 3], [2**60, 3], [1, 4]),
        ([5, 4, 3, 2, 1], np.array([1.0, 4.0]), [4, 1]),
        (np.arange(5).astype("M8[D]").astype("M8[ns]"), ["1970-01-03"], [2]),
        (np.arange(5).astype("m8[h]"), [np.timedelta64(180, "m")], [3]),
        (list("abcde"), [], []),
    ],
)
def test_a_list_finds_labels_of_every_kind(labels, wanted, places):
    X = npqn.LabeledTensor(np.arange(5.0)[:, None], None, [labels, None])
    rest = prepare.drop(X, {0: wanted}).values.ravel()
    assert rest.tolist() == sorted({*range(5)} - {*places})
    if places:
        assert prepare.select(X, {0: wanted}).values.ravel().tolist() == places


def test_spectra_without_scatter_have_no_ridges():
    X, truth = support.dyes(4, 0.01, 0)
    assert not has_ridges(npqn.LabeledTensor(support.cp_array(truth), X.dims, X.labels))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: prepare.select(RAW, emission=slice(1, 2)), "nothing of emission"),
        (lambda: prepare.drop(RAW, sample=["mix 9"]), "no label 'mix 9'"),
        (lambda: prepare.select(RAW, colour=[1]), "colour"),
        (lambda: prepare.remove_scatter(GAPPY), "wavelengths in nm"),
        (lambda: prepare.remove_scatter(RAW, width=-1), "width"),
        (lambda: prepare.subtract(GAPPY, np.ones((6, 6))), "6 slices of mode_2"),
        (lambda: prepare.scale(np.full((2, 2), np.inf), 0), "must be finite"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
