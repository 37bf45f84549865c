"""A table with a column for each mode, and one for the value."""

import math
from functools import partial
from pathlib import Path

import numpy as np

from npqn._arrays import Indices
from npqn._io.errors import SKIP_ADVICE, FormatError, check_order, check_size
from npqn._io.labeled import LabeledTensor
from npqn._io.request import Request
from npqn._io.tables.cells import Table, read_table
from npqn._io.tables.numbers import as_values, is_number, is_value
from npqn._io.tables.table_labels import check_labels, levels

_MATRIX = "labelled matrices are read from a folder, or from several files"


def read(path: Path, request: Request) -> LabeledTensor:
    table = read_table(path, request)
    if table.is_numbered():
        table = table.without_first_column()
    names = table.header.cells
    modes, value = _columns(table, request)

    def place(row: int, column: int) -> str:
        return f"{table.place} {table.rows[row].number}, column {names[column]!r}"

    texts = table.column(value)
    if request.value_column is None and not any(map(is_number, texts)):
        raise FormatError(
            f"{place(0, value)}: this column holds no numbers: name the columns with "
            "--value-column and --mode-columns"
        )
    values, decimal = as_values(
        texts, lambda row: place(row, value), request.decimal, table.delimiter
    )
    number, cells = table.rows[0]
    alone = (table.column(column).count(cells[column]) == 1 for column in modes)
    if np.isnan(values[0]) and all(alone) and not any(map(is_number, cells)):
        raise FormatError(f"{table.place} {number}: these look like units; {SKIP_ADVICE}")
    labels, indices = [], []
    for column in modes:
        texts = table.column(column)
        check_labels(texts, partial(place, column=column), strict=False)
        along, index = levels(texts, decimal)
        labels.append(along)
        indices.append(index)

    shape = tuple(map(len, labels))
    if request.mode_columns is None and (surplus := _surplus(indices, shape)) is not None:
        raise FormatError(
            f"{place(0, modes[surplus])}: this is hardly a mode, given how its labels go "
            "with the rows: name the columns with --mode-columns and --value-column; "
            f"{_MATRIX}"
        )
    check_size(path, shape, 8)
    places = np.ravel_multi_index(indices, shape)
    _, firsts, inverse = np.unique(places, return_index=True, return_inverse=True)
    if (repeats := np.flatnonzero(firsts[inverse] != np.arange(len(places)))).size:
        row, first = table.rows[repeats[0]], table.rows[firsts[inverse[repeats[0]]]]
        combination = ", ".join(f"{names[column]}={row.cells[column]}" for column in modes)
        kind = table.place.rpartition(" ")[2]
        raise FormatError(
            f"{table.place} {row.number}: {combination} repeats {kind} {first.number}"
        )
    array = np.full(shape, np.nan)
    array.reshape(-1)[places] = values
    return LabeledTensor(array, tuple(names[column] for column in modes), tuple(labels))


def _surplus(indices: list[Indices], shape: tuple[int, ...]) -> int | None:
    """A column that numbers the rows, or one after columns that already fill a grid."""
    count = len(indices[0])
    for mode, size in enumerate(shape):
        if size == count > 2:
            return mode
        if mode >= 2 and size > 1 and 2 < count <= math.prod(shape[:mode]) <= 2 * count:
            places = np.ravel_multi_index(indices[:mode], shape[:mode])
            if len(np.unique(places)) == count:
                return mode
    return None


def _names_values(table: Table, column: int) -> bool:
    """Whether a column's first cell is a name, rather than a value or a matrix's label."""
    *others, name = table.header.cells[: column + 1]
    if name == "0" and not any(map(is_number, others)):  # pandas's for a nameless Series
        return any(map(is_number, table.rows[0].cells[:column]))
    return not is_value(name)


def _columns(table: Table, request: Request) -> tuple[list[int], int]:
    """Those of the modes, and that of the values."""
    names, place = table.header.cells, f"{table.place} {table.header.number}"

    def find(name: str) -> int:
        if (count := names.count(name.strip())) != 1:
            raise FormatError(
                f"{place}: {count} columns are called {name!r}; there are {names}"
            )
        return names.index(name.strip())

    modes = list(map(find, request.mode_columns or ()))
    if request.value_column is not None:
        value = find(request.value_column)
    else:
        value = max(set(range(len(names))) - set(modes), default=modes[-1] if modes else 0)
        if not _names_values(table, value):
            raise FormatError(
                f"{place}: a long table needs a header for each column, but "
                f"{names[value]!r} is no name for its values; {_MATRIX}"
            )
    if request.mode_columns is None:
        if not names[0]:
            raise FormatError(
                f"{place}: the first column has no name: name the modes with "
                f"--mode-columns; {_MATRIX}"
            )
        modes = [find(name) for column, name in enumerate(names) if column != value]
    check_order(place, len(modes))
    if len(modes) < 2 or len({*modes, value}) <= len(modes):
        raise FormatError(
            f"{place}: a long table needs two or more columns for modes and another for "
            f"values, but has {[names[column] for column in modes]} and {names[value]!r}"
        )
    return modes, value
