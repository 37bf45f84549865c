import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

import npqn
from npqn import prepare
from npqn._cli import main

from support import assert_close

RAW = npqn.datasets.dye_mixtures(8, 2)
BLANK = np.linspace(0, 1, RAW.values[0].size).reshape(RAW.shape[1:])
STEPS = "--select emission=300:520 --drop 'sample=mix 3' --blank blank.csv --scatter 15"


def write(path, matrix, step=1):
    pd.DataFrame(matrix, *RAW.labels[1:])[::step].to_csv(path, index_label="Em/Ex")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("samples").mkdir()
    write("blank.csv", BLANK)
    for name, matrix in zip(RAW.labels[0], RAW.values, strict=True):
        write(f"samples/{name}.csv", matrix + BLANK)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


def test_a_study_prepares_fits_saves_and_reports(run):
    line = f"ranks samples --max-rank 3 --nonnegative {STEPS} --scale sample --n-splits 2"
    status, out, err = run(f"{line} --report study.html --out model.xlsx --json")
    assert (status, err, json.loads(out)["candidates"][0]) == (0, "", 2)
    X = prepare.drop(prepare.select(RAW, emission=slice(300, 520)), sample=["mix 3"])
    X = prepare.remove_scatter(X)
    model = npqn.cp(scaled := prepare.scale(X, "sample"), 2, nonnegative=True)
    assert json.loads(out)["relative_error"] == pytest.approx(model.relative_error)
    sheets = pd.read_excel("model.xlsx", None, index_col=0, engine="openpyxl")
    unscaled = npqn.diagnostics.peak_scores(npqn.cp(X, 2, nonnegative=True))
    order = np.argsort(unscaled[0]), np.argsort(sheets["peak_scores"].to_numpy()[0])
    assert_close(sheets["peak_scores"].to_numpy()[:, order[1]], unscaled[:, order[0]], 0.01)
    squares = np.nansum((scaled.values - model.to_array()) ** 2, (1, 2))
    assert_close(sheets["samples"]["residual"].to_numpy(), squares, 1e-5)
    assert sheets["samples"]["leverage"].sum() == pytest.approx(2)
    assert "--scatter 15 --scale sample" in Path("study.html").read_text("utf-8")


@pytest.mark.parametrize("more", ["--scale sample", "--center sample --scale emission"])
def test_transform_repeats_the_preparation(run, more):
    for name in "model.npz", "model.mat":
        assert run(f"cp samples --rank 2 {STEPS} {more} --out {name}")[0] == 0
    model, peaks = npqn.load("model.npz"), scipy.io.loadmat("model.mat")["peak_scores"]
    status, out, _ = run("transform model.npz samples --json --out scores.csv")
    found = json.loads(out)
    assert (status, found["samples"]) == (0, list(RAW.labels[0]))
    assert_close(np.delete(found["scores"], 2, 0), model.factors[0], 1e-5)
    assert_close(np.delete(found["peak_scores"], 2, 0), peaks, 1e-5)
    table = pd.read_csv("scores.csv", index_col=0).to_numpy()
    assert_close(table, np.column_stack([found[name] for name in list(found)[1:]]))
    X = model.prepare(npqn.read("samples")).values
    fitted = np.einsum("r,ir,jr,kr", model.weights, found["scores"], *model.factors[1:])
    errors = np.sqrt(np.nansum((X - fitted) ** 2, (1, 2)) / np.nansum(X**2, (1, 2)))
    assert_close(found["relative_error"], errors, 1e-6)
    write("one.csv", RAW.values[1] + BLANK, step=-1)
    assert "one" in run("transform model.npz one.csv --out one.npz")[1]
    with np.load("one.npz") as file:
        assert_close(file["scores"], model.factors[0][[1]], 1e-5)


def test_the_command_and_python_keep_the_same_record(run):
    run(f"cp samples --rank 2 {STEPS} --center sample --scale emission --out model.npz")
    raw, model = npqn.read("samples"), npqn.load("model.npz")
    X = prepare.drop(prepare.select(raw, {1: slice(300, 520)}), sample=["mix 3"])
    X = prepare.remove_scatter(prepare.subtract(X, npqn.read("blank.csv")))
    X = prepare.scale(prepare.center(X, "sample"), 1)
    assert [each.name for each in model.preparation] == [s.name for s in X.preparation]
    np.testing.assert_array_equal(np.delete(model.prepare(raw).values, 2, 0), X.values)
    npqn.cp(X, 2).save("own.npz")
    ours, theirs = (
        json.loads(run(f"transform {name}.npz samples --json")[1])
        for name in ("own", "model")
    )
    assert_close(ours["peak_scores"], theirs["peak_scores"], 1e-6)


