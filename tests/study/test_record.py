"""A model keeps the preparation and the metadata of its data."""

import dataclasses
import json
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr

import npqn
from npqn import prepare
from npqn.diagnostics import peak_scores

import support
from support import assert_close

RNG = np.random.default_rng(0)
FACTORS = [RNG.random((n, 2)) * RNG.lognormal(0, 1, (n, 1)) for n in (9, 7, 6)]
DAYS = np.arange("2020-01-01", "2020-01-07", dtype="datetime64[D]").astype("M8[ns]")
ARRAY = xr.DataArray(
    support.cp_array(FACTORS),
    {"sample": list("abcdefghi"), "nm": np.arange(7) / 10, "day": DAYS},
).assign_coords(site=("sample", list("xyxyxyxy=")), weights=("day", np.arange(6.0)))
TRAINING, NEW, BLANK = ARRAY[:6], ARRAY[6:], ARRAY[0] / 7
FITS = {
    "cp": partial(npqn.cp, rank=2, n_starts=2, tol=1e-12),
    "tucker": partial(npqn.tucker, ranks=2),
    "partial": partial(npqn.hosvd, ranks=2, modes=[2, 1]),
    "nonnegative": partial(npqn.tucker, ranks=2, nonnegative=True),
    "parafac2": partial(npqn.parafac2, rank=1),
}


def rms(array, dim):
    return np.sqrt((array**2).mean([d for d in array.dims if d != dim]))


def every_step():
    X = prepare.scale(prepare.subtract(TRAINING, BLANK), "nm")
    X = prepare.select(X, nm=[0.5, 0.1, 0.2, 0.3], day=slice("2020-01-02", None))
    X = prepare.center(prepare.drop(X, sample="b"), "sample")
    return prepare.scale(prepare.center(X, "day"), "sample")


@pytest.mark.parametrize("blank", [None, NEW / 3], ids=["shared", "own"])
def test_new_samples_get_the_training_data_s_means_and_scales(blank):
    def cut(array):
        scaled = array / rms(TRAINING - BLANK, "nm")
        return scaled.sel(nm=[0.5, 0.1, 0.2, 0.3])[..., 1:]

    wanted = cut(NEW - (BLANK if blank is None else blank))
    wanted = wanted - cut(TRAINING - BLANK).drop_sel(sample="b").mean("sample")
    wanted = wanted - wanted.mean("day")
    wanted = (wanted / rms(wanted, "sample")).values
    model, given = npqn.cp(every_step(), 1), {} if blank is None else {"blank": blank}
    before = NEW.copy()
    for raw in NEW, NEW[:, ::-1].transpose("day", "sample", "nm"):
        assert_close(model.prepare(raw, **given).values, wanted)
    xr.testing.assert_identical(NEW, before)
    if blank is None:
        assert_close(model.prepare(NEW[1]).values, wanted[[1]])


@pytest.mark.parametrize("fit", FITS)
def test_unscaled_undoes_every_scale(fit):
    X = prepare.scale(prepare.scale(prepare.scale(ARRAY, 0), 1), 2)
    X = prepare.scale(prepare.select(X, sample=list("hcafe"), nm=slice(0.1, None)), 0)
    raw = ARRAY.sel(sample=list("hcafe"))[:, 1:].values
    model = FITS[fit](X)
    unscaled = model.unscaled()
    assert_close(unscaled.to_array(), model.to_array() * raw / X.values)
    assert_close(unscaled.unscaled().to_array(), unscaled.to_array())
    assert_close(unscaled.prepare(ARRAY).values, ARRAY[:, 1:].values)
    for factor in unscaled.factors:
        assert_close(np.linalg.norm(factor, axis=0), np.ones(factor.shape[1]))
    for ours, theirs in zip(unscaled.starts, model.starts, strict=True):
        assert_close(ours.to_array(), theirs.to_array() * raw / X.values)
    if fit == "tucker":
        rows = unscaled.core.reshape(2, -1)
        assert_close(rows @ rows.T, np.diag(np.linalg.svdvals(rows) ** 2))
        assert_close(unscaled.factors[1].T @ unscaled.factors[1], np.eye(2))


