"""Whether data is fluorescence, and which of its modes is which."""

import re
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from npqn._core.fluorescence import EMISSION, EXCITATION, SIDES, are_wavelengths
from npqn._io.tables.sheets import Row

#: The names of three modes, and their labels.
Labelling: TypeAlias = tuple[tuple[str, ...], list[Any]]

# The arrays of wavelengths in the N-way Toolbox, in drEEM and DOMFluor, and in plain words.
_ARRAYS = ("EmAx", "ExAx"), ("Em", "Ex"), SIDES
_FLUORESCENCE = re.compile(r"(?i)fluorescence|\beem\b")
_WAVELENGTH = re.compile(r"(?i)(wavelengths?)?\W*(nm)?\W*")


def sides(
    above: list[Row], corner: str, rows: NDArray[Any] | None, columns: NDArray[Any] | None
) -> tuple[str, str] | None:
    """Name a matrix's two modes, by the lines above it, its corner and its labels."""
    if rows is None or columns is None or not all(map(are_wavelengths, (rows, columns))):
        return None
    emission, excitation = EMISSION.search(corner), EXCITATION.search(corner)
    text = " ".join(cell for row in above for cell in row.cells)
    told = _FLUORESCENCE.search(text) or (EMISSION.search(text) and EXCITATION.search(text))
    # Emission reaches the longer wavelengths, wherever it stands in "Ex/Em".
    lead = rows.max() - columns.max()
    if emission and excitation:
        down = (lead or excitation.start() - emission.start()) > 0
    elif emission or excitation:
        down = bool(emission)
    elif corner == "Wavelength" and columns[0] > columns[-1] and rows[0] < rows[-1]:
        down = True  # as an Aqualog scans
    elif told and lead and _WAVELENGTH.fullmatch(corner):
        down = lead > 0
    else:
        return None
    return SIDES if down else SIDES[::-1]


def beside(
    shape: tuple[int, ...], sizes: Mapping[str, int], load: Callable[[str], Any]
) -> Labelling | None:
    """Label data by the arrays of wavelengths beside it, whose sizes show their modes."""
    for names in _ARRAYS if len(shape) == 3 else ():
        for modes in (1, 2, 0), (2, 1, 0), (0, 1, 2), (1, 0, 2):
            if [shape[mode] for mode in modes[:2]] == list(map(sizes.get, names)):
                labels = [*(np.ravel(load(name)) for name in names), None]
                places = np.argsort(modes)
                return tuple((*SIDES, "sample")[n] for n in places), [
                    labels[n] for n in places
                ]
    return None
