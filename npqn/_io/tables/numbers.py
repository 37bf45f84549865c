"""Numbers as people write them: with either decimal mark, and perhaps grouped digits."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from npqn._core.arrays import Array
from npqn._io.errors import FormatError

MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "-", "--"]
)
BOOLEANS = {"false": 0, "true": 1}
_HUNDREDS = re.compile("[1-9][0-9][0-9]")
_MINUS = "\N{MINUS SIGN}"
_SPACERS = " '\N{RIGHT SINGLE QUOTATION MARK}"


class Exact(str):
    """A cell that its file holds as a number, so that no decimal mark is in question."""

    __slots__ = ()


def exact(number: float) -> Exact:
    return Exact(int(number) if number % 1 == 0 and abs(number) < 1e16 else number)


class ExactRow(Sequence[str]):
    """A row of such cells. Few are ever needed as text, which is slow to make."""

    def __init__(self, numbers: list[float]) -> None:
        self.numbers, self._first = numbers, ""

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, key: int | slice) -> Any:
        if isinstance(key, slice):
            return self if (part := self.numbers[key]) == self.numbers else ExactRow(part)
        if key == 0:  # the row's label, which is looked at often
            self._first = self._first or exact(self.numbers[0])
            return self._first
        return exact(self.numbers[key])

    def __iter__(self) -> Iterator[str]:
        return map(exact, self.numbers)


class _Notation:
    def __init__(self, mark: str, grouping: str) -> None:
        whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping}{_SPACERS}][0-9]{{3}})+"
        self._pattern = re.compile(
            rf"[-+{_MINUS}]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
        )
        self._plain = str.maketrans(mark + _MINUS, ".-", grouping + _SPACERS)

    def value(self, text: str) -> float:
        """Infinity stands for what is no number."""
        if type(text) is Exact:
            return float(text)
        if self._pattern.fullmatch(text):
            return float(text.translate(self._plain))
        return math.nan if text.lower() in MISSING else math.inf

    def values(self, texts: Sequence[str]) -> Array:
        return np.fromiter(map(self.value, texts), np.float64, len(texts))


_NOTATIONS = {".": _Notation(".", ","), ",": _Notation(",", ".")}


def is_number(text: str) -> bool:
    return type(text) is Exact or any(
        math.isfinite(notation.value(text)) for notation in _NOTATIONS.values()
    )


def is_measured(text: str) -> bool:
    """Return whether it is a number, TRUE or FALSE."""
    return is_number(text) or text.lower() in BOOLEANS


def is_value(text: str) -> bool:
    """Return whether it is a number or a boolean, or stands for a missing one."""
    return is_measured(text) or text.lower() in MISSING


def as_values(
    texts: Sequence[str], place: Callable[[int], str], decimal: str | None, delimiter: str
) -> tuple[Array, str | None]:
    """The numbers, with NaN where one is missing, and their decimal mark if that shows.

    One mark serves a whole file. "1,234" could be either, unless semicolons between the
    cells speak for a decimal comma; and there "1.234" could be either.
    """
    semicolons = delimiter == ";"
    joined = "".join(text for text in texts if type(text) is not Exact)
    comma, point = "," in joined, "." in joined
    # Whole numbers in the hundreds suggest that the marks of the others group thousands.
    counts = delimiter in (";", "\t") and any(map(_HUNDREDS.fullmatch, texts))
    marks = decimal or (".," if comma or ((semicolons or counts) and point) else ".")
    readings = {mark: _NOTATIONS[mark].values(texts) for mark in marks}
    mark = min(marks, key=lambda mark: np.count_nonzero(np.isinf(readings[mark])))
    if (wrong := np.isinf(readings[mark])).any():
        index = int(wrong.argmax())
        clash = f" with {mark!r} as the decimal mark" if is_number(texts[index]) else ""
        raise FormatError(
            f"{place(index)}: {texts[index][:40]!r} is not a finite number{clash}"
        )
    if len(marks) > 1 and not np.isinf(readings[","]).any() and mark == ".":
        if semicolons and comma and not counts:
            return readings[","], ","
        if (differing := np.flatnonzero(np.abs(readings["."] - readings[","]) > 0)).size:
            index = int(differing[0])
            raise FormatError(
                f"{place(index)}: {texts[index]!r} could be {readings['.'][index]:g} or "
                f"{readings[','][index]:g}; say which mark is decimal with --decimal"
            )
    return readings[mark], mark if decimal or comma or point else None


def rows_as_values(
    rows: list[Sequence[str]],
    place: Callable[[int], str],
    decimal: str | None,
    delimiter: str,
) -> tuple[Array, str | None]:
    """The same, as a matrix."""
    if len(held := [row.numbers for row in rows if isinstance(row, ExactRow)]) == len(rows):
        values = np.array(held, np.float64)
        if np.isfinite(values).all():
            return values, decimal
    values, decimal = as_values([c for row in rows for c in row], place, decimal, delimiter)
    return values.reshape(len(rows), -1), decimal


def as_numbers(texts: Sequence[str], decimal: str | None) -> Array | None:
    """None unless every one is a number."""
    for mark in decimal or (",." if any("," in text for text in texts) else "."):
        if np.isfinite(values := _NOTATIONS[mark].values(texts)).all():
            return values
    return None
