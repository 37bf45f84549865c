"""How fluorometers name their modes and samples, for the readers and for preparation."""

import re
from typing import Any

from numpy.typing import NDArray

SIDES = "emission", "excitation"
# The last of each is Japanese, as Hitachi and Shimadzu write it.
EMISSION = re.compile(r"(?i)(?<![a-z])em(ission)?(?![a-z])|\u86cd\u5149")
EXCITATION = re.compile(r"(?i)(?<![a-z])ex(c|citation)?(?![a-z])|\u52b1\u8d77")
_SHORTEST, _LONGEST = 150, 1700  # nm

# How an Aqualog's file names end: for a queue of samples, and for one measurement.
_KINDS = {
    "samples": "SEM|Waterfall ?Plot ?Sample",
    "processed samples": "PEM|Processed ?Graph\\w*|Sample ?- ?Blank ?Waterfall ?Plot",
    "blanks": "BEM|Waterfall ?Plot ?Blank",
    "absorbance spectra": "ABS|PCT|Abs(?:orbance)? ?Spectra ?Graphs|% ?T ?Spectra ?Graphs",
}
AQUALOG_ENDS = {kind: re.compile(f"[-_ ]*(?:{end})$") for kind, end in _KINDS.items()}


def first_side(name: str) -> str | None:
    """Return the side that a name such as "Em/Ex" or "ex (nm)" mentions first."""
    found = zip(SIDES, (EMISSION.search(name), EXCITATION.search(name)), strict=True)
    places = {side: match.start() for side, match in found if match}
    return min(places, key=places.__getitem__, default=None)


def are_wavelengths(labels: NDArray[Any]) -> bool:
    return (
        labels.dtype.kind in "iuf" and _SHORTEST <= labels.min() <= labels.max() <= _LONGEST
    )


def sample_of(name: str) -> str:
    """Return what the names of a sample and of its blank have in common."""
    return min((end.sub("", name) for end in AQUALOG_ENDS.values()), key=len)
