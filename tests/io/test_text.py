"""Text formats and workbooks: as programs write them, as people save them, and damaged."""

import gzip

import numpy as np
import pandas as pd
import pytest
import pyttb
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

import npqn

VALUES = st.floats(-1e300, 1e300).map(lambda x: float(f"{x:.15g}"))
TENSORS = arrays(
    float, array_shapes(min_dims=3, max_dims=4, min_side=2, max_side=3), elements=VALUES
)

LONG = """site,nm,day,value
Café,250.5,1,1.5
Café,300,1,-2
b,250.5,1,1200.25
b,300,2,4e-3
b,300,1,
"""
MATRIX = "em,250.5,255,260\n300,1.5,0,-2\n310.5,1200.25,0,\n320,4e-3,0,7\n"
TNS = "# a comment\n1 1 1 1.5\n2 3 1 -2\n2 1 4 0.25\n"


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def long_frame(X):
    dims = list("abcd"[: X.ndim])
    labels = {"a": [f"s {n}" for n in range(len(X))], "b": np.arange(X.shape[1]) + 0.5}
    array = xr.DataArray(
        X, labels | {d: np.arange(X.shape[n]) for n, d in enumerate(dims) if n > 1}, dims
    )
    return array, array.to_dataframe("value")


def dense(found):
    return found.values.toarray() if hasattr(found.values, "nnz") else found.values


@settings(max_examples=15)
@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".csv.gz", ".xlsx"])
@given(TENSORS)
def test_long_tables_from_pandas(tmp_path, suffix, X):
    array, frame = long_frame(X)
    frame = frame.iloc[:-1].reset_index()
    array = array.copy()
    array[(-1,) * X.ndim] = np.nan
    path = tmp_path / f"x{suffix}"
    if suffix == ".xlsx":
        frame.to_excel(path, index=False)
    else:
        frame.to_csv(path, sep="\t" if suffix == ".tsv" else ",", index=False)
    xr.testing.assert_identical(npqn.read(path).to_xarray(), array)


@settings(max_examples=20)
@given(TENSORS, st.booleans())
def test_tns_from_pyttb_and_numpy(tmp_path, X, zipped):
    X[(-1,) * X.ndim] = 1
    entries, path = np.c_[np.argwhere(X) + 1, X[X != 0]], tmp_path / "x.tns"
    for export in (
        lambda: pyttb.export_data(pyttb.tensor(X), str(path)),
        lambda: pyttb.export_data(pyttb.tensor(X).to_sptensor(), str(path)),
        lambda: np.savetxt(path, entries, header="FROSTT"),
        lambda: np.savetxt(path, entries, ["%d"] * X.ndim + ["%.17g"], "\t"),
    ):
        export()
        source = (
            write(tmp_path / "x.TNS.GZ", gzip.compress(path.read_bytes()))
            if zipped
            else path
        )
        assert_array_equal(dense(npqn.read(source)), X)


@settings(max_examples=15)
@given(arrays(float, (3, 4, 3), elements=VALUES), st.permutations(range(4)))
def test_matrices_are_stacked_naturally_and_aligned(tmp_path, X, order):
    names = ["s2.csv", "S10.xlsx", "s11.tsv"]
    frames = [pd.DataFrame(sample, [300, 310.5, 320, 330], list("xyz")) for sample in X]
    frames[0].to_csv(tmp_path / names[0])
    frames[1].iloc[order, ::-1].to_excel(tmp_path / names[1])
    frames[2].iloc[1:].to_csv(tmp_path / names[2], sep="\t")
    write(tmp_path / "._s2.csv", b"\0")
    wanted = X.copy()
    wanted[2, 0] = np.nan
    for source in tmp_path, [tmp_path / name for name in names[::-1]]:
        found = npqn.read(source)
        assert_array_equal(found, wanted)
        assert list(map(list, found.labels)) == [
            ["s2", "S10", "s11"],
            [300, 310.5, 320, 330],
            list("xyz"),
        ]


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAVED = {
    "utf-8 mark": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16 unmarked": lambda t: t.encode("utf-16-be"),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "no last newline": lambda t: t.rstrip("\n"),
    "blank rows": lambda t: "\n" + t.replace("\n", "\n \n"),
    "spaces": lambda t: " " + t.replace(",", " , ").replace("\n", " \n "),
    "minus": lambda t: t.replace("-2", "\N{MINUS SIGN}2"),
    "decimal commas": european,
}
SAVED_TABLES = {
    "title": lambda t: "Results of run 7\nDate,2024-01-02\n\n" + t,
    "padded title": lambda t: "Results,,,\n,,,\n" + t,
    "hint": lambda t: "sep=;\n" + european(t),
    "tabs and decimal commas": lambda t: european(t).replace(";", "\t"),
    "thousands": lambda t: european(t).replace("1200", "1.200"),
    "quoted thousands": lambda t: t.replace("1200.25", '"1,200.25"'),
    "NA": lambda t: t.replace(",\n", ",NA\n"),
    "quotes": lambda t: '"' + t.replace(",", '","').replace("\n", '"\n"')[:-1],
    "footer": lambda t: t + "\nEnd of data\nSlit,5\n",
    "padded footer": lambda t: t + ",,,\nSlit,5,,\n",
    "comments": lambda t: "# by a, b, c, d\n# today\n" + t,
    "header as a comment": lambda t: "# " + t,
    "wide digits": lambda t: t.replace("300", "\uff13\uff10\uff10", 1),
    "margins": lambda t: "".join(f",{line},,\n" for line in t.splitlines()),
    "only spaces": lambda t: t.replace(",\n", ",nan\n").replace(",", "   "),
}


