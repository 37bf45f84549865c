"""Whether a matrix is a fluorescence scan, and which of its sides is which."""

import re
from typing import Any

from numpy.typing import NDArray

from npqn._io.tables.sheets import Row

SIDES = "emission", "excitation"

# The last of each is Japanese, as Hitachi and Shimadzu write it.
_EMISSION = re.compile(r"(?i)(?<![a-z])em(ission)?(?![a-z])|\u86cd\u5149")
_EXCITATION = re.compile(r"(?i)(?<![a-z])ex(c|citation)?(?![a-z])|\u52b1\u8d77")
_FLUORESCENCE = re.compile(r"(?i)fluorescence|\beem\b")
_WAVELENGTH = re.compile(r"(?i)(wavelengths?)?\W*(nm)?\W*")
_SHORTEST, _LONGEST = 150, 1700  # nm


def sides(
    above: list[Row], corner: str, rows: NDArray[Any] | None, columns: NDArray[Any] | None
) -> tuple[str, str] | None:
    """From the lines above a matrix, its corner and its labels."""
    if rows is None or columns is None or not all(map(_are_wavelengths, (rows, columns))):
        return None
    emission, excitation = _EMISSION.search(corner), _EXCITATION.search(corner)
    text = " ".join(cell for row in above for cell in row.cells)
    told = _FLUORESCENCE.search(text) or (
        _EMISSION.search(text) and _EXCITATION.search(text)
    )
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


def _are_wavelengths(labels: NDArray[Any]) -> bool:
    return (
        labels.dtype.kind != "U" and _SHORTEST <= labels.min() <= labels.max() <= _LONGEST
    )
