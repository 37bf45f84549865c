"""An export replaces an earlier one, and never anything of the user's."""

import csv
import re
import shutil

import numpy as np
import pytest

import npqn

import support

RELEASED = support.ROOT / "tests" / "release" / "8a8897f" / "prepared" / "export"
X = support.collinear((5, 6, 4), 2, 0.3)
FITS = {
    "cp": lambda: npqn.cp(X, 2),
    "tucker": lambda: npqn.tucker(X, 2, modes=[0, 2]),
    "parafac2": lambda: npqn.parafac2(list(X), 1),
}
FACTS = "relative_error,0.1|status,converged|message,Done.|n_iter,3|seconds,0.01"
ONE = "component 0|0,0.6|1,0.8"
FACTORS = {f"factor_{n}": f"mode_{n},{ONE}" for n in range(3)}
WEIGHTS = {"weights": "component,weight|0,2.0"}
CORE = {"core": "mode_0,mode_1,mode_2,value|0,0,0,2.0"}
# The other kinds of export without checksums, with a bar between rows.
OLD = {
    "first cp": {"summary": f"model,cp|{FACTS}", **WEIGHTS, **FACTORS},
    "first tucker": {"summary": f"model,tucker|{FACTS}", **CORE, **FACTORS},
    "second parafac2": {
        "summary": f"model,parafac2|{FACTS}|objective,0.5|call,",
        **WEIGHTS,
        **FACTORS,
        "factor_1": "basis,component 0|0,1.0",
        "samples": "mode_0,leverage|0,0.36|1,0.64",
        "projections": "mode_0,mode_1,basis 0|0,0,1.0|1,0,-1.0",
        "profiles": "mode_0,mode_1,component 0|0,0,1.0|1,0,-1.0",
    },
}


def write(path, table):
    path.write_bytes(f"{table}|".replace("|", "\r\n").encode("utf-8-sig"))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(params=[*FITS, *OLD, "second cp"])
def export(request, tmp_path):
    folder = tmp_path / "export"
    if request.param in FITS:
        FITS[request.param]().save(folder)
    elif request.param in OLD:
        folder.mkdir()
        for name, table in OLD[request.param].items():
            write(folder / f"{name}.csv", table)
    else:
        shutil.copytree(RELEASED, folder)
    return folder


def assert_refused(folder, name):
    before = contents(folder.parent)
    with pytest.raises(FileExistsError, match=re.escape(name)):
        npqn.hosvd(X, 1).save(folder)
    assert contents(folder.parent) == before


def test_an_earlier_export_is_replaced_even_if_a_file_is_gone(export):
    (export / "factor_2.csv").unlink()
    npqn.hosvd(X, 1, modes=[1]).save(export)
    assert {path.stem for path in export.iterdir()} == {"summary", "core", "factor_1"}


@pytest.mark.parametrize(
    "name", ["samples", "weights", "core", "factor_0", "factor_7", "summary", "notes"]
)
def test_a_users_file_is_kept_under_any_name(export, name):
    write(export / f"{name}.csv", "id,mass|1,0.5|2,0.25")
    assert_refused(export, f"{name}.csv")


@pytest.mark.parametrize("name", ["summary.csv", "factor_0.csv"])
@pytest.mark.parametrize(
    "edit",
    [lambda text: text + b"note,mine\r\n", lambda text: text.replace(b"\r", b",site\r")],
)
def test_a_file_that_the_user_added_to_is_kept(export, name, edit):
    (export / name).write_bytes(edit((export / name).read_bytes()))
    assert_refused(export, name)


def test_a_copy_a_link_and_a_folder_are_kept(export):
    shutil.copy(export / "factor_0.csv", export / "factor_9.csv")
    assert_refused(export, "factor_9.csv")
    (export / "factor_9.csv").unlink()
    moved = (export / "factor_0.csv").rename(export.parent / "mine.csv")
    (export / "factor_0.csv").symlink_to(moved)
    assert_refused(export, "factor_0.csv")
    (export / "factor_0.csv").unlink()
    (export / "factor_0.csv").mkdir()
    assert_refused(export, "factor_0.csv")


def test_our_tables_without_their_summary_are_kept(export):
    (export / "summary.csv").unlink()
    assert_refused(export, "factor_0.csv")


def test_a_file_that_arrives_during_the_export_is_kept(tmp_path, monkeypatch):
    def writer(file, real=csv.writer):
        (tmp_path / "late.txt").write_text("mine")
        return real(file)

    monkeypatch.setattr("csv.writer", writer)
    with pytest.raises(FileExistsError, match=r"late\.txt"):
        npqn.cp(np.ones((2, 2, 2)), 1).save(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["late.txt"]
