"""Long and wide tables: which columns are modes, and which labels are one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import npqn

X = np.random.default_rng(0).random((4, 3, 2)).round(6)
INDEX = pd.MultiIndex.from_product([list("pqrs"), [0, 7, 21]], names=["donor", "day"])
WIDE = pd.DataFrame(X.reshape(-1, 2), INDEX, ["IL6", "TNF"]).reset_index()
LONG = WIDE.melt(["donor", "day"], var_name="marker")


@pytest.fixture
def read(tmp_path):
    def written(frame, **options):
        frame.to_csv(tmp_path / "x.csv", index=False)
        return npqn.read(tmp_path / "x.csv", **options)

    return written


@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize("status", [["ill", "well", "ill", "well"], [61, 45, 61, None]])
def test_a_column_that_follows_from_another_is_no_mode(place, status, read):
    frame = LONG.copy()
    frame.insert(place, "status", frame.donor.map(dict(zip("pqrs", status, strict=True))))
    with pytest.warns(UserWarning, match="'status' follows from 'donor'"):
        found = read(frame)
    assert_array_equal(found, X)
    assert found.dims == ("donor", "day", "marker")


def test_a_wide_table(read):
    frame = WIDE.assign(note="fine")
    for options in [
        {"mode_columns": ["donor", "day"], "value_columns": "rest"},
        {"mode_columns": ["donor", "day"], "value_columns": ["IL6", "TNF"]},
    ]:
        found = read(frame, **options)
        assert_array_equal(found, X)
        assert (found.dims[2], list(found.labels[2])) == ("variable", ["IL6", "TNF"])
    assert_array_equal(read(WIDE, value_columns=["TNF", "IL6"]), X[..., ::-1])
    spectra = WIDE.rename(columns={"IL6": 260, "TNF": 250})
    found = read(spectra, value_columns=["260", "250"])
    assert_array_equal(found, X[..., ::-1])
    assert list(found.labels[2]) == [250, 260]
    for wide in WIDE, spectra:
        with pytest.raises(npqn.FormatError, match="donor,day --value-columns rest"):
            read(wide)
    typed = WIDE.astype(object).replace({X[1, 1, 0]: "<LOD"})
    with pytest.raises(npqn.FormatError, match="line 6, column 'IL6': '<LOD'"):
        read(typed, mode_columns=["donor", "day"], value_columns="rest")


def test_columns_that_are_passed_over_are_named(read):
    with pytest.warns(UserWarning, match=r"and not 'IL6'.*value_columns"):
        assert_array_equal(read(WIDE, mode_columns=["donor", "day"]), X[..., 1])
    assert_array_equal(
        read(WIDE, mode_columns=["donor", "day"], value_column="IL6"), X[..., 0]
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"value_columns": ["IL6"], "value_column": "TNF"}, "cannot both"),
        ({"value_columns": []}, "at least one"),
        ({"value_columns": ["IL6", "TNF", "IL6"]}, "others for values"),
        ({"value_columns": ["IL6"], "labels": "both"}, "labels does not apply"),
        ({"value_columns": ["IL6"], "index_base": 0}, "value_columns does not apply"),
        ({"index_base": 2}, "0 or 1"),
        ({"stack": "order"}, "stack must be"),
    ],
)
def test_options_that_do_not_combine(options, cause, read):
    with pytest.raises(ValueError, match=cause):
        read(WIDE, **options)


@pytest.mark.parametrize("twin", ["P", "p.", "\N{FULLWIDTH LATIN SMALL LETTER P}"])
def test_labels_that_nearly_agree_are_pointed_out(twin, read):
    frame = LONG.copy()
    frame.loc[1, "donor"] = twin
    with pytest.warns(UserWarning, match=f"'p' and '{twin}' are read as different"):
        assert read(frame).shape == (5, 3, 2)


def test_numbers_that_are_spelled_two_ways(read):
    frame = LONG.assign(day=LONG.day.map({0: "1.1", 7: "2", 21: "3"}))
    frame.loc[1, "day"] = "2.0"
    assert_array_equal(read(frame), X)
    frame.loc[0, "day"] = "1.10"
    with pytest.warns(UserWarning, match=r"'1\.10' and '1\.1' are read as one"):
        assert_array_equal(read(frame), X)


def test_very_many_columns(read):
    genes = pd.DataFrame(np.ones((4, 5000))).add_prefix("gene")
    genes.insert(0, "day", [1, 2, 1, 2])
    genes.insert(0, "id", list("ppqq"))
    with pytest.raises(npqn.FormatError, match=r"5001 modes.*id,day --value-columns rest"):
        read(genes)
    found = read(genes, mode_columns=["id", "day"], value_columns="rest")
    assert found.shape == (2, 2, 5000)
