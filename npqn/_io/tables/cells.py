"""The table in a CSV file or a sheet: its header and rows, without what surrounds them."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from npqn._core.warning import warn
from npqn._io.errors import SKIP_ADVICE, FormatError
from npqn._io.tables.numbers import is_measured, is_number, is_value
from npqn._io.tables.sheets import Row, Sheet

_COUNT = re.compile("[0-9]{1,15}")
# Elsewhere than at the top, "#1" may be a label.
_COMMENT = re.compile(r"#([\s#]|$)")
_RECALCULATE = "open the file in a spreadsheet, recalculate it and save it"


class Table(NamedTuple):
    """All rows have the header's length. Only its first cell may be empty."""

    place: str  # what comes before the number of a row, in a message
    header: Row
    rows: list[Row]
    delimiter: str  # empty for a sheet

    def column(self, index: int) -> list[str]:
        return [row.cells[index] for row in self.rows]

    def place_of(self, row: int, column: int) -> str:
        return f"{self.place} {self.rows[row].number}, column {self.header.cells[column]!r}"

    def is_numbered(self) -> bool:
        """Whether the first column only counts the rows, as pandas and R write it."""
        if self.header.cells[0] or not all(map(_COUNT.fullmatch, self.column(0))):
            return False
        counts = set(map(int, self.column(0)))
        return len(counts) == len(self.rows) and min(counts) <= 1

    def without_first_column(self) -> "Table":
        header, *rows = (Row(n, cells[1:]) for n, cells in [self.header, *self.rows])
        return self._replace(header=header, rows=rows)


def table_in(sheet: Sheet, headed: bool = True) -> Table:
    """Unless it is `headed`, its first row may have gaps like any other."""
    rows = _without_footer(_without_comments(sheet.rows, headed))
    try:
        table = _table(sheet.place, rows, sheet.delimiter, headed)
    except FormatError:
        check_formulas(sheet, rows)
        raise
    check_formulas(sheet, [table.header, *table.rows])
    return table


def check_formulas(sheet: Sheet, rows: list[Row]) -> None:
    """A program that writes formulas may leave them for a spreadsheet to compute."""
    numbers = {row.number for row in rows}
    if found := sheet.uncomputed & numbers:
        raise FormatError(
            f"{sheet.place} {min(found)}: a formula has no saved value; {_RECALCULATE}"
        )
    if found := sheet.doubtful & numbers:
        warn(
            f"{sheet.place} {min(found)}: a formula's saved value is 0, and it may never "
            f"have been computed; {_RECALCULATE}."
        )


def _without_comments(rows: list[Row], headed: bool) -> list[Row]:
    """The last of the comments at the top may be the header, as NumPy writes it."""
    count = next((n for n, row in enumerate(rows) if not row.cells[0].startswith("#")), 0)
    body = [row for row in rows[count + 1 :] if not _COMMENT.match(row.cells[0])]
    if count == 0:
        return rows[:1] + body
    (number, (first, *rest)), following = rows[count - 1], rows[count].cells
    first = first.lstrip("# ")
    names = [first, *rest] if first or len(rest) < len(following) else rest
    # Before a matrix's own header it would be a second one, and that is refused.
    if headed and len(names) == len(following) and is_measured(following[-1]):
        return [Row(number, names), rows[count], *body]
    return [rows[count], *body]


def _without_footer(rows: list[Row]) -> list[Row]:
    """A footer follows a blank line, and its lines are names with at most one value."""
    width = next((n for n in (4, 3) if any(sum(map(bool, c)) >= n for _, c in rows)), 2)
    end = len(rows)
    for index in range(len(rows) - 1, 1, -1):
        filled = list(filter(None, rows[index].cells))
        if len(filled) > width - 2 or is_measured(filled[0]):
            break
        if rows[index].number > rows[index - 1].number + 1:
            end = index
    # One that begins as a row of the table does is a row that was cut short.
    known = {row.cells[0] for row in rows[:end]} - {""}
    return rows if any(row.cells[0] in known for row in rows[end:]) else rows[:end]


def _lacks_corner(cells: Sequence[str], following: list[Row]) -> bool:
    """Whether a line that is one cell short is the header, and no title above one."""
    if all(map(is_number, cells)):
        return True
    # What follows a header is data, whose rows are alike.
    kinds = {(bool(row[0]), is_number(row[0]), is_value(row[-1])) for _, row in following}
    return kinds in ({(True, True, True)}, {(True, False, True)})


def _width(rows: list[Row]) -> int:
    """A title may be of any width. The later rows are the table's own."""
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    if width > 2:
        return width
    # An instrument's settings, each a name and a value, may outnumber them.
    wide = Counter(len(c) for _, c in rows if len(c) > 2 and all(map(is_value, c[1:])))
    return next((each for each, count in wide.most_common(1) if count > 2), width)


def _table(place: str, rows: list[Row], delimiter: str, headed: bool) -> Table:
    if len(rows) < 2:
        raise FormatError(f"{place} 1: there is no table of a header and at least one row")
    width = _width(rows)
    usual = [row.cells for row in rows if len(row.cells) == width]
    # A title does not show where the table begins, if that is not at the margin.
    used = [n for n in range(width) if any(cells[n] for cells in usual)]
    left = next((n for n in used if any(cells[n] for cells in usual[len(usual) // 2 :])), 0)
    columns = [n for n in used if n >= left]
    right = columns[-1] + 1

    for index, (number, cells) in enumerate(rows[:-1]):
        short = headed and len(cells) == width - 1 > 1
        if short and _lacks_corner(cells, rows[index + 1 : index + 3]):
            cells = ["", *cells]
        fits = len(cells) >= right and not any(cells[right:])
        if fits and all(cells[n] if headed else is_value(cells[n]) for n in columns[1:]):
            header, body = Row(number, [cells[n] for n in columns]), rows[index + 1 :]
            break
        if sum(map(is_number, cells)) > max(1, len(columns) // 2):
            raise FormatError(
                f"{place} {number}: expected a header that names each of "
                f"{len(columns)} columns; a matrix that has none needs --labels"
            )
    else:
        raise FormatError(
            f"{place} {rows[0].number}: no header names each of the {len(columns)} columns"
        )
    for number, cells in body:
        if len(cells) < right or any(cells[right:]) or any(cells[:left]):
            raise FormatError(
                f"{place} {number}: its {len(cells)} cells do not match the header's "
                f"{right}; {SKIP_ADVICE}"
            )
    if len(columns) == right - left:
        body = [Row(number, cells[left:right]) for number, cells in body]
    else:
        body = [Row(number, [cells[n] for n in columns]) for number, cells in body]
    return Table(place, header, body, delimiter)