@pytest.mark.parametrize("unit", [1, 1e200, 1e-200])
@pytest.mark.parametrize("mode", range(3))
def test_peak_scores_are_exported_in_the_measured_unit(mode, unit, tmp_path):
    model = FITS["cp"](prepare.scale(ARRAY * unit, mode))
    model.save(tmp_path / "model.mat")
    found = scipy.io.loadmat(tmp_path / "model.mat")["peak_scores"] / unit
    truth = FACTORS[0] * FACTORS[1].max(0) * FACTORS[2].max(0)
    assert_close(found[:, found[0].argsort()], truth[:, truth[0].argsort()], 1e-5)
    assert_close(peak_scores(model.unscaled()) / unit, found)
    with pytest.warns(UserWarning, match="unscaled"):
        peak_scores(model)


@pytest.mark.parametrize("fit", ["cp", "tucker", "parafac2"])
def test_the_record_is_saved_and_pickled(fit, tmp_path):
    fitted = FITS[fit](prepare.scale(prepare.subtract(every_step(), np.zeros((4, 5))), 2))
    for model in fitted, fitted.unscaled():
        model.save(tmp_path / "model.npz")
        for back in npqn.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model)):
            assert str(back.preparation) == str(model.preparation)
            np.testing.assert_equal(back.metadata, model.metadata)
            np.testing.assert_equal(back.prepare(NEW).values, model.prepare(NEW).values)
            assert_close(back.unscaled().to_array(), fitted.unscaled().to_array())


