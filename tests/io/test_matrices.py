"""Matrices, alone and stacked: with labels or without, and as instruments export them."""

import os
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import npqn

from support import cary_export

X = np.random.default_rng(0).random((4, 7, 5)).round(6)
COUNTS = np.random.default_rng(1).integers(0, 90, (4, 7, 5))
EM, EX = np.arange(300, 370, 10), np.arange(250, 300, 10)
SPECTRA = "emission", "excitation"


def frame(values, rows=EM, columns=EX, corner=None):
    return pd.DataFrame(values, pd.Index(rows, name=corner), columns)


def folder_of(folder, write, samples=X):
    for name, values in zip("abcd", samples, strict=False):
        write(values, folder / f"{name}.csv")
    return folder


@pytest.mark.parametrize(
    ("title", "corner", "dims"),
    [
        ("", None, ("row", "column")),
        ("", "0", ("row", "column")),
        ("", "F1", ("row", "column")),
        ("", "NA", ("row", "column")),
        ("", "time", ("time", "column")),
        ("", "Ex/Em", SPECTRA),
        ("", "Emission (nm)", SPECTRA),
        ("", "ex", SPECTRA[::-1]),
        ("DATA TYPE,FLUORESCENCE SPECTRUM\n" + "Slit,5 nm\n" * 30, None, SPECTRA),
        ("Fluorescence\n", "time", ("time", "column")),
    ],
)
def test_one_matrix_and_the_names_of_its_modes(title, corner, dims, tmp_path):
    (path := tmp_path / "x.csv").write_text(title + frame(X[0], corner=corner).to_csv())
    found = npqn.read(path)
    assert_array_equal(found, X[0])
    assert (found.dims, *map(list, found.labels)) == (dims, list(EM), list(EX))
    kept = corner if corner not in (None, "0", "F1", "NA") else "row"
    assert npqn.read(tmp_path).dims == ("sample", kept, "column")


def test_a_matrix_of_names(tmp_path):
    frame(X[0], list("rstuvwx"), list("ABCDE"), "id").to_csv(tmp_path / "x.csv")
    assert_array_equal(npqn.read(tmp_path / "x.csv"), X[0])


UNLABELLED = {
    "bare": lambda values, path: np.savetxt(path, values, "%.6g", ","),
    "numbered": lambda values, path: pd.DataFrame(values).to_csv(path),
    "headed": lambda values, path: pd.DataFrame(values).to_csv(path, index=False),
}


@pytest.mark.parametrize("way", UNLABELLED)
@pytest.mark.parametrize("samples", [X, COUNTS, X > 0.5], ids=["floats", "counts", "mask"])
def test_a_matrix_without_labels_loses_nothing(way, samples, tmp_path):
    assert_array_equal(
        npqn.read(folder_of(tmp_path, UNLABELLED[way], samples * 1)), samples
    )
    assert_array_equal(npqn.read(tmp_path / "a.csv"), samples[0])


@pytest.mark.parametrize("way", ["numbered", "headed"])
def test_rising_counts_are_no_labels(way, tmp_path):
    counts = COUNTS.copy()
    counts[:, :, 0] = [1, 2, 4, 7, 8, 11, 20]
    counts[1, -1, 0] = 21
    assert_array_equal(npqn.read(folder_of(tmp_path, UNLABELLED[way], counts)), counts)


def test_a_first_column_in_doubt_is_pointed_out(tmp_path):
    def write(values, path):
        pd.DataFrame(values, columns=list("ABCDE")).to_csv(path, index=False)

    counts = COUNTS.copy()
    counts[:, :, 0] = [1, 2, 4, 7, 8, 11, 20]
    counts[1, -1, 0] = 21
    for path in folder_of(tmp_path, write, counts), tmp_path / "b.csv":
        with pytest.warns(UserWarning, match="--labels"):
            npqn.read(path)
    assert_array_equal(npqn.read(tmp_path, labels="columns"), counts)
    np.savetxt(path := tmp_path / "a.csv", ramp := np.arange(12).reshape(3, 4), "%d")
    with pytest.warns(UserWarning, match="taken for labels"):
        npqn.read(path)
    assert_array_equal(npqn.read(path, labels="none"), ramp)


def test_the_sides_with_labels_can_be_told(tmp_path):
    frame(X[0]).to_csv(path := tmp_path / "x.csv", header=False)
    with pytest.raises(npqn.FormatError, match="--labels"):
        npqn.read(path)
    found = npqn.read(path, labels="rows")
    assert_array_equal(found, X[0])
    assert (list(found.labels[0]), found.labels[1]) == (list(EM), None)
    gappy = np.where(X[0] == X[0, 0, 2], np.nan, X[0])
    frame(gappy).to_csv(path, header=False, index=False)
    assert_array_equal(npqn.read(path, labels="none"), gappy)
    with pytest.raises(npqn.FormatError, match="stack does not apply to one matrix"):
        npqn.read(path, labels="none", stack="position")


