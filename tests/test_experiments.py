import csv
import dataclasses
import json
import sys

import numpy as np
import pytest

import npqn
from npqn import experiments
from npqn._cli import main
from npqn.experiments import PAPER, Row

import support

SHORT = dataclasses.replace(
    PAPER["table1"], rows=[Row("TP", npqn.LBFGS(memory=2)), Row("ALS", "als")]
)


@pytest.fixture
def few_iterations(monkeypatch):
    monkeypatch.setattr("npqn.experiments._runner._SMALL_MAX_ITER", 4)


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.usefixtures("few_iterations")
@pytest.mark.parametrize("name", PAPER)
def test_every_experiment_runs_at_a_small_size(name, tmp_path, capsys):
    images = np.random.default_rng(0).integers(0, 256, (20, 28, 28), dtype=np.uint8)
    np.savez(tmp_path / "fives.npz", images=images)
    options = ["--mnist", str(tmp_path / "fives.npz"), "--out", str(tmp_path)]
    assert main(["reproduce", name, "--small", "--trials", "1", *options]) == 0
    lines = read_csv(tmp_path / f"{name}.csv")
    labels = [row.label for row in PAPER[name].rows]
    assert [line["method"] for line in lines] == labels * len(PAPER[name].problems)
    assert all(
        1 <= float(line["iterations"]) <= float(line["evaluations"]) for line in lines
    )
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert labels[-1] in capsys.readouterr().out


def test_the_tables_have_the_papers_entries():
    assert [len(PAPER[f"table{n}"].rows) for n in range(1, 6)] == [43, 16, 47, 16, 16]
    printed = {(name, row.method): row.paper for name in PAPER for row in PAPER[name].rows}
    assert printed["table1", npqn.LBFGS("lp", 2, "more-thuente")] == 88
    assert printed["table2", npqn.NCG("lp")] == 212
    assert printed["table3", npqn.LBroyden("lp", 2, transport_history=True)] == 64
    assert printed["table4", npqn.NGMRES(25, on_ascent="reverse")] == 91
    assert printed["table5", npqn.LBFGS("tp", 2)] == 28


def test_a_report_holds_the_means_of_direct_calls():
    X, counts = support.collinear(), []

    def make(trial):
        return experiments.CP(X, support.uniform_start(X.shape, 3, trial.seed))

    for seed in (1, 2):
        options = {"init": support.uniform_start(X.shape, 3, seed), "tol": 0}
        options["callback"] = lambda state: state.gradient_norm / 117 < 1e-7
        run = npqn.cp(X, 3, method="lbfgs", **options)
        counts.append((run.n_iter, run.n_eval))
    rows = [Row("TP", "lbfgs"), Row("ALS", "als", max_iter=3)]
    fast, slow = experiments.run(
        experiments.Experiment("a", "", {"": make}, rows), trials=2
    ).summary()
    assert [fast["iterations"], fast["evaluations"]] == list(np.mean(counts, axis=0))
    assert (fast["failures"], slow["failures"], slow["iterations"]) == (0, 2, 3)
    assert fast["seeds"] == "1 2"


def test_the_linear_figures_show_what_the_paper_describes():
    sgs, ssor = (
        {line["method"]: line for line in experiments.run(name).summary()}
        for name in ("figure1", "figure2")
    )
    for figure in (sgs, ssor):
        for method, twin in {"L-BFGS": "CG", "L-BFGS TP": "PCG"}.items():
            assert figure[method]["iterations"] == pytest.approx(
                figure[twin]["iterations"], abs=2
            )
            assert not figure[method]["failures"]
        assert figure["L-Broyden"]["failures"]
    assert ssor["PCG"]["iterations"] < sgs["PCG"]["iterations"] < sgs["CG"]["iterations"]


def test_an_interrupted_run_goes_on(tmp_path, monkeypatch):
    calls, solve = [], experiments.CP.solve

    def counted(self, sweep, **options):
        calls.append(options["method"])
        if len(calls) == 4:
            raise KeyboardInterrupt
        solve(self, sweep, **options)

    monkeypatch.setattr(experiments.CP, "solve", counted)
    with pytest.raises(KeyboardInterrupt):
        experiments.run(SHORT, trials=3, small=True, out=tmp_path)
    with (tmp_path / "table1.jsonl").open("a") as journal:
        journal.write('\n{"format": 1, "key": "cut sh')
    first = experiments.run(SHORT, trials=3, small=True, out=tmp_path).summary()
    assert len(calls) == 7
    longer = SHORT.with_rows(Row("LP", "lbfgs-lp"))
    assert (
        experiments.run(longer, trials=3, small=True, out=tmp_path).summary()[:2] == first
    )
    assert calls[7:] == ["lbfgs-lp"] * 3


def test_trials_of_another_problem_are_not_reused(tmp_path):
    other = dataclasses.replace(SHORT, problems=PAPER["table2"].problems)
    for experiment in (SHORT, other):
        experiments.run(experiment, trials=1, small=True, out=tmp_path)
    assert len((tmp_path / "table1.jsonl").read_text().split("\n")) == 5


def test_a_small_run_never_replaces_a_full_one(tmp_path):
    quick = dataclasses.replace(PAPER["figure1"], rows=PAPER["figure1"].rows[:1])
    small = experiments.run(quick, small=True)
    for report in (small, small, experiments.run(quick)):
        report.save(tmp_path)
    full = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert len(full) == 4
    assert b"small" not in full[tmp_path / "figure1.txt"]
    small.save(tmp_path)
    assert {path: path.read_bytes() for path in full} == full
    assert (tmp_path / "figure1-small.txt").read_text() == f"{small}\n"


def test_a_newer_journal_is_refused(tmp_path):
    (tmp_path / "table1.jsonl").write_text(json.dumps({"format": 2}))
    with pytest.raises(ValueError, match="has format 2"):
        experiments.run(SHORT, out=tmp_path)


@pytest.mark.parametrize("base", [SHORT, PAPER["figure1"]], ids=["table", "figure"])
def test_labels_stay_text(base, tmp_path):
    label = r"=1+$\nonsense$"
    experiment = dataclasses.replace(
        base, name="x", rows=[Row(label, "lbfgs")], title=label
    )
    experiments.run(experiment, trials=1, small=True).save(tmp_path)
    assert read_csv(tmp_path / "x.csv")[0]["method"] == f"'{label}"


@pytest.mark.usefixtures("few_iterations")
def test_without_mnist_all_runs_the_rest(tmp_path, capsys):
    options = ["--small", "--trials", "1", "--out", str(tmp_path)]
    assert main(["reproduce", "table3", *options]) == 2
    assert "train-images-idx3-ubyte" in capsys.readouterr().err
    assert main(["reproduce", "all", *options]) == 0
    assert "skipping table3, table5, figure3" in capsys.readouterr().err
    assert len(list(tmp_path.glob("*.png"))) == 5


def test_without_matplotlib_the_rest_is_written(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "npqn.experiments._drawing", None)
    monkeypatch.delattr(experiments, "_drawing", raising=False)
    assert main(["reproduce", "figure1", "--small", "--out", str(tmp_path)]) == 0
    assert "pip install matplotlib" in capsys.readouterr().err
    assert (tmp_path / "figure1.csv").exists()
