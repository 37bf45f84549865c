"""The public entry to the readers."""

import dataclasses
import numbers
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from npqn._core import checks
from npqn._core.labeled import LabeledTensor
from npqn._core.ragged import Ragged
from npqn._io.errors import FormatError
from npqn._io.formats import hdf5, matlab, netcdf, numpy_files, tabular, tns, zarr_store
from npqn._io.request import CHOICES, COLUMN_OPTIONS, TEXT_OPTIONS, Request
from npqn._io.tables.sheets import TEXT_SUFFIXES, WORKBOOK_SUFFIXES


class _Format(NamedTuple):
    suffixes: Sequence[str]
    read: Callable[[Path, Request], LabeledTensor]
    options: Sequence[str]  # those that may apply to it


_TABLE = *COLUMN_OPTIONS, "labels", "stack", "skip_lines", "decimal"
_ZARR = _Format([".zarr"], zarr_store.read, ["variable"])
_FORMATS = (
    _Format([".npy"], numpy_files.read_npy, []),
    _Format([".npz"], numpy_files.read_npz, ["variable"]),
    _Format([".mat"], matlab.read, ["variable"]),
    _Format([".h5", ".hdf5", ".hdf"], hdf5.read, ["variable"]),
    _Format([".nc", ".nc4", ".cdf"], netcdf.read, ["variable"]),
    _ZARR,
    _Format([".tns", ".tns.gz"], tns.read, [*TEXT_OPTIONS, "index_base"]),
    _Format(TEXT_SUFFIXES, tabular.read_text, [*_TABLE, "encoding", "index_base"]),
    _Format(WORKBOOK_SUFFIXES, tabular.read, [*_TABLE, "variable"]),
)


def read(
    path: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    variable: str | None = None,
    mode_columns: Sequence[str] | None = None,
    value_column: str | None = None,
    value_columns: Sequence[str] | Literal["rest"] | None = None,
    labels: Literal["both", "rows", "columns", "none"] | None = None,
    stack: Literal["labels", "position"] | None = None,
    skip_lines: Iterable[int] | None = None,
    index_base: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    progress: bool = False,
) -> LabeledTensor:
    """Read a tensor, with whatever labels its file holds.

    Parameters
    ----------
    path : path-like, or a sequence of them
        A .npy, .npz, .mat, HDF5, netCDF, Zarr or .tns file; a table or a matrix, as
        text or in a workbook; or a folder or several files with one matrix each.
    variable : str, optional
        The array or the sheet to take. By default, the one array of order 3 or more.
    mode_columns : sequence of str, optional
        A long table's columns that are modes. By default, all but the values.
    value_column : str, optional
        Its column of values. By default, the last that is no mode.
    value_columns : sequence of str, or "rest", optional
        A wide table's columns of values, which become the last mode. "rest" stands for
        all columns of numbers that are no modes.
    labels : {"both", "rows", "columns", "none"}, optional
        Says that a table is a matrix, and which of its sides have labels: the rows in
        the first column, and the columns in the first row.
    stack : {"labels", "position"}, optional
        How matrices are aligned: by default by their labels. By position they must have
        one shape, and get the labels that most of them have.
    skip_lines : iterable of int, optional
        Lines of each table that are no part of it, counted from 1, or from -1 at the end.
    index_base : {0, 1}, optional
        From where the indices of sparse text count. By default, as the file shows.
    encoding : str, optional
        That of a text file. Unicode is recognized without it.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers leave it open.
    progress : bool
        Whether to show a progress bar for a long read.

    Returns
    -------
    LabeledTensor

    Raises
    ------
    FormatError
        If the file is damaged, ambiguous or too large.
    """
    options = {name: value for name, value in locals().items() if name != "path"}
    return read_as(path, Request(**options))


def read_as(path: Any, request: Request) -> LabeledTensor:
    """Neither argument has been checked yet."""
    request = dataclasses.replace(
        request,
        mode_columns=_names("mode_columns", request.mode_columns),
        value_columns=_names("value_columns", request.value_columns, "rest"),
        skip_lines=_lines(request.skip_lines),
        progress=checks.flag("progress", request.progress),
    )
    _check(request)
    if isinstance(path, str | os.PathLike):
        path = [path]
    paths = list(map(Path, checks.sequence("path", path, "paths")))
    if not paths:
        raise ValueError("path must name at least one file")
    for each in paths:
        each.stat()
    if len(paths) > 1 or (paths[0].is_dir() and not zarr_store.is_store(paths[0])):
        return tabular.read_samples(paths, request)
    kind = _format_of(paths[0])
    request.allow(paths[0], kind.options, "this kind of file")
    found = kind.read(paths[0], request)
    if isinstance(found, Ragged) and not request.ragged:
        raise FormatError(
            f"{paths[0]}: its matrices have from {min(found.heights)} to "
            f"{max(found.heights)} rows, so they make no tensor; `npqn parafac2` takes them"
        )
    return found


def _names(option: str, value: object, word: str | None = None) -> Any:
    if value is None or (isinstance(value, str) and value == word):
        return value
    return tuple(map(str, checks.sequence(option, value, "names")))


def _lines(value: object) -> tuple[int, ...] | None:
    if value is None:
        return None
    lines = checks.sequence("skip_lines", value, "line numbers")
    if not all(isinstance(line, numbers.Integral) and line for line in lines):
        raise ValueError(
            f"skip_lines must count from 1, or from -1, not {checks.describe(lines)}"
        )
    return tuple(lines)


def _check(request: Request) -> None:
    for name in "variable", "value_column", "encoding":
        if not isinstance(text := getattr(request, name), str | None):
            raise TypeError(f"{name} must be a name, not {checks.describe(text)}")
    for name, choices in CHOICES.items():
        if getattr(request, name) is not None:
            checks.choice(name, getattr(request, name), choices)
    base = request.index_base
    if base is not None and checks.integer("index_base", base, 0) > 1:
        raise ValueError(f"index_base must be 0 or 1, not {base}")
    if request.value_columns is not None and request.value_column is not None:
        raise ValueError("value_column and value_columns cannot both be given")
    if request.value_columns == ():
        raise ValueError("value_columns must name at least one column")
    try:
        "".encode(request.encoding or "utf-8")
    except LookupError:
        raise ValueError(
            f"encoding must be one such as 'cp1252', not {request.encoding!r}"
        ) from None


def _format_of(path: Path) -> _Format:
    if path.is_dir():
        return _ZARR
    for kind in _FORMATS:
        if path.name.lower().endswith(tuple(kind.suffixes)):
            return kind
    known = ", ".join(suffix for kind in _FORMATS for suffix in kind.suffixes)
    raise FormatError(f"{path}: the suffix must be one of {known}")
