"""Exports of the Cary Eclipse: a pair of columns for each scan, and then perhaps a log.

One line names the scans, as in "sample_EX_250.00", and the next one heads each pair with
"Wavelength (nm)" and "Intensity (a.u.)".
"""

import itertools
import re

import numpy as np

from npqn._core.arrays import Array
from npqn._core.fluorescence import SIDES
from npqn._io.errors import SKIP_ADVICE, FormatError, check_size
from npqn._io.layouts.matrix import Matrix, spelled
from npqn._io.tables.cells import check_formulas
from npqn._io.tables.numbers import as_values, is_number
from npqn._io.tables.sheets import Row, Sheet
from npqn._io.tables.table_labels import as_labels

_NAME = re.compile(r"(?i)(.*)[_ ](EX|EM)[_ ]([0-9]+(?:[.,][0-9]+)?)")
# The scans share one grid if their wavelengths agree to this fraction of a step.
_JITTER = 0.25
_TOP = 20  # lines among which its header lies


def matrices_in(sheet: Sheet, decimal: str | None) -> dict[str, Matrix]:
    """By the name of the sample. There are none if the sheet is no such export."""
    top = next(
        (
            n
            for n, pair in enumerate(itertools.pairwise(sheet.rows[:_TOP]))
            if _names(*pair)
        ),
        None,
    )
    if top is None:
        return {}
    heading, units, *rest = sheet.rows[top:]
    left = _margin(units)
    names = _names(heading, units)
    rows = _scanned(sheet, rest, left + 2 * len(names))
    if not rows:
        raise FormatError(f"{sheet.place} {units.number}: no numbers follow this header")
    check_formulas(sheet, rows)
    width = 2 * len(names)

    def place(index: int) -> str:
        return f"{sheet.place} {rows[index // width].number}, column {index % width + 1}"

    texts = [cell for row in rows for cell in row.cells[left : left + width]]
    pairs = as_values(texts, place, decimal, sheet.delimiter)[0].reshape(len(rows), -1, 2)
    if (lone := np.isnan(pairs[..., 0]) & ~np.isnan(pairs[..., 1])).any():
        raise FormatError(f"{place(2 * int(lone.argmax()))}: the wavelength is missing")
    found = [match for name in names if (match := _NAME.fullmatch(name))]
    if len(found) < len(names):  # separate spectra, by their names
        along, values = _on_one_grid(sheet, pairs)
        return {"": Matrix(sheet.source, values, (along, names), "wavelength")}
    matrices = {}
    for sample in dict.fromkeys(match[1] for match in found):
        scans = [n for n, match in enumerate(found) if match[1] == sample]
        along, values = _on_one_grid(sheet, pairs[:, scans])
        fixed = spelled(as_labels([found[n][3].replace(",", ".") for n in scans], "."))
        if found[scans[0]][2].upper() == "EM":
            along, fixed, values = fixed, along, values.T
        matrices[sample] = Matrix(
            sheet.source, values, (along, fixed), sides=SIDES, scanned=True
        )
    return matrices


def _margin(row: Row) -> int:
    return next(n for n, cell in enumerate(row.cells) if cell)


def _names(heading: Row, units: Row) -> list[str]:
    """Those of the scans, if these two lines head them."""
    left = _margin(units)
    first, second, *_ = *units.cells[left : left + 2], "", ""
    if (
        len(heading.cells) <= left
        or not heading.cells[left]
        or not second
        or is_number(first)
    ):
        return []
    names = list(itertools.takewhile(bool, heading.cells[left::2]))
    if any(heading.cells[left + 1 : left + 2 * len(names) : 2]):
        return []
    # A last column may hold the "Z Axis".
    names = names[: sum(map(bool, units.cells[left + 1 :: 2]))]
    paired = len(names) > 1 and set(units.cells[left::2][: len(names)]) == {first}
    told = paired and first.lower().startswith("wavelength")
    return names if told or all(map(_NAME.fullmatch, names)) else []


def _scanned(sheet: Sheet, rows: list[Row], width: int) -> list[Row]:
    """Those before the log, which is words: no row of wavelengths follows its beginning."""
    numeric = [is_number(row.cells[_margin(row)]) for row in rows]
    full = [
        n
        for n, row in enumerate(rows)
        if numeric[n] and sum(map(is_number, row.cells[:width])) > 1
    ]
    end = next(
        (n for n in range(max(full, default=0), len(rows)) if not numeric[n]), len(rows)
    )
    rows = rows[:end]
    for number, cells in rows:
        if len(cells) < width or len(list(filter(None, cells[width:]))) > 1:
            raise FormatError(
                f"{sheet.place} {number}: its {len(cells)} cells do not match the "
                f"header's {width}; {SKIP_ADVICE}"
            )
    return rows


def _on_one_grid(sheet: Sheet, pairs: Array) -> tuple[list[str], Array]:
    """A scan may cover a range of its own, and measure each wavelength a little off."""
    wavelengths, intensities = pairs[..., 0], pairs[..., 1]
    rows, scans = np.nonzero(~np.isnan(wavelengths))
    steps = np.abs(np.diff(wavelengths, axis=0))
    if not len(rows) or (steps == 0).any():
        raise FormatError(f"{sheet.source}: a scan has no wavelengths, or repeats one")
    step = steps[steps > 0].min(initial=np.inf)
    distinct, first, index = np.unique(wavelengths[rows, scans], True, True)
    groups = np.cumsum(np.diff(distinct, prepend=-np.inf) >= _JITTER * step) - 1
    # Each is named as it was first measured.
    order = np.lexsort((first, groups))
    grid = distinct[order][np.unique(groups[order], return_index=True)[1]]
    places = groups[index] * pairs.shape[1] + scans
    if len(np.unique(places)) < len(places):
        raise FormatError(
            f"{sheet.source}: the wavelengths of its scans lie on no one grid"
        )
    check_size(sheet.source, shape := (len(grid), pairs.shape[1]), 8)
    values = np.full(shape, np.nan)
    values.flat[places] = intensities[rows, scans]
    return spelled(grid), values
