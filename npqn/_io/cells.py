"""The table in a CSV file or a sheet: its header and rows, without what surrounds them."""

import _csv
import csv
import io
import itertools
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

from npqn._io import text, workbook
from npqn._io.errors import FormatError
from npqn._io.numbers import is_number
from npqn._io.request import Request

TEXT_SUFFIXES = ".csv", ".tsv", ".txt", ".dat", ".csv.gz", ".tsv.gz"
WORKBOOK_SUFFIXES = ".xlsx", ".xlsm"

_DELIMITERS = "\t;,| "  # in order of preference
_SAMPLE = 200  # lines that show the delimiter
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
    semicolons: bool


def read_table(path: Path, request: Request) -> Table:
    if path.name.lower().endswith(WORKBOOK_SUFFIXES):
        sheet, lines = workbook.read_sheet(path, request.variable)
        return _table(f"{path}, sheet {sheet!r}, row", _rows(enumerate(lines, 1)), False)
    return text.parsed(
        path, request.encoding, lambda file: _delimited(f"{path}, line", file)
    )


def _delimited(place: str, file: IO[str]) -> Table:
    content = file.read().rstrip("\x1a")  # the end mark of DOS
    if "\0" in content:
        line = 1 + content.count("\n", 0, content.index("\0"))
        raise FormatError(f"{place} {line}: it holds a zero byte, so it is no intact text")
    sample = list(itertools.islice(io.StringIO(content), _SAMPLE))
    shares = {delimiter: _regularity(sample, delimiter) for delimiter in _DELIMITERS}
    # Spaces part the cells only if nothing else does, as they may be strewn beside that.
    delimiter = max(_DELIMITERS[:-1], key=shares.__getitem__)
    if shares[delimiter] < 0.5 < shares[" "] or shares[delimiter] == 0:
        delimiter = " "

    def numbered() -> Iterator[tuple[int, list[str]]]:
        reader = _reader(io.StringIO(content), delimiter)
        first = 1
        try:
            for cells in reader:
                if (
                    reader.line_num > first
                    and sum(c.count(delimiter) for c in cells if "\n" in c) > 1
                ):
                    raise csv.Error("a quotation mark is not closed")
                yield first, cells
                first = reader.line_num + 1
        except csv.Error as error:
            raise FormatError(f"{place} {first}: {error}") from error

    return _table(place, _rows(numbered()), delimiter == ";")


def _reader(lines: Iterable[str], delimiter: str) -> "_csv.Reader":
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _regularity(sample: list[str], delimiter: str) -> float:
    """The share of lines that it cuts into the usual number of cells, above one."""
    try:
        widths = Counter(
            len(cells) for cells in _reader(filter(str.strip, sample), delimiter)
        )
    except csv.Error:
        return 0
    return max((count for width, count in widths.items() if width > 1), default=0) / max(
        widths.total(), 1
    )


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_LOOKALIKES)
    return cell.strip()


def _rows(lines: Iterable[tuple[int, list[str]]]) -> list[Row]:
    rows = (Row(number, list(map(_clean, cells))) for number, cells in lines)
    return [row for row in rows if any(row.cells)]


def _table(place: str, rows: list[Row], semicolons: bool) -> Table:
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
        if len(cells) == width - 1 and len(cells) > 1 and all(map(is_number, cells)):
            cells = ["", *cells]  # labels of a matrix's columns, without a corner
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
                f"{place} {number}: its {len(cells)} cells do not match the "
                f"header's {right}"
            )
    if len(columns) < width or any(len(row.cells) > width for row in body):
        body = [Row(number, [cells[n] for n in columns]) for number, cells in body]
    return Table(place, header, body, semicolons)
