"""The table in a CSV file or a sheet: its header and rows, without what surrounds them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, TypeVar

from npqn._io.errors import SKIP_ADVICE, FormatError
from npqn._io.request import Request
from npqn._io.tables import delimited, text, workbook
from npqn._io.tables.numbers import Exact, is_number, is_value

T = TypeVar("T")

TEXT_SUFFIXES = ".csv", ".tsv", ".txt", ".dat", ".csv.gz", ".tsv.gz"
WORKBOOK_SUFFIXES = ".xlsx", ".xlsm"

_COUNT = re.compile("[0-9]{1,15}")
# Elsewhere than at the top, "#1" may be a label.
_COMMENT = re.compile(r"#([\s#]|$)")
# Characters that look like a digit, a space or nothing at all.
_LOOKALIKES = str.maketrans(
    "".join(map(chr, range(0xFF0B, 0xFF1A))) + "\xa0\u202f",
    "+,-./0123456789  ",
    "\ufeff\u200b",
)


class Row(NamedTuple):
    number: int
    cells: list[str]


class Table(NamedTuple):
    """All rows have the header's length. Only its first cell may be empty."""

    place: str  # what comes before the number of a row, in a message
    header: Row
    rows: list[Row]
    delimiter: str  # empty for a sheet

    def column(self, index: int) -> list[str]:
        return [row.cells[index] for row in self.rows]

    def is_numbered(self) -> bool:
        """Whether the first column only counts the rows, as pandas and R write it."""
        if self.header.cells[0] or not all(map(_COUNT.fullmatch, self.column(0))):
            return False
        counts = set(map(int, self.column(0)))
        return len(counts) == len(self.rows) and min(counts) <= 1

    def without_first_column(self) -> "Table":
        header, *rows = (Row(n, cells[1:]) for n, cells in [self.header, *self.rows])
        return self._replace(header=header, rows=rows)


def read_table(path: Path, request: Request) -> Table:
    def skipped(lines: list[T], blank: T) -> list[T]:
        numbers = {n - 1 if n > 0 else len(lines) + n for n in request.skip_lines or ()}
        return [blank if n in numbers else line for n, line in enumerate(lines)]

    if path.name.lower().endswith(WORKBOOK_SUFFIXES):
        sheet, lines = workbook.read_sheet(path, request.variable)
        rows = _rows(enumerate(skipped(lines, []), 1))
        return _table(f"{path}, sheet {sheet!r}, row", rows, "")
    # The end mark of DOS is no text.
    content = text.parsed(path, request.encoding, lambda file: file.read().rstrip("\x1a\n"))
    numbered, delimiter = delimited.split(path, "\n".join(skipped(content.split("\n"), "")))
    return _table(f"{path}, line", _rows(numbered), delimiter)


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_LOOKALIKES)
    return cell if type(cell) is Exact else cell.strip()


def _rows(lines: Iterable[tuple[int, list[str]]]) -> list[Row]:
    rows = (Row(number, list(map(_clean, cells))) for number, cells in lines)
    return _without_footer(_without_comments([row for row in rows if any(row.cells)]))


def _without_comments(rows: list[Row]) -> list[Row]:
    """The last of the comments at the top may be the header, as NumPy writes it."""
    count = next((n for n, row in enumerate(rows) if not row.cells[0].startswith("#")), 0)
    body = [row for row in rows[count + 1 :] if not _COMMENT.match(row.cells[0])]
    if count == 0:
        return rows[:1] + body
    (number, (first, *rest)), following = rows[count - 1], rows[count].cells
    first = first.lstrip("# ")
    names = [first, *rest] if first or len(rest) < len(following) else rest
    # Before a matrix's own header it would be a second one, and that is refused.
    if len(names) == len(following) and is_number(following[-1]):
        return [Row(number, names), rows[count], *body]
    return [rows[count], *body]


def _without_footer(rows: list[Row]) -> list[Row]:
    """A footer follows a blank line, and its lines are names with at most one value."""
    width = max((sum(map(bool, row.cells)) for row in rows), default=0)
    end = len(rows)
    for index in range(len(rows) - 1, 1, -1):
        filled = list(filter(None, rows[index].cells))
        if len(filled) > min(2, width - 2) or is_number(filled[0]):
            break
        if rows[index].number > rows[index - 1].number + 1:
            end = index
    # One that begins as a row of the table does is a row that was cut short.
    known = {row.cells[0] for row in rows[:end]} - {""}
    return rows if any(row.cells[0] in known for row in rows[end:]) else rows[:end]


def _lacks_corner(cells: list[str], following: list[Row]) -> bool:
    """Whether a line that is one cell short is the header, and no title above one."""
    if all(map(is_number, cells)):
        return True
    # What follows a header is data, whose rows are alike.
    kinds = {(bool(row[0]), is_number(row[0]), is_value(row[-1])) for _, row in following}
    return kinds in ({(True, True, True)}, {(True, False, True)})


def _table(place: str, rows: list[Row], delimiter: str) -> Table:
    if len(rows) < 2:
        raise FormatError(f"{place} 1: there is no table of a header and at least one row")
    # A title may be of any width. The later rows are the table's own.
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    usual = [row.cells for row in rows if len(row.cells) == width]
    # Nor does it show where the table begins, if that is not at the margin.
    used = [n for n in range(width) if any(cells[n] for cells in usual)]
    left = next((n for n in used if any(cells[n] for cells in usual[len(usual) // 2 :])), 0)
    columns = [n for n in used if n >= left]
    right = columns[-1] + 1

    for index, (number, cells) in enumerate(rows[:-1]):
        if len(cells) == width - 1 > 1 and _lacks_corner(
            cells, rows[index + 1 : index + 3]
        ):
            cells = ["", *cells]
        if (
            len(cells) >= right
            and all(cells[n] for n in columns[1:])
            and not any(cells[right:])
        ):
            header, body = Row(number, [cells[n] for n in columns]), rows[index + 1 :]
            break
        if sum(map(is_number, cells)) > max(1, len(columns) // 2):
            raise FormatError(
                f"{place} {number}: expected a header that names each of "
                f"{len(columns)} columns"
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
    if len(columns) < width or any(len(row.cells) > width for row in body):
        body = [Row(number, [cells[n] for n in columns]) for number, cells in body]
    return Table(place, header, body, delimiter)