@pytest.mark.parametrize(
    ("clean", "way"),
    [(clean, way) for clean in ("long", "matrix") for way in SAVED | SAVED_TABLES]
    + [("tns", way) for way in SAVED],
)
def test_files_as_people_save_them(clean, way, tmp_path):
    text, path = (
        {"long": LONG, "matrix": MATRIX, "tns": TNS}[clean],
        tmp_path / ("x.tns" if clean == "tns" else "x.csv"),
    )
    source = tmp_path if clean == "matrix" else path
    write(path, text)
    wanted = npqn.read(source)
    assert np.nansum(dense(wanted)) == pytest.approx(
        {"long": 1199.754, "matrix": 1206.754, "tns": -0.25}[clean]
    )
    write(path, (SAVED | SAVED_TABLES)[way](text))
    found = npqn.read(source)
    assert_array_equal(dense(found), dense(wanted))
    assert (found.dims, str(found.labels)) == (wanted.dims, str(wanted.labels))


def test_a_code_page_is_named_or_assumed_aloud(tmp_path):
    path = write(tmp_path / "x.csv", LONG.encode("cp1252"))
    with pytest.warns(UserWarning, match="read as cp1252"):
        assert npqn.read(path).labels[0][0] == "Café"
    write(path, LONG.replace("Café", "Łódź").encode("cp1250"))
    assert npqn.read(path, encoding="cp1250").labels[0][0] == "Łódź"


