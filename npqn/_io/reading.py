"""The public entry to the readers."""

import codecs
import dataclasses
import numbers
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from npqn import _checks
from npqn._io.errors import FormatError
from npqn._io.formats import (
    hdf5,
    long_table,
    matlab,
    matrices,
    netcdf,
    numpy_files,
    tns,
    zarr_store,
)
from npqn._io.labeled import LabeledTensor
from npqn._io.request import Request
from npqn._io.tables.cells import TEXT_SUFFIXES, WORKBOOK_SUFFIXES


class _Format(NamedTuple):
    suffixes: Sequence[str]
    read: Callable[[Path, Request], LabeledTensor]
    options: Sequence[str]  # those that apply to it


_TEXT = "encoding", "decimal"
_COLUMNS = "mode_columns", "value_column", "skip_lines"
_ZARR = _Format([".zarr"], zarr_store.read, ["variable"])
_FORMATS = (
    _Format([".npy"], numpy_files.read_npy, []),
    _Format([".npz"], numpy_files.read_npz, ["variable"]),
    _Format([".mat"], matlab.read, ["variable"]),
    _Format([".h5", ".hdf5", ".hdf"], hdf5.read, ["variable"]),
    _Format([".nc", ".nc4", ".cdf"], netcdf.read, ["variable"]),
    _ZARR,
    _Format([".tns", ".tns.gz"], tns.read, _TEXT),
    _Format(TEXT_SUFFIXES, long_table.read, [*_TEXT, *_COLUMNS]),
    _Format(WORKBOOK_SUFFIXES, long_table.read, ["variable", "decimal", *_COLUMNS]),
)


def read(
    path: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    variable: str | None = None,
    mode_columns: Sequence[str] | None = None,
    value_column: str | None = None,
    skip_lines: Iterable[int] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    progress: bool = False,
) -> LabeledTensor:
    """Read a tensor, with whatever labels its file holds.

    Parameters
    ----------
    path : path-like, or a sequence of them
        A .npy, .npz, .mat, HDF5, netCDF, Zarr or .tns file; a long table in CSV, TSV
        or xlsx; or a folder or several files with one labelled matrix each.
    variable : str, optional
        The array or the sheet to take. By default, the one array of order 3 or more.
    mode_columns : sequence of str, optional
        A long table's columns that are modes. By default, all but the values.
    value_column : str, optional
        Its column of values. By default, the last that is no mode.
    skip_lines : iterable of int, optional
        Lines of each table that are no part of it, counted from 1, or from -1 at the end.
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
    for name, text in [
        ("variable", variable),
        ("value_column", value_column),
        ("encoding", encoding),
    ]:
        if not isinstance(text, str | None):
            raise TypeError(f"{name} must be a name, not {_checks.describe(text)}")
    if mode_columns is not None:
        mode_columns = tuple(
            map(str, _checks.sequence("mode_columns", mode_columns, "names"))
        )
    if skip_lines is not None:
        lines = _checks.sequence("skip_lines", skip_lines, "line numbers")
        if not all(isinstance(line, numbers.Integral) and line for line in lines):
            raise ValueError(
                f"skip_lines must count from 1, or from -1, not {_checks.describe(lines)}"
            )
        skip_lines = tuple(lines)
    if decimal is not None:
        _checks.choice("decimal", decimal, (".", ","))
    try:
        codecs.lookup(encoding or "utf-8")
    except LookupError:
        raise ValueError(
            f"encoding must be one such as 'cp1252', not {encoding!r}"
        ) from None
    progress = _checks.flag("progress", progress)
    request = Request(
        variable, mode_columns, value_column, skip_lines, encoding, decimal, progress
    )

    if isinstance(path, str | os.PathLike):
        path = [path]
    paths = list(map(Path, _checks.sequence("path", path, "paths")))
    if not paths:
        raise ValueError("path must name at least one file")
    for each in paths:
        each.stat()
    if len(paths) > 1 or (paths[0].is_dir() and not zarr_store.is_store(paths[0])):
        _check_options(
            paths[0],
            request,
            ["variable", "skip_lines", *_TEXT],
            "matrices that are stacked",
        )
        return matrices.read(paths, request)
    kind = _format_of(paths[0])
    _check_options(paths[0], request, kind.options, "this kind of file")
    return kind.read(paths[0], request)


def _format_of(path: Path) -> _Format:
    if path.is_dir():
        return _ZARR
    for kind in _FORMATS:
        if path.name.lower().endswith(tuple(kind.suffixes)):
            return kind
    known = ", ".join(suffix for kind in _FORMATS for suffix in kind.suffixes)
    raise FormatError(f"{path}: the suffix must be one of {known}")


def _check_options(path: Path, request: Request, allowed: Sequence[str], what: str) -> None:
    for name, value in dataclasses.asdict(request).items():
        if value is not None and name not in [*allowed, "progress"]:
            raise FormatError(f"{path}: {name} does not apply to {what}")
