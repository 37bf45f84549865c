"""Saved models, exports, other libraries' objects, and plots."""

import csv
import dataclasses
import json
import os
import pickle

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
import pyttb
import scipy.io
import tensorly
import tlviz
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import npqn

import support
from support import assert_close

NAMES = ["=1+1", r"$\frac$", "_under", "-x", "µ\a"]
DATA = xr.DataArray(
    support.collinear((5, 6, 4), 2, 0.3),
    {"$a_$": NAMES, "=nm": np.linspace(300, -200, 6)},
    ["$a_$", "=nm", "component"],
)
FITS = {
    "cp": lambda: npqn.cp(abs(DATA), 2, nonnegative=[2], ridge=1e-3, n_starts=2),
    "unlabeled": lambda: npqn.cp(DATA.values, 1),
    "tucker": lambda: npqn.tucker(DATA, (2, 3, 2)),
    "partial": lambda: npqn.hosvd(DATA, 2, modes=(2, 1)),
}


@pytest.fixture(params=FITS)
def model(request):
    yield FITS[request.param]()
    plt.close("all")


def test_a_saved_or_pickled_model_comes_back_whole(model, tmp_path):
    model.save(tmp_path / "model.NPZ")
    for back in npqn.load(tmp_path / "model.NPZ"), pickle.loads(pickle.dumps(model)):
        np.testing.assert_equal(dataclasses.asdict(back), dataclasses.asdict(model))
        assert (type(back), back.status, back.dims) == (
            type(model),
            model.status,
            model.dims,
        )
    assert [path.name for path in tmp_path.iterdir()] == ["model.NPZ"]


@pytest.mark.parametrize("kind", ["cp", "tucker"])
def test_files_of_format_1_still_open(kind):
    """They hold fits of the outer product of (1, 2), (1, 2, 3) and (3, 4)."""
    model = npqn.load(support.ROOT / "tests" / "io" / f"{kind}_format_1.npz")
    X = np.einsum("i,j,k", [1, 2], [1, 2, 3], [3, 4])
    assert_close(model.to_array(), X)
    assert_close(model.transform(X), model.factors[0])
    assert model.converged
    assert model.dims == ("sample", "nm", "day")
    assert [list(model.labels[0]), list(model.labels[1]), model.labels[2]] == [
        ["a", "b"],
        [250, 260, 270],
        None,
    ]


def test_newer_and_damaged_files_are_refused(tmp_path):
    FITS["cp"]().save(path := tmp_path / "model.npz")
    whole = path.read_bytes()
    with np.load(path) as file:
        arrays = dict(file)
    newer = json.dumps(json.loads(arrays["npqn"].item()) | {"version": 99})
    for changed, cause in [
        (arrays | {"npqn": newer}, "version 99.*upgrade npqn"),
        (arrays | {"weights": np.ones(3)}, "do not fit together"),
        (arrays | {"labels_0": np.ones(3)}, "labels"),
        (arrays | {"weights": np.full(2, np.nan)}, "not finite"),
        ({k: v for k, v in arrays.items() if k != "factor_1"}, "factor_1"),
        ({"X": DATA.values}, "use npqn.read"),
    ]:
        np.savez(path, **changed)
        with pytest.raises(npqn.FormatError, match=cause):
            npqn.load(path)
    for content in whole[:-30], whole.replace(arrays["weights"].tobytes(), bytes(16)):
        path.write_bytes(content)
        with pytest.raises(npqn.FormatError, match=r"model\.npz"):
            npqn.load(path)


def test_matlab_exports_have_the_toolboxs_names(model, tmp_path):
    model.save(tmp_path / "model.mat")
    back = scipy.io.loadmat(tmp_path / "model.mat")
    factors = list(back["u"].flat)
    if "core" in back:
        assert_close(support.tucker_array(back["core"], factors), model.to_array())
    else:
        assert_close(support.cp_array(factors, back["lambda"][:, 0]), model.to_array())


@pytest.mark.parametrize("name", ["model.xlsx", "model"])
def test_tables_are_read_back_by_pandas(model, name, tmp_path):
    def table(sheet):
        if name == "model":
            return pd.read_csv(tmp_path / name / f"{sheet}.csv", index_col=0)
        return pd.read_excel(tmp_path / name, sheet, index_col=0, engine="openpyxl")

    FITS["cp"]().save(tmp_path / name)
    model.save(tmp_path / name)
    for mode, factor in zip(getattr(model, "modes", range(3)), model.factors, strict=True):
        assert_close(table(f"factor_{mode}").to_numpy(), factor)
    head = table("core" if hasattr(model, "core") else "weights")
    assert_close(head.iloc[:, -1].to_numpy(), model[0].ravel())
    if model.labels:
        assert list(table("factor_1").index) == [300, 200, 100, 0, -100, -200]
    if name == "model":
        tables = len(model.factors) + (2 if hasattr(model, "core") else 4)
        assert len(list((tmp_path / name).iterdir())) == tables


def test_labels_that_look_like_formulas_stay_text(tmp_path):
    model = FITS["cp"]()
    model.save(tmp_path / "model.xlsx")
    book = openpyxl.load_workbook(tmp_path / "model.xlsx")
    assert [cell.value for cell in book["factor_0"]["A"]][1:5] == NAMES[:4]
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    model.save(tmp_path / "model")
    assert list(pd.read_csv(tmp_path / "model" / "factor_0.csv").iloc[::3, 0]) == [
        "'=1+1",
        "'-x",
    ]