def test_unnamed_modes_are_guessed_once_and_before_the_cut(run):
    for path in Path("blank.csv"), *Path("samples").iterdir():
        path.write_text(path.read_text().replace("Em/Ex", "Sample - Blank"))
    line = "cp samples --rank 1 --select emission=280:400 --drop excitation=240 --json"
    line += " --blank blank.csv --scatter 15"
    _, out, err = run(line)
    assert (err.count("is taken as emission"), "--dims" in err) == (1, True)
    _, named, err = run(f"{line} --dims sample,emission,excitation")
    assert "is taken as" not in err
    assert json.loads(named)["dims"] == ["sample", "emission", "excitation"]
    for name in "shape", "relative_error":
        assert json.loads(out)[name] == json.loads(named)[name]
    assert json.loads(out)["shape"] == [8, 31, 36]


def test_transform_tells_of_an_unknown_compound_and_fits_it(run):
    rng = np.random.default_rng(0)
    amounts, spectra = rng.random((14, 3)), [rng.random((n, 3)) ** 3 for n in (20, 15)]
    amounts[:8, 2] = 0
    X = np.einsum("ir,jr,kr", amounts, *spectra) + rng.normal(0, 1e-4, (14, 20, 15))
    np.save("old.npy", X[:8])
    np.save("new.npy", X[8:])
    run("cp old.npy --rank 2 --nonnegative --scale 0 --scale 2 --out model.npz")
    _, out, err = run("transform model.npz new.npy")
    assert "far worse" in err
    assert "relative error" in out
    _, out, err = run("transform model.npz new.npy --extra 1 --json")
    found = json.loads(out)
    assert (err, max(found["relative_error"]) < 0.01) == ("", True)
    truth = (amounts * spectra[0].max(0) * spectra[1].max(0))[8:, :2]
    assert_close(np.sort(found["peak_scores"]), np.sort(truth), 0.01)


def test_a_mask_follows_the_selection_and_is_skipped_by_scaling(run):
    mask = np.random.default_rng(0).random(RAW.shape) > 0.2
    np.save("mask.npy", mask)
    np.save("x.npy", np.where(mask, RAW.values, 1e6))
    out = run("tucker x.npy --ranks 2 --mask mask.npy --select 1=3:40 --scale 0 --json")[1]
    X = prepare.scale(np.where(mask, RAW.values, np.nan)[:, 3:41], 0)
    assert json.loads(out)["relative_error"] == pytest.approx(
        npqn.tucker(X, 2).relative_error
    )


def test_scatter_gets_a_hint(run):
    assert "try --scatter 15" in run("cp samples --rank 1")[2]


def test_the_demo_writes_a_report(run):
    status, out, _ = run("demo --report demo.html")
    assert (status, "Rank 4 is suggested" in out) == (0, True)
    assert '"text name">mix 7<' in Path("demo.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("cp samples --rank 1 --select emission", "DIM=LOW:HIGH"),
        ("cp samples --rank 1 --drop sample=nothing", "no label 'nothing'"),
        ("cp samples --rank 1 --dims a,b", "--dims must be 3 different names"),
        ("info model.npz --dims a,b,c", "not of a saved model"),
        ("transform model.npz samples --extra -1", "--extra must be"),
        ("cp samples --rank 1 --blank samples", "the data itself"),
        ("cp samples --rank 1 --report a.txt", ".html"),
        ("cp samples --rank 1 --report no/a.html", "folder does not exist"),
        ("transform model.npz samples --blank blank.csv", "had none subtracted"),
        ("transform model.npz samples --out model.npz", "would replace"),
        ("transform model.npz samples --out samples/scores.csv", "pass for a sample"),
        ("transform model.npz samples --out scores.txt", "saved as .csv"),
    ],
)
def test_bad_calls_are_named(run, line, cause):
    npqn.cp(RAW, 1).save("model.npz")
    status, _, err = run(line)
    assert (status, cause in err) == (2, True), err
