import functools
import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import xarray as xr
import zarr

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


@pytest.mark.parametrize(
    ("name", "rank", "error"),
    [
        ("aminoacids", 3, support.AMINO_ERROR),
        ("claus", 3, support.AMINO_ERROR),
        ("brod", 2, 0.486710755),
        ("dorrit", 4, 0.303832694),
        ("sugar", 4, 0.031240611),
    ],
)
def test_from_a_public_file_to_a_model_and_a_picture(run, name, rank, error):
    source = support.data_file(f"{name}.mat")
    status, out, err = run(f"cp {source} --rank {rank} --out model.npz --plot factors.png")
    assert status == 0
    assert "try --scatter" in err if name == "dorrit" else err == ""
    assert npqn.load("model.npz").relative_error == pytest.approx(error, rel=1e-7)
    assert Path("factors.png").read_bytes().startswith(b"\x89PNG")
    assert run("info model.npz")[1] == out


def test_constraints_masks_and_saved_starts(run):
    np.save("mask.npy", mask := np.arange(13) % 3 + 1)
    start = npqn.cp(X, 2)
    start.save("start.npz")
    line = "--init start.npz --fixed 1 --nonnegative-modes 0 --ridge 0.01 --mask mask.npy"
    assert run(f"cp x.npy --rank 2 {line} --n-starts 2 --out found.npz")[0] == 0
    options = {"fixed": [1], "nonnegative": [0], "ridge": 0.01, "mask": mask, "n_starts": 2}
    assert npqn.load("found.npz").weights == pytest.approx(
        npqn.cp(X, 2, init=start, **options).weights
    )
    assert run("cp --nonnegative x.npy --rank 1 --out found.npz")[0] == 0
    assert npqn.load("found.npz").nonnegative == (0, 1, 2)


def test_the_automatic_ridge_and_modes_by_name(run):
    xr.DataArray(X, dims=["Sample", "a", "b"]).to_netcdf("named.nc", engine="h5netcdf")
    out = run("cp named.nc --rank 2 --ridge auto --nonnegative-modes sample --json")[1]
    wanted = npqn.cp(X, 2, ridge="auto", nonnegative=[0])
    assert json.loads(out)["ridge"] == pytest.approx(wanted.ridge)


def test_ranks(run):
    np.save("two.npy", support.collinear(rank=2, collinearity=0.2, noise=[1]))
    status, out, err = run(
        "ranks two.npy --max-rank 3 --n-starts 2 --json --plot r.svg --out m.npz --progress"
    )
    assert (status, json.loads(out)["suggested"], npqn.load("m.npz").rank) == (0, 2, 2)
    assert "100%" in err
    assert "<svg" in Path("r.svg").read_text()


def test_info(run):
    Path("x.csv").write_text("id,a,b,v\n1,p,5,1\n2,q,5,3\n3,q,6,-2\n")
    facts = json.loads(run("info x.csv --mode-columns b,a --value-column v --json")[1])
    assert (facts["labels"], facts["missing"], facts["min"]) == (
        [[5, 6], ["p", "q"]],
        1,
        -2,
    )
    line = "info x.csv --mode-columns b,a --skip-lines=2-2,-1"
    assert "shape (1, 1)" in run(line)[1]
    assert "shape (12, 14, 13)" in run("info x.mat")[1]
    assert npqn.kernels.info()["isa"] in run("info")[1]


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
        ("cp absent.npy --rank 2 --out no/m.npz", "folder does not exist"),
        ("cp absent.npy --rank 2 --out m.doc", ".npz, .mat or .xlsx"),
        ("cp absent.npy --rank 2 --plot m.doc", ".png"),
        ("cp x.mat --rank 2 --out ./x.mat", "would replace the data"),
        ("cp . --rank 2 --out m.xlsx", "would pass for a sample"),
        ("cp x.npy --rank 2 --out m --plot m/a.png", "holds only the model"),
        ("ranks x.npy --max-rank 0", "--max-rank"),
        ("tucker x.npy --ranks 2,x", "--ranks"),
        ("tucker x.npy --ranks 99", "at most 12"),
    ],
)
def test_a_wrong_call_gets_one_line_and_status_2(run, line, cause):
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
@pytest.mark.parametrize(
    ("line", "name", "target"),
    [
        ("cp x.npz --out alias.npz", "alias.npz", "x.npz"),
        ("cp alias.npz --out x.npz", "alias.npz", "x.npz"),
        ("cp x.npy --mask x.mat --plot alias.png", "alias.png", "x.mat"),
        ("cp samples --out a.xlsx", "samples/a.xlsx", "a.xlsx"),
    ],
)
def test_an_input_is_protected_under_any_name(run, link, line, name, target):
    Path("samples").mkdir()
    Path("a.xlsx").write_text("a sample")
    link(Path(name), Path(target).absolute())
    before = Path(target).read_bytes()
    status, _, err = run(f"{line} --rank 1")
    assert (status, Path(target).read_bytes()) == (2, before)
    assert "would replace the data" in err


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on a file's size")
def test_a_full_disk_gets_one_line_with_the_users_path(run):
    lines = [f"cp x.npy --rank 3 --out m{end}" for end in (".xlsx", ".npz", ".mat", "")]
    lines += ["cp x.npy --rank 1 --plot m.svg", "reproduce table1 --small --out results"]
    code = f"""
import gc, resource, sys
import matplotlib.pyplot
from npqn._cli import main
resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))
for line in {lines}:
    assert main(line.split()) == 2
    gc.collect()
sys.stdout = open("printed", "w")
sys.exit(main(["info"]))
"""
    done = subprocess.run(
        [sys.executable, "-B", "-c", code], capture_output=True, text=True
    )
    *said, _ = done.stderr.splitlines()
    assert done.returncode == 2
    for line, each in zip(lines, said, strict=True):
        assert each.startswith("npqn: error:")
        assert each.endswith(f"'{line.split()[-1]}'")
    assert not [*Path().glob("m*"), *Path().glob(".npqn*")]


