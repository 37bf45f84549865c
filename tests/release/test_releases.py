"""Programs written against a release still run, and what they saved still opens."""

import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import npqn

from release import record

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def assert_holds(new, old, same):
    """`new` may have more keys than `old`, at any depth."""
    if isinstance(old, dict):
        assert set(old) <= set(new)
        for key in old:
            assert_holds(new[key], old[key], same)
    elif isinstance(old, list):
        assert len(new) == len(old)
        for pair in zip(new, old, strict=True):
            assert_holds(*pair, same)
    else:
        assert same(new, old), (new, old)


def assert_usable(model, folder):
    X = record.data()
    residual = np.linalg.norm(X.values - model.to_array()) / np.linalg.norm(X.values)
    assert residual == pytest.approx(model.relative_error, rel=0.2)  # some had gaps
    assert model.transform(X).shape[0] == 6
    assert model.message in str(model)
    plt.close(npqn.plot.factors(model))
    model.save(folder / "again.npz")
    assert record.plain(npqn.load(folder / "again.npz")) == record.plain(model)


def test_every_name_takes_the_same_calls(release):
    names = dict(record.public_names())
    for name, old in recorded(release, "names").items():
        new = record.parameters(names[name])
        if name in ("npqn.cp", "npqn.parafac2"):  # whose default now bounds diverging fits
            old = [[*p[:2], "None"] if p[0] == "ridge" else p for p in old]
        positional = [parameter for parameter in old if parameter[1].startswith("POS")]
        assert new[: len(positional)] == positional, name
        assert all(p in new for p in old if not p[0].startswith("_")), name
        assert all(parameter[2] for parameter in new if parameter not in old), name


def test_every_flag_is_still_there(release):
    for command, flags in recorded(release, "flags").items():
        assert set(flags) <= set(record.flags(command))


def test_json_has_the_same_keys_and_types(release):
    old, new = recorded(release, "outputs"), record.json_outputs()
    assert_holds(new, old, lambda a, b: type(a) is type(b))
    for command in ("cp", "tucker", "ranks"):
        wanted = old[command]["relative_error"]
        assert new[command]["relative_error"] == pytest.approx(wanted, rel=1e-8)


def test_the_same_calls_give_the_same_models(release):
    old = pickle.loads((release / "objects.pickle").read_bytes())
    for name, model in record.models().items():
        if name not in old:
            continue
        np.testing.assert_allclose(model.to_array(), old[name].to_array(), atol=1e-4)
        assert set(recorded(release, "objects")[name]) <= set(record.plain(model))


@pytest.mark.skipif(
    np.lib.NumpyVersion(np.__version__) < "2.4.0",
    reason="an older NumPy cannot use the dates that 2.4 pickled",
)
def test_pickles_open_whole(release, tmp_path):
    objects = pickle.loads((release / "objects.pickle").read_bytes())
    assert_holds(record.plain(objects), recorded(release, "objects"), lambda a, b: a == b)
    for path in release.glob("*.npz"):
        assert_usable(objects[path.stem], tmp_path)
    assert objects["scan"].reason in str(objects["scan"])
    plt.close(npqn.plot.ranks(objects["scan"]))
    for method in objects["methods"]:
        assert npqn.cp(objects["data"], 1, method=method).converged


def test_saved_models_open_whole(release, tmp_path):
    paths, old = list(release.glob("*.npz")), recorded(release, "objects")
    assert len(paths) >= 5
    for path in paths:
        model = npqn.load(path)
        assert_holds(record.plain(model), old[path.stem], lambda a, b: a == b)
        assert_usable(model, tmp_path)


def test_a_journal_is_taken_up_whole(release, tmp_path, monkeypatch):
    journal = Path(shutil.copy(release / "trials.jsonl", tmp_path))
    trials = list(map(json.loads, journal.read_text().split("\n")[1:]))
    monkeypatch.delattr(npqn.experiments.CP, "solve")
    report = npqn.experiments.run(record.EXPERIMENT, trials=1, out=tmp_path)
    for name in ("seconds", "iterations", "evaluations", "machine"):
        assert [row[name] for row in report.summary()] == [trial[name] for trial in trials]


def test_pickles_open_before_npqn_is_imported(release):
    script = "import pickle, sys; print(len(pickle.load(open(sys.argv[1], 'rb'))))"
    command = [sys.executable, "-P", "-c", script, release / "objects.pickle"]
    count = subprocess.run(command, capture_output=True, check=True).stdout
    assert int(count) == len(recorded(release, "objects"))


def undone(folder, model):
    """Return what corrects the peak scores of 8a8897f, which left mode 2 scaled."""
    X = np.load(folder / "X.npy")[:5, :4]
    scales = np.sqrt(np.mean((X - X.mean(0)) ** 2, (0, 1)))
    spectra = model.factors[2], model.factors[2] * scales[:, None]
    before, after = (a[np.abs(a).argmax(0), [0, 1]] for a in spectra)
    return after / before


def test_a_prepared_model_gives_the_same_scores(release):
    if not (folder := release / "prepared").exists():
        pytest.skip("this release prepared no data")
    new = record.output("transform", folder / "model.npz", folder / "X.npy", "--json")
    new, old = json.loads(new), recorded(folder, "scores")
    old["peak_scores"] *= undone(folder, npqn.load(folder / "model.npz"))
    for name in old:
        np.testing.assert_allclose(new[name], old[name], atol=1e-8)


@pytest.mark.parametrize("name", ["model.npz", "model.pickle"])
def test_a_command_s_preparation_becomes_steps(release, name, tmp_path):
    if not (folder := release / "prepared").exists():
        pytest.skip("this release prepared no data")
    path, X = folder / name, np.load(folder / "X.npy")
    old = npqn.load(path) if name == "model.npz" else pickle.loads(path.read_bytes())
    old.save(tmp_path / "again.npz")
    table = folder / "export" / "peak_scores.csv"
    exported = np.loadtxt(table, delimiter=",", skiprows=1, encoding="utf-8")[:, 1:]
    for model in old, npqn.load(tmp_path / "again.npz"):
        steps = [step.name for step in model.preparation]
        assert steps == ["select", "drop", "subtract", "center", "scale", "scale"]
        scores = model.transform(model.prepare(X))
        np.testing.assert_allclose(scores, recorded(folder, "scores")["scores"], atol=1e-8)
        wanted = exported * undone(folder, model)
        np.testing.assert_allclose(npqn.diagnostics.peak_scores(model.unscaled()), wanted)
