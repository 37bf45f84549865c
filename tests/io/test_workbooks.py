"""Workbooks, as XlsxWriter, openpyxl, xlwt and odfpy write them."""

import datetime
import itertools

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from numpy.testing import assert_array_equal

import npqn

ROWS = [["site", "dye", "day", "value"]] + [
    [*row, n] for n, row in enumerate(itertools.product("NS", "ab", "xy"), 1)
]
CUBE = np.arange(1.0, 9).reshape(2, 2, 2)
X = np.random.default_rng(0).random((3, 4, 3)).round(6)
EM, EX = [300, 310, 320, 330], [250, 260, 270]


def matrix(values):
    return [
        ["Em/Ex", *EX],
        *([em, *row] for em, row in zip(EM, values.tolist(), strict=True)),
    ]


def save(path, **sheets):
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for top, row in enumerate(rows):
                for left, cell in enumerate(row):
                    sheet.write(top, left, cell)
        book.save(path)
    else:
        with pd.ExcelWriter(path, "odf" if path.suffix == ".ods" else "xlsxwriter") as book:
            for name, rows in sheets.items():
                pd.DataFrame(rows).to_excel(
                    book, sheet_name=name, header=False, index=False
                )
    return path


def edited(path, edit):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(ROWS):
            sheet.write_row(number, 0, row)
        edit(sheet)
    return path


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])
def test_a_long_table_and_a_sheet_for_each_sample(suffix, tmp_path):
    path = tmp_path / f"x{suffix}"
    assert_array_equal(npqn.read(save(path, notes=[["Read me"]], data=ROWS)), CUBE)
    sheets = {name: matrix(values) for name, values in zip("zyx", X, strict=True)}
    found = npqn.read(save(path, **sheets))
    assert_array_equal(found, X)
    assert found.dims == ("sample", "emission", "excitation")
    assert list(map(list, found.labels)) == [list("zyx"), EM, EX]
    assert_array_equal(npqn.read(path, variable="y"), X[1])

    about = [["sample", "pH"], ["z", 7.1], ["y", 6.5], ["x", 8]]
    with pytest.warns(UserWarning, match="sheet 'about'.* left out"):
        assert_array_equal(npqn.read(save(path, about=about, **sheets)), X)
    sheets["y"][2][1] = "saturated"
    with pytest.raises(npqn.FormatError, match=r"sheet 'y', row 3.*'saturated'"):
        npqn.read(save(path, **sheets))
    with pytest.raises(npqn.FormatError, match=r"choose one sheet.*'a', 'b'"):
        npqn.read(save(path, a=ROWS, b=ROWS))


@pytest.mark.parametrize("gap", [0.0, np.nan])
def test_a_wide_matrix(gap, tmp_path):
    values = np.random.default_rng(0).random((3, 12)).round(6)
    values[1, 4] = gap
    pd.DataFrame(values, [0, 5, 10], range(250, 262)).to_excel(
        tmp_path / "x.xlsx", startcol=1
    )
    for _ in range(2):
        found = npqn.read(tmp_path / "x.xlsx")
        assert_array_equal(found, values)
        assert list(found.labels[0]) == [0, 5, 10]
        found.to_xarray().to_pandas().to_excel(tmp_path / "x.xlsx")


def test_a_folder_of_several_formats(tmp_path):
    for name, values in zip(["a.xlsx", "b.xls", "c.ods"], X, strict=True):
        save(tmp_path / name, data=matrix(values))
    assert_array_equal(npqn.read(tmp_path), X)
    save(tmp_path / "log.xls", data=[["sample", "pH"], ["a", 7], ["b", 6]])
    with pytest.warns(UserWarning, match=r"log\.xls.* left out"):
        assert_array_equal(npqn.read(tmp_path), X)


def test_text_that_is_named_as_a_workbook(tmp_path):
    pd.DataFrame(ROWS).to_csv(tmp_path / "x.xls", sep="\t", header=False, index=False)
    assert_array_equal(npqn.read(tmp_path / "x.xls"), CUBE)