def test_columns_are_chosen_by_name_and_codes_stay_text(tmp_path):
    frame = pd.DataFrame(
        {
            "v": [1, 2, 3],
            "id": ["007", "7", "7"],
            "country": ["NA", "NA", "DE"],
            "note": "x",
        }
    )
    frame.to_csv(tmp_path / "x.csv")
    found = npqn.read(tmp_path / "x.csv", mode_columns=["country", "id"], value_column="v")
    assert list(map(list, found.labels)) == [["NA", "DE"], ["007", "7"]]
    assert_array_equal(found, [[1, 2], [np.nan, 3]])


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("x.csv", LONG + "b,300.0,2,5\n", "line 7: site=b, nm=300.0, day=2 repeats line 5"),
        ("x.csv", LONG.replace("1,-2", "-2"), "line 3: its 3 cells"),
        ("x.csv", LONG.replace("-2", "-2,7"), "line 3: its 5 cells"),
        ("x.csv", LONG.replace("-2", "<0.1"), "line 3, column 'value': '<0.1' is not"),
        ("x.csv", LONG.replace("-2", "1_0"), "'1_0' is not"),
        ("x.csv", LONG.replace("-2", "1e999"), "not a finite number"),
        ("x.csv", LONG.replace("-2", '"2,5"'), "with '.' as the decimal mark"),
        (
            "x.csv",
            LONG.replace("b,300,2", ",300,2"),
            "line 5, column 'site': the label is empty",
        ),
        ("x.csv", LONG.replace("b,300,2", '"b,300,2'), "line 5: a quotation mark"),
        ("x.csv", LONG.partition("\n")[2], "needs a header"),
        ("x.csv", "a,id,v\n1,r,3\n1,s,4\n2,t,5\n", "hardly a mode"),
        ("x.csv", 'a,b,v\n1,1,"1,234"\n1,2,5\n', "could be 1234 or 1.234"),
        ("x.csv", "a;b;v\n1;1;1.234\n1;2;5\n", "could be 1.234 or 1234"),
        ("x.csv", LONG + "Total,1,1,9\n", "line 7, column 'site': 'Total' looks like"),
        ("x.csv", LONG.replace("b,300,2", "b,#REF!,2"), "labels are numbers, but this"),
        ("x.csv", LONG.replace("\n", ",note\n"), "no numbers: name the columns"),
        (
            "x.csv",
            "a,b,mean,sd\n1,1,5,1\n1,2,6,1\n2,1,6,2\n2,2,7,1\n",
            "'mean': this is hardly",
        ),
        (
            "x.csv",
            LONG.replace("value\n", "value\nname,nm,d,-\n"),
            "line 2: these look like",
        ),
        ("x.csv", "", "no table"),
        (
            "x.csv",
            ",".join(f"m{n}" for n in range(34)) + "\n" + "1," * 33 + "1\n",
            "33 modes",
        ),
        ("x.tns", TNS + "1 2 3\n", "line 5: expected 4 fields"),
        ("x.tns", TNS + "1 -1 3 1\n", "line 5: the index -1 of mode 1"),
        ("x.tns", TNS + "1 1.5 3 1\n", "line 5: the index 1.5"),
        ("x.tns", TNS + "1 1 3 x\n", "line 5: 'x' is not"),
        ("x.tns", TNS + "1 1 3 nan\n", "line 5: a sparse entry cannot be missing"),
        ("x.tns", TNS + "1 1 999999999999999 1\n", "GB of memory"),
        ("x.tns", "1 " * 34, "33 modes"),
        ("x.tns", "sptensor\n3\n2 3 3\n3\n" + TNS, "line 8: the index 4 of mode 2"),
        ("x.tns", "sptensor\n3\n2 3 4\n4\n" + TNS, "promises 4 entries, but there are 3"),
        ("x.tns", "sptensor\n3\n2 3 4\n2\n" + TNS, "promises 2 entries"),
        ("x.tns", "tensor\n2\n2 2\n1\n2\n3\n", "promises 4 entries, but there are 3"),
        ("x.tns", "tensor\n3\n99999 99999 99999\n1\n", "line 3: .* GB of memory"),
        ("x.tns", "ktensor\n3\n", "expected 'tensor'"),
        ("x.tns.gz", gzip.compress(TNS.encode(), mtime=0)[:-5], "ended before"),
        ("x.xlsx", LONG, "not a readable xlsx"),
        ("x.doc", LONG, "suffix must be"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_damage_and_doubt_are_named(name, content, cause, tmp_path):
    with pytest.raises(npqn.FormatError, match=f"{name}.*{cause}"):
        npqn.read(write(tmp_path / name, content))


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ("1.5,2,3\n4,5,6\n7,8,9\n", "must be labels"),
        (MATRIX.replace("320", "300.0"), "row label 300.0 is repeated"),
        ("em,a,b\n300,1,2\n", "none of its column labels"),
        (MATRIX.replace(",-2", ""), "line 2: its 3 cells"),
        ("Scan,1,2,3\n" + MATRIX, "line 2: the labels are numbers, but this is 'em'"),
        (MATRIX + "Slit,5,,\n", "but this is 'Slit'; leave out"),
    ],
)
def test_matrices_that_do_not_fit_are_named(other, cause, tmp_path):
    write(tmp_path / "a.csv", MATRIX)
    write(tmp_path / "b.csv", other)
    with pytest.raises(npqn.FormatError, match=f"b.csv.*{cause}"):
        npqn.read(tmp_path)


def test_lines_are_skipped_and_totals_are_pointed_out(tmp_path):
    write(tmp_path / "a.csv", MATRIX.replace("\n", "\nnm,,,\n", 1))
    write(tmp_path / "README.txt", "Spectra")
    wanted = npqn.read(tmp_path)
    write(tmp_path / "a.csv", "Scan,1,2,3\n" + MATRIX + "Time,5,5,5\n")
    assert_array_equal(npqn.read(tmp_path, skip_lines=[1, -1]), wanted)
    with pytest.warns(UserWarning, match="'Total' is read as data"):
        npqn.read(write(tmp_path / "a.csv", LONG.replace("b,", "Total,")))


def test_a_workbooks_numbers_say_nothing_of_the_decimal_mark(tmp_path):
    frame = pd.DataFrame(
        {"a": [1, 1, 2], "b": [0.5, 1.234, 0.5], "v": [1.234, 2.5, "4,500"]}
    )
    frame.to_excel(path := tmp_path / "x.xlsx", index=False)
    with pytest.raises(npqn.FormatError, match="could be"):
        npqn.read(path)
    found = npqn.read(path, decimal=",")
    assert_array_equal(found, [[1.234, 2.5], [4.5, np.nan]])
    assert list(found.labels[1]) == [0.5, 1.234]


def test_a_late_line_of_a_long_file_is_placed(tmp_path, monkeypatch):
    monkeypatch.setattr("npqn._io.formats.tns._BATCH", 50)
    with pytest.raises(npqn.FormatError, match="line 401: "):
        npqn.read(write(tmp_path / "x.tns", TNS * 100 + "1 1\n"))