@pytest.mark.parametrize("name", ["model.npz", "model"])
def test_a_failed_write_leaves_what_was_there(name, tmp_path, monkeypatch):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def full(*_, **__):
        raise OSError("no space left")

    FITS["cp"]().save(tmp_path / name)
    before = contents()
    monkeypatch.setattr("numpy.savez", full)
    monkeypatch.setattr("csv.writer", full)
    with pytest.raises(OSError, match="no space"):
        FITS["tucker"]().save(tmp_path / name)
    assert contents() == before


def test_paths_that_will_not_do(tmp_path):
    (tmp_path / "notes.txt").touch()
    for path, cause in [
        (tmp_path, "holds notes.txt"),
        (tmp_path / "x.csv", "without a suffix"),
        (tmp_path / "no" / "x.npz", "does not exist"),
    ]:
        with pytest.raises((OSError, ValueError), match=cause):
            FITS["cp"]().save(path)


def test_other_libraries_take_our_models(model):
    array, dataset = model.to_array(), model.to_xarray()
    assert_close(model.to_tensorly().to_tensor(), array)
    assert_close(model.to_pyttb().full().data, array)
    product = xr.dot(
        *dataset.data_vars.values(),
        dim=[
            d
            for d in dataset.dims
            if d.startswith("component") and d not in (model.dims or ())
        ],
    )
    assert_close(
        product.transpose(*model.dims or ["mode_0", "mode_1", "mode_2"]).values, array
    )
    if model.dims:
        assert list(dataset["$a_$"].values) == NAMES
    if isinstance(model, npqn.CPResult):
        assert_close(tensorly.cp_to_tensor(model), array)
        assert_close(tlviz.utils.cp_to_tensor(model), array)
        assert_close(
            tlviz.utils.cp_to_tensor(tlviz.postprocessing.postprocess(model)), array
        )


@pytest.mark.parametrize("decompose", [npqn.cp, npqn.tucker])
def test_we_take_their_data_and_starts(decompose):
    ours = decompose(DATA.values, 2)
    for start in ours.to_tensorly(), ours.to_pyttb():
        back = decompose(pyttb.tensor(DATA.values), 2, init=start, max_iter=0, tol=0)
        assert_close(back.to_array(), ours.to_array())


def test_a_labelled_mask_is_matched_by_name():
    mask = np.random.default_rng(0).random((6, 5)) > 0.1
    named = xr.DataArray(mask, dims=["=nm", "$a_$"])
    assert_array_equal(
        npqn.cp(DATA, 2, mask=named).weights,
        npqn.cp(DATA, 2, mask=mask.T[:, :, None]).weights,
    )
    with pytest.warns(UserWarning, match="X and mask have different"):
        npqn.cp(DATA, 2, mask=named.assign_coords({"=nm": range(6)}))


@pytest.mark.filterwarnings("ignore:Glyph 7")
def test_plots_show_the_model_on_its_axes_and_labels_as_text(model):
    figure = npqn.plot.factors(model)
    panels = dict(zip(getattr(model, "modes", range(3)), figure.axes, strict=True))
    others = [npqn.plot.convergence(model), npqn.plot.convergence({r"_$\frac$": model})]
    others += [npqn.plot.core(model)] if hasattr(model, "core") else []
    for each in figure, *others:
        each.canvas.draw()  # markup that is parsed would fail here
    assert others[1].legends[0].get_texts()[0].get_text() == r"_$\frac$"
    if model.labels:
        assert_array_equal(
            panels[1].lines[0].get_xydata(),
            np.c_[DATA["=nm"], model.factors[1][:, 0]][::-1],
        )
        assert panels[1].get_xlabel() == "=nm"
    if model.labels and 0 in panels:
        assert [label.get_text() for label in panels[0].get_xticklabels()] == [
            name.strip("\a") for name in NAMES
        ]


@pytest.mark.parametrize("label", ["a;=1+1", "a\t@b", "a\n-1", 'a;"=1+1', "a,=1+1"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_delimiter_lays_a_formula_bare(label, delimiter, tmp_path):
    X = npqn.LabeledTensor(
        np.ones((2, 2, 2)), ["s", label, "t"], [[label, "b"], None, None]
    )
    npqn.tucker(X, 1, modes=[1, 2]).save(tmp_path / "model")
    for path in (tmp_path / "model").iterdir():
        with path.open(encoding="utf-8-sig", newline="") as file:
            cells = [cell for row in csv.reader(file, delimiter=delimiter) for cell in row]
        assert [cell for cell in cells if cell.startswith(("=", "@", "-1"))] == []


def test_a_long_mode_that_was_not_decomposed_is_exported_small(tmp_path):
    model = npqn.tucker(np.random.default_rng(0).random((2100, 3, 2)), 2, modes=[1, 2])
    model.save(tmp_path / "m.mat")
    assert (tmp_path / "m.mat").stat().st_size < 1e6
    assert scipy.io.loadmat(tmp_path / "m.mat", spmatrix=False)["u"][0, 0].nnz == 2100
    assert_allclose(model.to_pyttb().full().data, model.to_array())
    assert_allclose(tensorly.tucker_to_tensor(model.to_tensorly()), model.to_array())


@pytest.mark.parametrize("name", ["m.npz", "m"])
def test_a_file_is_flushed_before_it_gets_its_name(name, tmp_path, monkeypatch):
    flushed, path = set(), tmp_path / name

    def fsync(descriptor):
        flushed.add(None if path.exists() else os.fstat(descriptor).st_ino)

    monkeypatch.setattr("os.fsync", fsync)
    npqn.cp(np.ones((2, 2, 2)), 1).save(path)
    assert {each.stat().st_ino for each in [path, *path.glob("*")]} <= flushed