def test_hidden_sheets_are_left_out_aloud(tmp_path):
    book = openpyxl.load_workbook(save(path := tmp_path / "x.xlsx", old=ROWS, data=ROWS))
    book["old"].sheet_state, book.active = "hidden", 1
    book.save(path)
    with pytest.warns(UserWarning, match="hidden sheets are left out: 'old'"):
        assert_array_equal(npqn.read(path), CUBE)


def test_formulas_give_their_saved_values(tmp_path):
    def edit(sheet):
        sheet.write_array_formula("D2:D2", "{=SUM(1*1)}", None, 1)
        sheet.write_dynamic_array_formula("A2:A2", '=UPPER("n")', None, "N")
        sheet.write_formula("D3", "=NA()", None, "#N/A")

    found = npqn.read(edited(tmp_path / "x.xlsx", edit))
    assert_array_equal(found, np.where(CUBE == 2, np.nan, CUBE))


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda s: s.write_formula("D5", "=2*2"), "row 5: a formula has no saved value"),
        (lambda s: s.write_formula("D9", "=1/0", None, "#DIV/0!"), "row 9.*'#DIV/0!'"),
        (lambda s: s.write("XFD1000", 1), "row 1000 and column 16384"),
        (lambda s: s.write("XFD1048576", 1), "not a readable xlsx"),
    ],
)
def test_what_is_no_value_is_refused(edit, cause, tmp_path):
    with pytest.raises(npqn.FormatError, match=cause):
        npqn.read(edited(tmp_path / "x.xlsx", edit))


def test_formulas_without_values(tmp_path):
    def edit(sheet):
        sheet.write_formula("D2", "=1*1", None, 1)
        sheet.write_formula("D3", "=1*2")

    with pytest.warns(UserWarning, match="row 3: .* may never have been computed"):
        npqn.read(path := edited(tmp_path / "x.xlsx", edit))
    beside = edited(path, lambda sheet: sheet.write_row("A11", ["Total", "=SUM(D2:D9)"]))
    assert_array_equal(npqn.read(beside), CUBE)
    book = openpyxl.load_workbook(path)
    book.active["D9"] = "=2*4"
    book.save(path)
    with pytest.raises(npqn.FormatError, match="row 9: a formula has no saved value"):
        npqn.read(path)


@pytest.mark.parametrize("span", ["A2:A5", "B4:B5", "D2:D3"])
def test_a_merged_cell_holds_for_each_row(span, tmp_path):
    book = openpyxl.load_workbook(path := edited(tmp_path / "x.xlsx", lambda sheet: None))
    book.active.merge_cells(span)
    book.active["XFD1"].font = openpyxl.styles.Font(bold=True)
    book.save(path)
    assert_array_equal(npqn.read(path), np.where((CUBE == 2) & ("D" in span), 1, CUBE))


def test_merged_cells_of_other_formats(tmp_path):
    frame = pd.DataFrame(ROWS[1:], columns=ROWS[0]).set_index(ROWS[0][:3])
    frame.to_excel(tmp_path / "x.ods")
    assert_array_equal(npqn.read(tmp_path / "x.ods"), CUBE)
    sheet = (book := xlwt.Workbook()).add_sheet("data", cell_overwrite_ok=True)
    sheet.write_merge(0, 0, 0, 3, "A title")
    for top, left in np.ndindex(9, 4):
        sheet.write(top + 1, left, ROWS[top][left])
    sheet.write_merge(4, 5, 1, 1, "b")
    book.save(tmp_path / "x.xls")
    assert_array_equal(npqn.read(tmp_path / "x.xls"), CUBE)


