"""The rows of a text file, or of each sheet of a workbook, as cells of clean text."""

import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from npqn._io.request import Request
from npqn._io.tables import delimited, text, workbook
from npqn._io.tables.numbers import Exact, ExactRow

T = TypeVar("T")

TEXT_SUFFIXES = ".csv", ".tsv", ".txt", ".dat", ".csv.gz", ".tsv.gz", ".txt.gz"
WORKBOOK_SUFFIXES = ".xlsx", ".xlsm", ".xls", ".ods"

# Characters that look like a digit, a space or nothing at all.
_LOOKALIKES = str.maketrans(
    "".join(map(chr, range(0xFF0B, 0xFF1A))) + "\xa0\u202f",
    "+,-./0123456789  ",
    "\ufeff\u200b",
)


class Row(NamedTuple):
    number: int
    cells: Sequence[str]


class Sheet(NamedTuple):
    """A text file is one sheet, without a name."""

    path: Path
    name: str | None
    rows: list[Row]  # that are not blank
    delimiter: str = ""
    #: The rows with a formula that was never computed, and with one that may not have been.
    uncomputed: frozenset[int] = frozenset()
    doubtful: frozenset[int] = frozenset()

    @property
    def source(self) -> str:
        return f"{self.path}" + ("" if self.name is None else f", sheet {self.name!r}")

    @property
    def place(self) -> str:
        """What comes before the number of a row, in a message."""
        return f"{self.source}, {'line' if self.name is None else 'row'}"


def read_sheets(path: Path, request: Request) -> list[Sheet]:
    """Of a workbook, the sheet that is asked for, or else those with numbers."""

    def skipped(lines: list[T], blank: T) -> list[T]:
        numbers = {n - 1 if n > 0 else len(lines) + n for n in request.skip_lines or ()}
        return [blank if n in numbers else line for n, line in enumerate(lines)]

    if path.name.lower().endswith(WORKBOOK_SUFFIXES) and not _is_text(path):
        return [
            Sheet(path, name, _rows(enumerate(skipped(lines, []), 1)), "", *formulas)
            for name, lines, *formulas in workbook.read(path, request.variable)
        ]
    # The end mark of DOS is no text.
    content = text.parsed(path, request.encoding, lambda file: file.read().rstrip("\x1a\n"))
    numbered, delimiter = delimited.split(path, "\n".join(skipped(content.split("\n"), "")))
    return [Sheet(path, None, _rows(numbered), delimiter)]


def _is_text(path: Path) -> bool:
    """Instruments give that suffix to text, so that a double click opens Excel."""
    if path.suffix.lower() != ".xls":
        return False
    with path.open("rb") as file:
        return not file.read(4).startswith((b"\xd0\xcf\x11\xe0", b"PK", b"<"))


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_LOOKALIKES)
    return cell if type(cell) is Exact else cell.strip()


def _rows(lines: Iterable[tuple[int, Sequence[str]]]) -> list[Row]:
    rows = (
        Row(number, cells if isinstance(cells, ExactRow) else list(map(_clean, cells)))
        for number, cells in lines
    )
    return [row for row in rows if row.cells and (row.cells[0] or any(row.cells))]
