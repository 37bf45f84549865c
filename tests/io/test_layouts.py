"""Tables in the layouts that pandas, R and spreadsheets give them by default."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import npqn

VALUES = np.random.default_rng(0).integers(0, 6, (3, 5, 4)).astype(float)
EM, EX = [300, 310, 320, 330, 340], [250, 260, 270, 280]
CUBE = xr.DataArray(VALUES, {"s": list("abc"), "em": EM, "ex": EX}, name="v")


def as_r_table(frame, path):
    """R's write.table: numbered rows, under a header that is one cell short."""
    frame.set_axis(range(1, len(frame) + 1)).to_csv(path, sep=" ", index_label=False)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("x.csv", lambda path: CUBE.to_dataframe().reset_index().to_csv(path)),
        ("x.xlsx", lambda path: CUBE.to_dataframe().reset_index().to_excel(path)),
        ("merged.xlsx", lambda path: CUBE.to_dataframe().to_excel(path)),
        ("nameless.csv", lambda path: CUBE.to_series().rename(None).to_csv(path)),
        ("r.txt", lambda path: as_r_table(CUBE.to_dataframe().reset_index(), path)),
    ],
)
def test_long_tables(name, write, tmp_path):
    write(tmp_path / name)
    xr.testing.assert_equal(npqn.read(tmp_path / name).to_xarray(), CUBE)


def stacked(folder, write, rows=EM, columns=EX):
    for name, values in zip("abc", VALUES, strict=True):
        frame = pd.DataFrame(values, pd.Index(rows, name="em"), columns)
        write(frame, folder / f"{name}.csv")
    return npqn.read(folder)


@pytest.mark.parametrize("rows", [EM, list("vwxyz")], ids=str)
@pytest.mark.parametrize("columns", [EX, list("ABCD")], ids=str)
@pytest.mark.parametrize(
    "write",
    [
        lambda frame, path: frame.reset_index().to_csv(path),
        lambda frame, path: as_r_table(frame.reset_index(), path),
        lambda frame, path: frame.to_csv(path, sep=" ", index_label=False),
    ],
    ids=["numbered", "numbered by R", "no corner"],
)
def test_matrices(write, rows, columns, tmp_path):
    found = stacked(tmp_path, write, rows, columns)
    assert_array_equal(found, VALUES)
    assert list(map(list, found.labels)) == [list("abc"), rows, columns]


def test_numbered_rows_without_other_labels_keep_all_their_values(tmp_path):
    found = stacked(tmp_path, lambda frame, path: frame.reset_index(drop=True).to_csv(path))
    assert_array_equal(found, VALUES)


def titled(frame, path):
    path.write_text("Sample,x,Operator,B,today\n" + frame.to_csv())


def without_labels(frame, path):
    order = [3, 1, 4, 0, 5 + "abc".index(path.stem)]
    frame.assign(A=order).to_csv(path, index=False)


@pytest.mark.parametrize(
    ("write", "columns", "cause"),
    [
        (titled, EX, "looks like the labels of the columns"),
        (lambda f, path: f.assign(All=1).to_csv(path), list("ABCD"), "'All' looks like"),
        (lambda f, path: f.assign(Mean=1, SD=1).to_csv(path), list("ABCD"), "'Mean' looks"),
        (without_labels, list("ABCD"), "they look like values"),
    ],
)
def test_what_is_no_data_is_refused(write, columns, cause, tmp_path):
    with pytest.raises(npqn.FormatError, match=cause):
        stacked(tmp_path, write, list("vwxyz"), columns)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_labels_that_differ_by_rounding_are_one(dtype, tmp_path):
    def write(frame, path):
        rough = (np.arange(5) * 0.1).astype(dtype).astype(float)
        (frame.set_axis(rough) if path.stem == "b" else frame).to_csv(path)

    found = stacked(tmp_path, write, [0, 0.1, 0.2, 0.3, 0.4])
    assert_array_equal(found, VALUES)
    assert list(found.labels[1]) == [0, 0.1, 0.2, 0.3, 0.4]


def test_labels_that_differ_slightly_stay_apart_with_a_warning(tmp_path):
    def write(frame, path):
        frame.rename({310: 310.01} if path.stem == "b" else {}).to_csv(path)

    with pytest.warns(UserWarning, match=r"such as 310\.0 and 310\.01"):
        assert stacked(tmp_path, write).shape == (3, 6, 4)


def test_close_numbers_that_are_meant_stay_apart(tmp_path):
    labels = [500.1001, 500.1002, 1000000.25, 1000000.26, 1700000000.5, 1700000001.0]
    CUBE.to_series().iloc[:6].to_frame().assign(t=labels, u=1).to_csv(tmp_path / "x.csv")
    found = npqn.read(tmp_path / "x.csv", mode_columns=["t", "u"], value_column="v")
    assert list(found.labels[0]) == labels


def test_a_word_among_numbers_is_a_label_only_if_it_recurs(tmp_path):
    text, path = CUBE.to_dataframe().to_csv(), tmp_path / "x.csv"
    path.write_text(text.replace(",300,", ",blank,"))
    assert_array_equal(npqn.read(path), VALUES)
    path.write_text(text.replace(",300,", ",3OO,", 1))
    with pytest.warns(UserWarning, match="line 2, column 'em': '3OO' is read as data"):
        npqn.read(path)


def test_comments_between_rows(tmp_path):
    text, path = CUBE.to_dataframe().to_csv(), tmp_path / "x.csv"
    path.write_text(text.replace("\nb,300,250", "\n# next, b\nb,300,250") + "# end\n")
    assert_array_equal(npqn.read(path), VALUES)
    path.write_text(text.replace("\nb,300,250", "\n#b,300,250"))
    with pytest.warns(UserWarning, match="line 22, column 's': '#b' is read as data"):
        npqn.read(path)
    CUBE.assign_coords(s=["#1", "#2", "#3"]).to_dataframe().to_csv(path)
    assert_array_equal(npqn.read(path), VALUES)


@pytest.mark.parametrize(
    ("delimiter", "mark", "decimal"), [("\t", ".", ","), (";", ",", ".")]
)
def test_counts_with_grouped_digits_are_not_taken_for_fractions(
    delimiter, mark, decimal, tmp_path
):
    text = f"a b v\n1 1 5{mark}733\n1 2 369\n".replace(" ", delimiter)
    (path := tmp_path / "x.txt").write_text(text)
    with pytest.raises(npqn.FormatError, match="could be"):
        npqn.read(path)
    assert_array_equal(npqn.read(path, decimal=decimal), [[5733, 369]])
    path.write_text(text.replace("733", "73"))
    assert_array_equal(npqn.read(path), [[5.73, 369]])


def test_no_sample_is_lost_or_doubled_in_silence(tmp_path):
    stacked(tmp_path, pd.DataFrame.to_csv)
    (tmp_path / "a.xls").touch()  # its copy is read
    (tmp_path / "d.xls").touch()
    with pytest.warns(UserWarning, match=r"d\.xls.* is left out"):
        assert_array_equal(npqn.read(tmp_path), VALUES)
    pd.read_csv(tmp_path / "a.csv").to_csv(tmp_path / "a.csv.gz", index=False)
    for names in ["a.csv", "a.csv"], ["a.csv", "a.csv.gz"]:
        with pytest.raises(npqn.FormatError, match="already given as"):
            npqn.read([tmp_path / name for name in names])
    found = npqn.read([tmp_path / "a.csv.gz", tmp_path / "b.csv"])
    assert list(found.labels[0]) == ["a", "b"]