def test_dates_and_whole_numbers_among_words(tmp_path):
    days = [datetime.datetime(2024, 1, 2), datetime.datetime(2024, 1, 2, 12, 30)]
    rows = [["a", "day", "v"], *([a, day, 1] for a in (7, "blank") for day in days)]
    found = npqn.read(save(tmp_path / "x.xlsx", data=rows))
    assert list(map(list, found.labels)) == [
        ["7", "blank"],
        ["2024-01-02", "2024-01-02 12:30:00"],
    ]


SEEN = X > 0.5
PLACES = list(itertools.product("abc", EM, EX))
WIDE = [["s", "em", *"xyz"]] + [
    [s, em, *SEEN[i, j].tolist()] for i, s in enumerate("abc") for j, em in enumerate(EM)
]
LONG = [["s", "em", "ex", "seen"]] + [
    [*place, seen] for place, seen in zip(PLACES, SEEN.ravel().tolist(), strict=True)
]
BOOLEAN_TABLES = {
    "long": (LONG, {}, SEEN),
    "named": ([[r[3], *r[:3]] for r in LONG], {"value_column": "Seen"}, SEEN),
    "wide": (WIDE, {"mode_columns": ["s", "em"], "value_columns": "rest"}, SEEN),
    "listed": (WIDE, {"value_columns": list("xyz")}, SEEN),
    "matrix": (matrix(SEEN[0]), {}, SEEN[0]),
    "bare": (SEEN[0].tolist(), {}, SEEN[0]),
    "told": (SEEN[0].tolist(), {"labels": "none"}, SEEN[0]),
    "rows": (matrix(SEEN[0])[1:], {"labels": "rows"}, SEEN[0]),
    "pandas": (
        [["", 0, 1, 2], *([n, *r] for n, r in enumerate(SEEN[0].tolist()))],
        {},
        SEEN[0],
    ),
}


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods", ".csv", ".tsv"])
@pytest.mark.parametrize("layout", BOOLEAN_TABLES)
def test_booleans_are_ones_and_zeros(layout, suffix, tmp_path):
    rows, options, wanted = BOOLEAN_TABLES[layout]
    path = tmp_path / f"x{suffix}"
    if suffix in (".csv", ".tsv"):
        text = "\n".join(",".join(map(str, row)) for row in rows)
        path.write_text(text if suffix == ".csv" else text.upper().replace(",", "\t"))
    else:
        save(path, data=rows, notes=[["checked", True]])
    assert_array_equal(npqn.read(path, **options), wanted)


def test_booleans_in_a_sheet_or_a_file_for_each_sample(tmp_path):
    named = {
        f"s{n}": [["", *"xyz"], *([r, *row] for r, row in zip("pqrs", a, strict=True))]
        for n, a in enumerate(SEEN.tolist())
    }
    save(tmp_path / "all.xlsx", **named)
    assert_array_equal(npqn.read(tmp_path / "all.xlsx"), SEEN)
    (folder := tmp_path / "samples").mkdir()
    for name, rows in named.items():
        save(folder / f"{name}.xlsx", data=rows)
    assert_array_equal(npqn.read(folder), SEEN)


def test_booleans_that_are_no_values(tmp_path):
    def read(text, **options):
        (tmp_path / "x.csv").write_text(text.replace(" ", "\n"))
        return npqn.read(tmp_path / "x.csv", **options)

    found = read("site,wet,seen a,TRUE,true a,FALSE,NA b,TRUE,false b,FALSE,true")
    assert_array_equal(found, [[1, np.nan], [0, 1]])
    assert list(found.labels[1]) == ["TRUE", "FALSE"]
    wide = "s,ill,x,y a,TRUE,1,2 b,FALSE,3,4"
    assert read(wide, mode_columns=["s"], value_columns="rest").shape == (2, 2)
    assert read(wide, mode_columns=["s"], value_columns=["ill", "x"]).values[0, 0] == 1
    with pytest.raises(npqn.FormatError, match="'TRUE' is not a finite number"):
        read("s,t,v a,x,2.5 a,y,TRUE b,x,3 b,y,4")
