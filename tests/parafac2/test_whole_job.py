import dataclasses
import json
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.io
import tlviz

import npqn
from npqn import diagnostics
from npqn._cli import main

import support
from support import assert_close

SLICES = support.chromatograms(0, 8, 10, 2)[0]
FRAMES = {
    f"run {k}": pd.DataFrame(
        each,
        pd.Index(k / 8 + np.arange(len(each)) / 2, name="minutes"),
        pd.Index(50 + np.arange(10), name="mass"),
    )
    for k, each in enumerate(SLICES)
}


@pytest.fixture(scope="module")
def model():
    return npqn.parafac2(FRAMES | {"run 3": FRAMES["run 3"].iloc[:, ::-1]}, 2)


def test_labels_are_matched_and_kept(model):
    assert model.relative_error == pytest.approx(npqn.parafac2(SLICES, 2).relative_error)
    assert model.dims == ("sample", "minutes", "mass")
    assert_close(model.row_labels[5], FRAMES["run 5"].index)
    assert_close(
        model.transform([FRAMES["run 1"].iloc[:, ::-1]]), model.factors[0][[1]], 1e-5
    )


def test_it_is_saved_and_exported_whole(model, tmp_path):
    for name in "a.npz", "a.mat", "a.xlsx", "a", "a":
        model.save(tmp_path / name)
    for back in npqn.load(tmp_path / "a.npz"), pickle.loads(pickle.dumps(model)):
        np.testing.assert_equal(dataclasses.asdict(back), dataclasses.asdict(model))
    table = pd.read_csv(tmp_path / "a" / "profiles.csv", index_col=[0, 1]).loc["run 5"]
    assert_close(table.index, FRAMES["run 5"].index)
    assert_close(table.to_numpy(), model.profiles[5])
    assert_close(
        scipy.io.loadmat(tmp_path / "a.mat")["projections"].flat[5], model.projections[5]
    )
    rows = model.to_xarray()["projections"]
    assert_close(rows[rows["entry_sample"] == "run 5"], model.projections[5])


def test_the_profiles_are_laid_over_each_other(model):
    figure = npqn.plot.factors(model)
    lines = figure.axes[1].lines
    assert [line.get_color() for line in lines] == [
        line.get_color() for line in lines[:2]
    ] * 8
    assert_close(lines[11].get_xydata().T, [FRAMES["run 5"].index, model.profiles[5][:, 1]])
    plt.close(figure)


def test_diagnostics(model):
    projected = np.array(
        [p.T @ each for p, each in zip(model.projections, SLICES, strict=True)]
    )
    wanted = tlviz.model_evaluation.core_consistency(model[:2], projected)
    assert diagnostics.core_consistency(SLICES, model) == pytest.approx(wanted)
    pairs = zip(SLICES, model.to_slices(), strict=True)
    assert_close(
        diagnostics.residual_sums(SLICES, model), [np.sum((a - b) ** 2) for a, b in pairs]
    )
    other = npqn.parafac2(SLICES, 2, init="random")
    assert diagnostics.factor_match_score(model, other) == pytest.approx(1)
    assert_close(diagnostics.align(other, model).to_array(), other.to_array())


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("runs").mkdir()
    with pd.ExcelWriter("runs.xlsx", engine="xlsxwriter") as book:
        for name, frame in FRAMES.items():
            frame.to_csv(f"runs/{name}.csv")
            frame.to_excel(book, sheet_name=name)
    scipy.io.savemat("runs.mat", {"X": np.array([*SLICES, None], object)[:-1]})
    np.savez("runs.npz", *SLICES)
    return lambda line: (main(line.split()), *capsys.readouterr())


@pytest.mark.parametrize("source", ["runs", "runs.xlsx", "runs.mat", "runs.npz"])
def test_the_command_takes_slices_whose_rows_differ(run, model, source):
    status, out, err = run(f"parafac2 {source} --rank 2 --json --out model.npz")
    assert (status, err) == (0, "")
    assert json.loads(out)["relative_error"] == pytest.approx(model.relative_error)
    scores = json.loads(run(f"transform model.npz {source} --json")[1])["scores"]
    assert_close(scores, model.factors[0], 1e-5)


def test_a_whole_study(run):
    steps = "--select minutes=2:30 --drop 2=51 --scale sample --n-splits 2 --n-starts 1"
    line = f"ranks runs --model parafac2 --max-rank 3 {steps} --report a.html --out a.npz"
    status, out, err = run(f"{line} --json")
    assert (status, json.loads(out)["suggested"]) == (0, 2), err
    model = npqn.load("a.npz")
    assert (model.row_labels[1][0], model.shape[2]) == (2.125, 9)
    assert "PARAFAC2 model, rank 2" in Path("a.html").read_text("utf-8")
    scores = json.loads(run("transform a.npz runs --json")[1])["scores"]
    assert_close(scores, model.factors[0], 1e-5)