@pytest.mark.parametrize("fit", ["cp", "parafac2"])
def test_version_2_s_names_for_unnamed_modes_are_still_found(fit, tmp_path):
    """After the cut, the wavelengths alone would suggest the other mode."""
    dyes = npqn.datasets.dye_mixtures(6, 1)
    raw = npqn.LabeledTensor(dyes.values, None, dyes.labels)
    end = 400 if fit == "cp" else 540
    X, options = prepare.select(raw, {1: slice(300, end)}), {}
    if fit == "parafac2":  # which keeps the labels of its rows apart
        X, options = prepare.remove_scatter(X, emission=1), {"scatter": 15}
    FITS[fit](npqn.LabeledTensor(X.values, None, X.labels), rank=1).save(tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz") as file:
        arrays = dict(file)
    header = json.loads(arrays["npqn"].item())
    options["select"] = [["emission", f"300:{end}"]]
    del header["steps"], header["metadata"]
    arrays["npqn"] = json.dumps(header | {"version": 2, "preparation": options})
    np.savez(tmp_path / "a.npz", **arrays)
    npqn.load(tmp_path / "a.npz").save(tmp_path / "b.npz")
    np.testing.assert_equal(npqn.load(tmp_path / "b.npz").prepare(raw).values, X.values)


def test_centred_data_may_get_values_of_another_shape():
    X = dataclasses.replace(prepare.center(ARRAY.values, 0), values=FACTORS[1])
    assert_close(prepare.center(X, 0).values, FACTORS[1] - FACTORS[1].mean(0))


def test_the_record_reads_as_a_list():
    assert str(every_step().preparation).splitlines() == [
        "1. Subtracted a blank",
        "2. Scaled each slice of nm",
        "3. Kept nm 0.5, 0.1, 0.2, 0.3",
        "4. Kept day from 2020-01-02 to the end",
        "5. Left out sample b",
        "6. Centred across sample",
        "7. Centred across day",
        "8. Scaled each slice of sample",
    ]
    assert npqn.cp(ARRAY, 1).preparation == ()


@pytest.mark.parametrize("kind", ["cp", "parafac2"])
def test_a_scan_keeps_the_record(kind):
    X = prepare.scale(ARRAY, "sample")
    scan = npqn.scan_ranks(X, [1], model=kind, n_starts=1, n_splits=1)
    assert scan.results[1].preparation == X.preparation
    assert scan.results[1].metadata[0]["site"][-1] == "="


def test_new_slices_may_differ_in_height():
    X = prepare.scale(prepare.select(ARRAY.values, {1: slice(1, None)}), 2)
    model = npqn.parafac2(prepare.scale(X, 0), 1)
    slices = [ARRAY.values[0, :5], ARRAY.values[1]]
    found = model.prepare(slices)
    scales = np.sqrt(np.mean(ARRAY.values[:, 1:] ** 2, (0, 1)))
    wanted = [each[1:] / scales for each in slices]
    wanted = [each / np.sqrt(np.mean(each**2)) for each in wanted]
    assert_close(found.values[0, :4], wanted[0])
    assert_close(model.transform(found), model.transform(wanted))


def test_metadata_reaches_the_exports(tmp_path):
    wanted = ARRAY.sel(sample=list("ica")).isel(day=[0, 2, 3, 4, 5])
    X = prepare.drop(prepare.select(ARRAY, sample=list("ica")), day=DAYS[1])
    xr.testing.assert_identical(X.to_xarray(), wanted)
    model = npqn.cp(X, 1)
    dataset = model.to_xarray()
    xr.testing.assert_equal(dataset.coords.to_dataset(), wanted.coords.to_dataset())
    assert_close(dataset["weights_"].values, model.weights)
    for name in "a", "a", "a.xlsx", "a.mat":
        model.save(tmp_path / name)
    table = pd.read_csv(tmp_path / "a" / "metadata_0.csv")
    assert table.to_dict("list") == {"sample": list("ica"), "site": ["'=", "x", "x"]}
    sheet = pd.read_excel(tmp_path / "a.xlsx", "metadata_2", engine="openpyxl")
    assert sheet["weights"].tolist() == [0, 2, 3, 4, 5]
    name, values = scipy.io.loadmat(tmp_path / "a.mat")["metadata"][2, 0][0]
    assert (name.item(), values.ravel().tolist()) == ("weights", [0, 2, 3, 4, 5])
    assert list(npqn.cp(list(ARRAY), 1).metadata[2]) == ["weights"]
    assert list(npqn.parafac2(list(ARRAY), 1).metadata[2]) == ["weights"]


@pytest.mark.filterwarnings("ignore:Consolidated metadata|The data type")
@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_auxiliary_coordinates_are_read(name, tmp_path):
    wanted = ARRAY.assign_coords(checked=("nm", DAYS[[0, 1, 2, 3, 4, 5, 0]]))
    dataset = wanted.assign_coords(both=ARRAY[0].variable, one=1).to_dataset(name="X")
    (dataset.to_netcdf if name == "a.nc" else dataset.to_zarr)(tmp_path / name)
    xr.testing.assert_equal(npqn.read(tmp_path / name).to_xarray(), wanted)


def fitted(X):
    return npqn.cp(X, 1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fitted(ARRAY).prepare(NEW, blank=BLANK), "no step of the preparation"),
        (lambda: fitted(every_step()).prepare(NEW, blanks=BLANK), "blanks was given"),
        (lambda: fitted(prepare.subtract(NEW, NEW / 2)).prepare(NEW), "its own blank"),
        (lambda: fitted(every_step()).prepare(every_step()), "through subtract already"),
        (lambda: fitted(every_step()).prepare(np.ones((2, 3, 6))), "model's grid"),
        (lambda: fitted(every_step()).prepare(np.ones((2,) * 4)), "model has shape"),
        (
            lambda: dataclasses.replace(prepare.scale(NEW.values, 0), values=ARRAY.values),
            "has scaled 3 slices of mode 0",
        ),
        (lambda: npqn.LabeledTensor([[1]], metadata=[{"a": [1, 2]}, None]), "shape .1,."),
        (lambda: npqn.LabeledTensor([[1]], metadata=[{"a": [1]}] * 2), "'a' names both"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        call()
