"""The cells of a workbook's sheets, as text. Calamine reads them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from npqn._core import extras
from npqn._core.warning import warn
from npqn._io.errors import FormatError, listed, parsing
from npqn._io.tables.markup import Markup, Span, markup_of
from npqn._io.tables.numbers import BOOLEANS, ExactRow, exact, is_number

# A sheet that spans more cells than this, and than so many for each byte of its file, is
# almost all empty.
_SMALL, _CELLS_A_BYTE = 1 << 21, 20
_NUMBERS = {int, float}
# Shorter rows are those of long tables, whose labels are needed as text.
_LONG = 8


class Cells(NamedTuple):
    name: str
    lines: list[Sequence[str]]
    uncomputed: frozenset[int]
    doubtful: frozenset[int]


def read(path: Path, name: str | None) -> list[Cells]:
    """The sheet of that name; or else the visible ones with numbers."""
    calamine = extras.load("python_calamine")
    with parsing(path, path.suffix[1:].lower()), path.open("rb") as file:
        book = calamine.CalamineWorkbook.from_filelike(file)
        found, hidden = [], set()
        for sheet in book.sheets_metadata:
            if name in (None, sheet.name) and sheet.typ == calamine.SheetTypeEnum.WorkSheet:
                found.append(book.get_sheet_by_name(sheet.name))
                if sheet.visible != calamine.SheetVisibleEnum.Visible:
                    hidden.add(sheet.name)
        markup = markup_of(path, [sheet.name for sheet in found])
        sheets = [_cells(path, sheet, markup[sheet.name]) for sheet in found]
    filled = [sheet for sheet in sheets if any(map(any, sheet.lines))]
    if len(filled) > 1:  # a sheet of notes is no rival
        filled = list(filter(_has_numbers, filled)) or list(filter(_has_booleans, filled))
    if not filled:
        cause = f"no sheet {name!r} has data" if name else "no sheet has numbers"
        held = listed(list(map(repr, book.sheet_names)), 40)
        raise FormatError(f"{path}: {cause}. It holds {held}")
    shown = [sheet for sheet in filled if sheet.name not in hidden] or filled
    if len(shown) < len(filled):
        names = [repr(sheet.name) for sheet in filled if sheet.name in hidden]
        warn(f"{path}: hidden sheets are left out: {listed(names)}.")
    return shown


def _has_numbers(sheet: Cells) -> bool:
    return any(is_number(cell) for row in sheet.lines for cell in row)


def _has_booleans(sheet: Cells) -> bool:
    """Return whether it has a table of them, rather than settings with a name each."""
    wide = (row for row in sheet.lines if sum(map(bool, row)) > 2)
    return any(cell.lower() in BOOLEANS for row in wide for cell in row)


def _cells(path: Path, sheet: Any, markup: Markup) -> Cells:
    corners = [sheet.end or (-1, -1), *markup.texts]
    height, width = (1 + max(each) for each in zip(*corners, strict=True))
    if height * width > max(_SMALL, _CELLS_A_BYTE * path.stat().st_size):
        raise FormatError(
            f"{path}, sheet {sheet.name!r}: it reaches to row {height} and column {width}, "
            "but is almost all empty; delete the cells that lie far from the table"
        )
    rows = [
        row + [""] * (width - len(row)) for row in sheet.to_python(skip_empty_area=False)
    ]
    rows += [[""] * width for _ in range(height - len(rows))]
    for (row, column), text in markup.texts.items():
        rows[row][column] = text
    _spread(rows, sheet.merged_cell_ranges or markup.merged)
    formulas = frozenset(markup.uncomputed), frozenset(markup.doubtful)
    return Cells(sheet.name, list(map(_texts, rows)), *formulas)


def _spread(rows: list[list[Any]], merged: list[Span]) -> None:
    """A merged cell holds for each of its rows. Sideways only a number does: no title."""
    blank = {n for n, row in enumerate(rows) if merged and row.count("") == len(row)}
    for (top, left), (bottom, right) in merged:
        if top < len(rows) and left < len(rows[top]):
            cell = rows[top][left]
            end = min(right + 1, len(rows[top])) if type(cell) in _NUMBERS else left + 1
            for row in set(range(top, min(bottom + 1, len(rows)))) - blank:
                rows[row][left:end] = [cell] * (end - left)


def _texts(row: list[Any]) -> Sequence[str]:
    if len(row) > _LONG and set(map(type, row)) <= _NUMBERS:
        return ExactRow(row)
    return [exact(cell) if type(cell) in _NUMBERS else str(cell) for cell in row]
