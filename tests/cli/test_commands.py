import json
import subprocess
import sys

import numpy as np
import pytest
import scipy.io

import npqn
from npqn._cli import main

import support

X = support.collinear()


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", X)
    np.savez("x.npz", data=X, axis=np.arange(3))
    np.savez("two.npz", a=X, b=X)
    np.save("objects.npy", np.array([[{}]]), allow_pickle=True)
    scipy.io.savemat("x.mat", {"data": X, "y": np.eye(3), "note": "text"})
    (tmp_path / "cut.mat").write_bytes((tmp_path / "x.mat").read_bytes()[:500])
    return lambda line: (main(line.split()), *capsys.readouterr())


@pytest.mark.parametrize("source", ["x.npy", "x.npz", "x.mat", "two.npz --variable b"])
def test_cp_prints_one_json_object(run, source):
    status, out, err = run(f"cp {source} --rank 3 --json")
    report = json.loads(out)
    assert (status, err) == (0, "")
    assert (report["shape"], report["status"]) == (list(X.shape), "converged")
    assert report["relative_error"] == pytest.approx(npqn.cp(X, 3).relative_error)


def test_matlab_scalars_and_vectors_are_not_taken_for_matrices(run):
    scipy.io.savemat("m.mat", {"M": X[0], "n": 3, "v": np.arange(5)})
    assert json.loads(run("cp m.mat --rank 2 --json")[1])["shape"] == [14, 13]


def test_cp_on_the_amino_acids(run):
    _, out, _ = run(f"cp {support.data_file('claus.mat')} --variable X --rank 3")
    assert "0.025048517" in out


@pytest.mark.parametrize(
    ("options", "ranks"),
    [
        ("--ranks 2", [2, 2, 2]),
        ("--ranks 3,2 --modes 0,2", [3, 2]),
        ("--max-error 0.9", [1] * 3),
    ],
)
def test_tucker(run, options, ranks):
    assert json.loads(run(f"tucker x.npy --json {options}")[1])["ranks"] == ranks


def test_options_reach_the_library_and_a_warning_is_one_line(run):
    status, out, err = run(
        "cp x.npy --rank 3 --method als --init random --max-iter 2 --json"
    )
    assert (status, json.loads(out)["n_iter"]) == (0, 2)
    assert err.startswith("npqn: warning: Reached max_iter")
    assert err.count("\n") == 1


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("cp x.npy", "--rank"),
        ("cp x.npy --rank 0", "rank must be"),
        ("cp x.npy --rank 2 --method magic", "method must be"),
        ("cp absent.npy --rank 2", "absent.npy"),
        ("cp two.npz --rank 2", "a (12, 14, 13), b (12, 14, 13)"),
        ("cp x.mat --rank 2 --variable Z", "'Z'"),
        ("cp objects.npy --rank 1", "objects.npy"),
        ("cp cut.mat --rank 1", "cut.mat"),
        ("tucker x.npy --ranks 2,x", "--ranks"),
        ("tucker x.npy --ranks 99", "at most 12"),
    ],
)
def test_a_wrong_call_gets_one_line_and_status_2(run, line, cause):
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_ctrl_c_gives_status_130(run, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(npqn, "cp", interrupt)
    assert run("cp x.npy --rank 3") == (130, "", "")


def test_the_demo_runs_as_a_module(tmp_path):
    out = subprocess.check_output(
        [sys.executable, "-m", "npqn", "demo"], cwd=tmp_path, text=True
    )
    errors = [line.split()[-2] for line in out.splitlines() if line.endswith("converged")]
    assert len(errors) == 3
    assert len(set(errors)) == 1


def test_importing_the_source_folder_explains_itself():
    # -S leaves out the hook of an editable install, which would find the modules.
    code = f"import sys; sys.path += {sys.path}; import npqn"
    command = [sys.executable, "-S", "-c", code]
    done = subprocess.run(command, cwd=support.ROOT, capture_output=True, text=True)
    assert "source folder, which has no compiled modules" in done.stderr
