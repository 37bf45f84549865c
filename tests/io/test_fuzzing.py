"""Seeded damage to a file of each layout gives a result or a FormatError, and soon."""

import contextlib
import gzip
import io
import tracemalloc
import warnings
import zipfile

import numpy as np
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

import npqn

from support import cary_export

ENTRIES = "# a comment\n1 1 1 1.5\n2 3 1 -2\n2 1 4 0.25\n"
LONG = "site,kind,nm,day,v\n" + "".join(
    f"{site},{site}x,{nm},{day},1.5\n" for site in "ab" for nm in (2.5, 3) for day in (1, 2)
)
MATRIX = "em,250.5,255,260\n300,1.5,0,-2\n310.5,1200.25,0,\n320,4e-3,0,7\n"
CASES = {
    "long": ("x.csv", LONG, {}),
    "wide": ("x.csv", LONG, {"mode_columns": ["site", "nm"], "value_columns": "rest"}),
    "matrix": ("x.csv", MATRIX, {}),
    "bare": ("x.txt", "1 5 2\n7 3 9\n0 4 4\n", {}),
    "told": ("x.txt", "1 5 2\n7 3 9\n0 4 4\n", {"labels": "rows"}),
    "stacked": ("x.csv", MATRIX, {"stack": "labels"}),
    "by position": ("x.csv", MATRIX, {"stack": "position"}),
    "cary": ("x.csv", cary_export({"s": np.eye(3, 2)}, [300, 302, 304], [250, 260]), {}),
    "frostt": ("x.tns", ENTRIES, {}),
    "sptensor": ("x.txt", "sptensor\n3\n2 3 4\n3\n" + ENTRIES, {}),
    "tensor": ("x.tns", "tensor\n2\n1 2\n1\n2\n", {}),
}
INSERTS = st.binary(max_size=2) | st.text('019.,;"-e #\n\t', max_size=4).map(str.encode)
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), INSERTS), max_size=3)


def damaged(content, edits):
    for place, length, inserted in edits:
        start = int(place * len(content))
        content = content[:start] + inserted + content[start + length :]
    return content


def attempt(path, **options):
    tracemalloc.start()
    with contextlib.suppress(npqn.FormatError), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        assert len(npqn.read(path, **options).shape) >= 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8


@settings(max_examples=200, deadline=20_000)
@pytest.mark.parametrize("case", CASES)
@given(EDITS, st.booleans())
def test_text(tmp_path, case, edits, zipped):
    name, text, options = CASES[case]
    content = gzip.compress(text.encode(), mtime=0) if zipped else text.encode()
    (tmp_path / name).write_bytes(damaged(content, edits))
    (tmp_path / "intact.csv").write_text(text)
    attempt(tmp_path if "stack" in options else tmp_path / name, **options)


@settings(max_examples=150, deadline=20_000)
@given(EDITS)
def test_the_markup_of_a_workbook(tmp_path, edits):
    with xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.merge_range("A2:A3", "a")
        for number, line in enumerate(LONG.splitlines()):
            sheet.write_row(number, 0, line.split(","))
        sheet.write_formula("E2", "=1+1", None, 2)
    path = tmp_path / "x.xlsx"
    with zipfile.ZipFile(content) as intact, zipfile.ZipFile(path, "w") as archive:
        for name in intact.namelist():
            archive.writestr(name, damaged(intact.read(name), edits * ("sheet1" in name)))
    attempt(path)