def test_a_damaged_block_gets_one_line_with_the_storages_error(run, monkeypatch):
    monkeypatch.setattr("npqn._io.request.LARGE", 400)
    monkeypatch.setattr("npqn._tensor.storage.blocks.BLOCK", 1200)
    zarr.create_array("x.zarr", data=X, chunks=(6, 14, 13))
    assert run("cp x.zarr --rank 1")[0] == 0
    Path("x.zarr/c/1/0/0").write_bytes(Path("x.zarr/c/1/0/0").read_bytes()[:50])
    status, _, err = run("cp x.zarr --rank 1")
    assert (status, err.count("\n")) == (2, 1)
    assert "x.zarr" in err
    assert "decompression" in err


def test_ctrl_c_gives_status_130(run, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(npqn, "cp", interrupt)
    assert run("cp x.npy --rank 3") == (130, "", "")


def test_ctrl_c_saves_the_best_model_so_far(run, monkeypatch):
    real, seen = npqn.cp, []

    def press(state):
        seen.append(state.objective)
        if len(seen) > 2 and seen[-1] > min(seen):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(npqn, "cp", functools.partial(real, callback=press))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        status, out, _ = run(
            "cp x.npy --rank 3 --method lbfgs-plain --init random --n-starts 9 --tol "
            "0 --out m.npz"
        )
    finally:
        signal.signal(signal.SIGINT, previous)
    saved = npqn.load("m.npz")
    assert (status, saved.n_iter, len(saved.start_errors)) == (130, len(seen), 1)
    assert "Interrupted" in out
    assert np.sum((X - saved.to_array()) ** 2) / 2 == pytest.approx(min(seen), 1e-9)
    assert real(X, 3).converged


def test_without_extras_the_main_job_runs_and_the_rest_name_theirs(run):
    absent = "matplotlib h5py h5netcdf xarray pandas openpyxl zarr dask distributed"
    absent += " netCDF4 python_calamine"
    lines = {
        "x.npy --out m.npz": "",
        "x.mat --out m.mat": "",
        "x.npy --plot x.png": ".[plot]",
        "x.npy --out m.xlsx": ".[io]",
        **{f"x.{suffix}": ".[io]" for suffix in ("h5", "nc", "zarr", "xlsx")},
        "x.npy --scheduler unused": ".[dask]",
    }
    for suffix in "h5", "nc", "zarr", "xlsx":
        Path(f"x.{suffix}").touch()
    code = f"""
import sys
sys.modules.update(dict.fromkeys({absent.split()}))
from npqn._cli import main
for line in {list(lines)}:
    print(main(["cp", "--rank", "2", *line.split()]), end="|", file=sys.stderr)
"""
    said = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True
    ).stderr
    for extra, each in zip(lines.values(), said.split("|")[:-1], strict=True):
        assert each.endswith(f"'{extra}'\n2") if extra else each == "0"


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


def test_the_options_of_tables_and_a_matrix_as_a_mask(run):
    Path("wide.csv").write_text("s,t,a,b\np,1,1,2\np,2,2,4\nq,1,3,6\nq,2,6,99\n")
    Path("mask.csv").write_text("t,a,b\n1,1,1\n2,1,0\n")
    Path("bare.csv").write_text("1,1\n1,0\n")
    reading = "wide.csv --mode-columns s,t --value-columns rest --json"
    assert json.loads(run(f"info {reading}")[1])["dims"] == ["s", "t", "variable"]
    for mask in "mask.csv", "bare.csv":
        assert (
            json.loads(run(f"cp {reading} --rank 1 --mask {mask}")[1])["relative_error"]
            < 1e-7
        )
    Path("entries.txt").write_text("1 1 1 5\n")
    assert json.loads(run("info entries.txt --index-base 0 --json")[1])["shape"] == [
        2,
        2,
        2,
    ]
