"""A table that is one matrix, and which of its sides have labels."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array
from npqn._core.warning import warn
from npqn._io.errors import FormatError
from npqn._io.layouts import fluorescence
from npqn._io.request import Request
from npqn._io.tables.cells import Table
from npqn._io.tables.numbers import as_numbers, is_number, is_value, rows_as_values
from npqn._io.tables.sheets import Sheet
from npqn._io.tables.table_labels import as_labels, check_labels, is_even, is_monotonic

LABELS_ADVICE = "say which sides have labels with --labels both, rows, columns or none"
# What programs put in a corner that had no name.
_NAMELESS = re.compile(r"(?i)(f|v|x|var|column ?|\.\.\.)1|unnamed: 0")
_COUNTED = re.compile(r"(\D*)([0-9]{1,9})")
# So many values may well happen to run one way.
_BY_CHANCE = 5


class Matrix(NamedTuple):
    source: str  # for messages
    values: Array
    #: Those of the rows and of the columns, with numbers in one notation.
    labels: tuple[list[str] | None, list[str] | None]
    #: The name in the corner; and the sides' names, if the file shows a fluorescence scan.
    corner: str = ""
    sides: tuple[str, str] | None = None
    #: Whether the labels of the rows, if any, only count them, and were not asked for.
    numbered: bool = False
    #: Whether it was put together from an instrument's separate scans.
    scanned: bool = False


def is_matrix(table: Table) -> bool:
    """Whether a table that stands alone is one, rather than a long table."""
    names = table.header.cells
    if all(map(is_value, names)):
        return True
    if table.is_numbered():
        if all(map(is_number, names[1:])) or _count_on(names[1:]):
            return True
        table = table.without_first_column()
        names = table.header.cells
    if len(set(table.column(0))) < len(table.rows) or len(names) < 2:
        return False
    if not names[0] or len(names) == 2 or all(map(is_number, names[1:])):
        return True
    return len(table.rows) > 2 and all(map(is_value, table.rows[-1].cells[1:]))


def matrix_in(sheet: Sheet, table: Table, request: Request, alone: bool) -> Matrix:
    if request.labels is None and table.is_numbered() and _has_labels_second(table):
        table = table.without_first_column()
    sides = request.labels or _labelled_sides(table, request.decimal, alone)
    left, headed = int(sides in ("both", "rows")), sides in ("both", "columns")
    if left and headed:
        table = _without_notes(table)
    corner, heading = table.header.cells[0], f"{table.place} {table.header.number}"
    names = table.header.cells[left:]
    rows = table.rows if headed else [table.header, *table.rows]
    if not names:
        raise FormatError(f"{heading}: a matrix needs a column of labels and one of values")

    def place(index: int) -> str:
        row, column = divmod(index, len(names))
        name = repr(names[column]) if headed else column + left + 1
        return f"{table.place} {rows[row].number}, column {name}"

    cells = [row.cells[left:] for row in rows]
    values, decimal = rows_as_values(cells, place, request.decimal, table.delimiter)
    down = across = None
    if left:
        texts = [row.cells[0] for row in rows]
        check_labels(texts, lambda row: f"{table.place} {rows[row].number}", strict=True)
        down = as_labels(texts, decimal)
    if headed:
        check_labels(names, lambda n: f"{heading}, column {n + left + 1}", strict=True)
        across = as_labels(names, decimal)
    named = left and headed and not (is_value(corner) or _NAMELESS.fullmatch(corner))
    corner = corner if named else ""
    above = [row for row in sheet.rows if row.number < table.header.number]
    return Matrix(
        sheet.source,
        values,
        (
            None if down is None else spelled(down),
            None if across is None else spelled(across),
        ),
        corner,
        fluorescence.sides(above, corner, down, across),
        request.labels is None and headed and (not left or table.is_numbered()),
    )


def spelled(labels: NDArray[Any]) -> list[str]:
    return list(map(str, labels.tolist()))


def are_words(texts: Sequence[str]) -> bool:
    return not any(map(is_value, texts))


def _has_labels_second(table: Table) -> bool:
    """Whether the second column holds words, or is the only one headed by a word."""
    names = table.header.cells[1:]
    if len(names) < 2:
        return False
    headed = not is_number(names[0]) and all(map(is_number, names[1:]))
    return headed or are_words(table.column(1))


def _without_notes(table: Table) -> Table:
    """Among numbered rows, a word alone is a note. So are words below the header: units."""
    first = next((n for n, row in enumerate(table.rows) if is_number(row.cells[0])), None)
    if first is None:
        return table
    top = [
        row for row in table.rows[:first] if not are_words(list(filter(None, row.cells)))
    ]
    rest = [
        row for row in table.rows[first:] if is_number(row.cells[0]) or any(row.cells[1:])
    ]
    return table._replace(rows=top + rest)


def _count_on(names: Sequence[str]) -> bool:
    """Whether they are the names that a program gives by default: 0, 1, 2 or V1, V2, V3."""
    if len(names) < 2 or not (found := _COUNTED.fullmatch(names[0])) or int(found[2]) > 1:
        return False
    return all(name == f"{found[1]}{n}" for n, name in enumerate(names, int(found[2])))


def _has_default_header(table: Table, decimal: str | None) -> bool:
    """Bare numbers that count on could be a first row of whole numbers, like the next."""
    names = table.header.cells
    if not _count_on(names) or not names[0].isdigit():
        return _count_on(names)
    second = as_numbers(table.rows[0].cells, decimal)
    unlike = (
        second is None or np.any(second % 1) or (len(names) > 4 and not is_even(second))
    )
    return names[0] == "0" and len(names) > 2 and bool(unlike)


def _labelled_sides(table: Table, decimal: str | None, alone: bool) -> str:
    (corner, *names), place = table.header.cells, f"{table.place} {table.header.number}"
    down, across = as_numbers(table.column(0), decimal), as_numbers(names, decimal)
    if _has_default_header(table, decimal) and all(map(is_value, table.column(0))):
        labelling = down is not None and is_monotonic(down)
        if down is None or not (is_even(down) or (labelling and np.any(down % 1))):
            return "columns"
    if is_number(corner) and all(map(is_value, names + table.column(0))):
        return _sides_of_numbers(table, down, across, decimal)
    if is_number(corner) and corner.strip("0.,"):
        raise FormatError(
            f"{place}: the first row and column must be labels, but look like values; "
            + LABELS_ADVICE
        )
    if alone and all(
        side is not None and not is_monotonic(side) for side in (down, across)
    ):
        raise FormatError(
            f"{place}: the first row and column are in no order, and may be values; "
            + LABELS_ADVICE
        )
    # Among other files, a first column of values shows by differing from theirs.
    if alone and corner and down is not None and across is None and not is_even(down):
        if not is_monotonic(down):
            raise FormatError(
                f"{place}: the column {corner!r} may hold labels or values; {LABELS_ADVICE}"
            )
        warn(
            f"{place}: the column {corner!r} is taken for labels; if not, {LABELS_ADVICE}."
        )
    return "both"


def _sides_of_numbers(
    table: Table, down: Array | None, across: Array | None, decimal: str | None
) -> str:
    """For a table without a word or an empty corner."""
    corner, place = table.header.cells[0], f"{table.place} {table.header.number}"
    axes = [side for side in (down, across) if side is not None and is_monotonic(side)]
    if len(axes) == 2 and not corner.strip("0.,"):  # as some instruments have it
        second = as_numbers(table.rows[0].cells, decimal)
        whole = second is not None and not any(np.any(a % 1) for a in [second, *axes])
        if (
            second is not None
            and whole
            and (is_even(second) or not all(map(is_even, axes)))
        ):
            warn(
                f"{place}: the first row and column are taken for labels; if they are "
                f"values, {LABELS_ADVICE}."
            )
        return "both"
    if _lists_entries(table):
        raise FormatError(
            f"{place}: a long table needs a header for each column. Sparse entries need "
            "--index-base, and a matrix --labels none"
        )
    if any(is_even(side) or len(side) > _BY_CHANCE for side in axes):
        raise FormatError(
            f"{place}: the first row or column may be labels or values; {LABELS_ADVICE}"
        )
    return "none"


def _lists_entries(table: Table) -> bool:
    """Whether all columns but the last look like the labels of a long table."""
    rows = [table.header.cells, *(row.cells for row in table.rows)]
    *modes, values = map(set, zip(*rows, strict=True))
    if len(modes) < 2 or len(values.union(*modes)) <= 2:  # which is a mask
        return False
    distinct = len({tuple(row[:-1]) for row in rows}) == len(rows)
    whole = all(text.isdigit() for mode in modes for text in mode)
    if whole and not all(map(str.isdigit, values)):
        return distinct
    return distinct and len(modes) < len(rows) and all(len(m) < len(rows) for m in modes)
