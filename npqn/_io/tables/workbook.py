"""The cells of an .xlsx sheet, as text."""

import contextlib
import datetime
import itertools
import warnings
from pathlib import Path
from typing import Any

from npqn import _extras
from npqn._io.errors import FormatError, check_size, parsing
from npqn._io.tables.numbers import Exact, is_number


def read_sheet(path: Path, name: str | None) -> tuple[str, list[list[str]]]:
    """The name and the rows of a sheet: by default, of the only one with numbers."""
    openpyxl = _extras.load("openpyxl")

    def sheets(data_only: bool) -> dict[str, list[tuple[Any, ...]]]:
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=data_only)
            with contextlib.closing(book):
                found = {}
                for sheet in book.worksheets:
                    sheet.reset_dimensions()  # the extent that a file states may be wrong
                    found[sheet.title] = (
                        list(sheet.values) if name in (None, sheet.title) else []
                    )
                return found

    with parsing(path, "xlsx"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions that it skips
        found = sheets(data_only=False)
        filled = [title for title, rows in found.items() if any(map(any, rows))]
        if len(filled) > 1:  # a sheet of notes is no rival
            filled = [
                title
                for title in filled
                if any(is_number(_text(c)) for row in found[title] for c in row)
            ]
        if len(filled) != 1:
            cause = (
                f"no sheet {name!r} has data"
                if name
                else "choose one sheet with --variable"
            )
            raise FormatError(f"{path}: {cause}. It holds {', '.join(map(repr, found))}")
        rows = found[name := filled[0]]
        if any(
            isinstance(cell, str) and cell.startswith("=") for row in rows for cell in row
        ):
            rows = _computed(f"{path}, sheet {name!r}", rows, sheets(data_only=True)[name])
        if _may_be_merged(rows):  # only the slower way of reading tells
            with path.open("rb") as file:
                merged = openpyxl.load_workbook(file)[name].merged_cells.ranges
            rows = _unmerged(rows, [cells.bounds for cells in merged])
    width = max(map(len, rows))
    check_size(f"{path}, sheet {name!r}", (len(rows), width), 8)
    return name, [[*map(_text, row), *[""] * (width - len(row))] for row in rows]


def _may_be_merged(rows: list[tuple[Any, ...]]) -> bool:
    """Whether a row begins further right than the one above it."""
    filled = ([n for n, cell in enumerate(row) if cell is not None] for row in rows)
    lefts = [columns[0] for columns in filled if columns]
    return any(above < below for above, below in itertools.pairwise(lefts))


def _unmerged(
    rows: list[tuple[Any, ...]], merged: list[tuple[int, int, int, int]]
) -> list[tuple[Any, ...]]:
    """A cell that is merged with those below it, as pandas does, holds for each."""
    cells = list(map(list, rows))
    for left, top, right, bottom in merged:
        span = [row for row in cells[top - 1 : bottom] if len(row) >= left]
        for row in span[1:] if left == right else ():
            row[left - 1] = span[0][left - 1]
    return list(map(tuple, cells))


def _computed(
    place: str, formulas: list[tuple[Any, ...]], values: list[tuple[Any, ...]]
) -> list[tuple[Any, ...]]:
    """A program that writes formulas may leave them for a spreadsheet to compute."""
    pairs = [
        (number, value)
        for number, rows in enumerate(zip(formulas, values, strict=True), 1)
        for formula, value in zip(*rows, strict=True)
        if formula != value
    ]
    # One that gave "" also reads as None, so only a sheet without any result is refused.
    if pairs and all(value is None for _, value in pairs):
        raise FormatError(
            f"{place}, row {pairs[0][0]}: a formula has no saved value; open the file in a "
            "spreadsheet and save it"
        )
    return values


def _text(cell: object) -> str:
    if type(cell) in (int, float):
        return Exact(cell)
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        cell = cell.date()
    return "" if cell is None else str(cell)
