"""Sparse tensors as pyttb, GenTen, SPLATT and pydata/sparse write them."""

import numpy as np
import pytest
import sparse
from numpy.testing import assert_array_equal

import npqn

X = np.arange(1.0, 25).reshape(2, 3, 4) * (np.arange(24).reshape(2, 3, 4) % 3 != 1)
HEADER = "sptensor{}\n3\n{} {} {}\n16"


def listed(path, bases, header=""):
    np.savetxt(
        path, np.c_[np.argwhere(X) + bases, X[X != 0]], "%g", header=header, comments=""
    )
    return path


def read(path, **options):
    return npqn.read(path, **options).values.toarray()


@pytest.mark.parametrize("base", [0, 1])
@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("x.tns", ""),
        ("x.tns", HEADER.format("", *X.shape)),
        ("x.txt", "// by GenTen\n" + HEADER.format("", *X.shape)),
    ],
)
def test_the_file_shows_from_where_it_counts(name, header, base, tmp_path):
    path = listed(tmp_path / name, base, header)
    assert_array_equal(read(path), X)
    assert_array_equal(read(path, index_base=base), X)
    if header or not base:
        with pytest.raises(npqn.FormatError, match=f"whole number from {1 - base}"):
            read(path, index_base=1 - base)


def test_what_the_file_does_not_show(tmp_path):
    padded, path = np.pad(X, 1), tmp_path / "x.txt"
    with pytest.warns(UserWarning, match="GenTen's count from 0"):
        read(listed(path, 1, HEADER.format("", *padded.shape)))
    assert_array_equal(read(path, index_base=0), padded)
    listed(path, 1, HEADER.format(" indices-start-at-zero", *padded.shape))
    assert_array_equal(read(path), padded)
    with pytest.raises(npqn.FormatError, match="--index-base"):
        read(listed(path, 1))
    assert_array_equal(read(path, index_base=1), X)


def test_modes_that_count_differently(tmp_path):
    with pytest.warns(UserWarning, match=r"count from \[1, 1, 0\]"):
        assert_array_equal(read(listed(tmp_path / "x.tns", [1, 1, 0])), X)
    with pytest.raises(npqn.FormatError, match="mode 2 has an index 0"):
        read(listed(tmp_path / "x.tns", [1, 1, 0], HEADER.format("", *X.shape)))


def test_gentens_dense_text(tmp_path):
    np.savetxt(tmp_path / "x.txt", X.ravel("F"), header="tensor\n3\n2 3 4", comments="")
    assert_array_equal(npqn.read(tmp_path / "x.txt"), X)


@pytest.mark.parametrize("axes", [None, [0], [1], [0, 2]], ids=str)
def test_pydatas_files(axes, tmp_path):
    array = sparse.GCXS(X, compressed_axes=axes) if axes else sparse.COO(X)
    sparse.save_npz(tmp_path / "x.npz", array)
    assert_array_equal(read(tmp_path / "x.npz"), X)
    sparse.save_npz(tmp_path / "x.npz", array + 1)
    with pytest.raises(npqn.FormatError, match="unlisted entries must be 0"):
        read(tmp_path / "x.npz")