@pytest.mark.parametrize("header", [[0, 260, 270, 280, 290], [250, 251, 252, 253, 254]])
@pytest.mark.parametrize("odd", "ac")
def test_a_damaged_header_is_named_and_can_be_overruled(header, odd, tmp_path):
    def write(values, path):
        table = frame(values, columns=header if path.stem == odd else EX)
        (table.iloc[::-1, ::-1] if path.stem == "d" else table).to_csv(path)

    with pytest.warns(UserWarning, match=f"{odd}.csv: some column .* --stack position"):
        assert npqn.read(folder_of(tmp_path, write)).shape[2] > len(EX)
    found = npqn.read(tmp_path, stack="position")
    assert_array_equal(found, X)
    assert list(found.labels[2]) == list(EX)
    frame(X[0]).iloc[1:].to_csv(tmp_path / "b.csv")
    with pytest.raises(npqn.FormatError, match=r"b\.csv: it has 6 rows, and others have 7"):
        npqn.read(tmp_path, stack="position")


@pytest.mark.parametrize("european", [False, True])
@pytest.mark.parametrize("log", [False, True])
def test_cary_eclipse(european, log, tmp_path):
    def write(values, path):
        text = cary_export({"s": values}, EM, EX, log)
        path.write_text(text.replace(",", ";").replace(".", ",") if european else text)

    found = npqn.read(folder_of(tmp_path, write))
    assert_array_equal(found, X)
    assert (found.dims[1:], *map(list, found.labels[1:])) == (SPECTRA, list(EM), list(EX))
    assert_array_equal(npqn.read(tmp_path / "b.csv"), X[1])


def test_cary_scans_of_several_samples_and_of_their_own_ranges(tmp_path):
    (path := tmp_path / "x.csv").write_text(cary_export({"p": X[0], "q": X[1]}, EM, EX))
    found = npqn.read(path)
    assert_array_equal(found, X[:2])
    assert list(found.labels[0]) == ["p", "q"]
    path.write_text(
        "s_EX_250.00,,s_EX_260.00,,\n" + "Wavelength (nm),Intensity (a.u.)," * 2 + "\n"
        "260,1,270.01,4,\n270,2,280,5,\n280,3,,,\n"
    )
    found = npqn.read(path)
    assert_array_equal(found, [[1, np.nan], [2, 4], [3, 5]])
    assert found.labels[0] == pytest.approx([260, 270, 280], abs=0.02)
    path.write_text(cary_export({"s": X[0]}, EM, EX)[:-20])
    with pytest.raises(npqn.FormatError, match=r"line 9: its . cells"):
        npqn.read(path)


@pytest.mark.parametrize(
    "ends",
    [
        ("SEM", "BEM", "ABS"),
        (" - Waterfall Plot Sample", " - Waterfall Plot Blank", " - Abs Spectra Graphs"),
    ],
)
def test_an_aqualogs_folder(ends, tmp_path):
    for name, values in zip("ab", X, strict=False):
        for end, matrix in zip(ends, [values, X[3]], strict=False):
            table = frame(matrix, corner="Wavelength").iloc[:, ::-1]
            units = "\nnm" + "\tuA" * len(EX) + "\n"
            text = table.to_csv(sep="\t").replace("\n", units, 1)
            (tmp_path / f"{name}{end}.dat").write_text(text)
        np.savetxt(tmp_path / f"{name}{ends[2]}.dat", np.c_[EX, values[0]])
    with pytest.warns(UserWarning, match=r"Left out: blanks \(a.*absorbance spectra"):
        found = npqn.read(tmp_path)
    assert_array_equal(found, X[:2])
    assert found.dims[1:] == SPECTRA
    assert_array_equal(npqn.read(list(tmp_path.glob(f"*{ends[1]}.dat"))), X[[3, 3]])


def test_a_japanese_instruments_file(tmp_path):
    corner = "\u52b1\u8d77\u6ce2\u9577/\u86cd\u5149\u6ce2\u9577"
    text = "200\uff5e500\n" + frame(X[0].T, EX, EM, corner).to_csv()
    (tmp_path / "x.txt").write_bytes(text.encode("cp932"))
    with pytest.warns(UserWarning, match="read as cp932"):
        assert npqn.read(tmp_path / "x.txt").dims == SPECTRA[::-1]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_file_names_that_are_not_utf8(tmp_path):
    for number, values in enumerate(X):
        name = os.fsdecode(b"5\xb5M_%d.csv" % number)
        (tmp_path / name).write_text(frame(values).to_csv())
    model = npqn.cp(npqn.read(tmp_path), 1)
    assert model.labels[0][0] == "5\N{MICRO SIGN}M_0"
    for name in "m.mat", "m.xlsx", "m":
        model.save(tmp_path / name)
