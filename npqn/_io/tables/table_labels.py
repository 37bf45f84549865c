"""The labels in a table's rows and columns."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Indices
from npqn._core.warning import warn
from npqn._io.errors import SKIP_ADVICE, FormatError
from npqn._io.tables.numbers import MISSING, as_numbers, is_number

_SUMMARY = re.compile(r"(?i:(grand )?(totals?|sum|mean|average):?)|All")
_SPREAD = re.compile(r"(?i)r?sd|st?d\.? ?dev\.?|std|sem?|cv")
_TOTAL = re.compile(r"(?i:(sub|grand)?[- ]?totals?:?)|All")
_CODE = re.compile(r"0[0-9]|[0-9]{16}")
# A float32 that takes more characters than this was not meant to the last digit.
_LONG = 12
_NO_FRACTION = re.compile(r"[.,]0*$")
# The steps of a detector's pixels vary by less than this factor.
_UNEVEN = 1.2


def check_labels(
    texts: Sequence[str], place: Callable[[int], str], *, strict: bool
) -> None:
    """Refuse what would pass for a slice of the data, and is none.

    Among numbers that is a missing or failed one or, if `strict`, any few words.
    """
    distinct = dict.fromkeys(texts)
    if "" in distinct:
        raise FormatError(f"{place(texts.index(''))}: the label is empty")
    last = len(texts) - 1 - (len(texts) > 1 and bool(_SPREAD.fullmatch(texts[-1])))
    if _SUMMARY.fullmatch(texts[last]) and texts.count(texts[last]) == 1:
        raise FormatError(
            f"{place(last)}: {texts[last]!r} looks like a summary of the rest: "
            "remove or rename it"
        )
    words = [text for text in distinct if not is_number(text)]
    failed = all(word.lower() in MISSING or word[0] == "#" for word in words)
    few = 2 * len(words) <= len(distinct)
    if 0 < len(words) < len(distinct) and (failed or (strict and few)):
        raise FormatError(
            f"{place(texts.index(words[0]))}: the labels are numbers, but this is "
            f"{words[0]!r}; {SKIP_ADVICE}"
        )
    for text in [*filter(_TOTAL.fullmatch, words), *_strays(texts, words)]:
        warn(f"{place(texts.index(text))}: {text!r} is read as data; {SKIP_ADVICE}.")


def _strays(texts: Sequence[str], words: list[str]) -> list[str]:
    """The first that may be a comment, or a slip of the pen in a column of numbers."""
    counts = Counter(texts)
    commented = [word for word in words if word[0] == "#"]
    if 0 < len(commented) < len(counts):
        return commented[:1]
    if 2 * len(words) <= len(counts) < len(texts):
        return [word for word in words if counts[word] == 1][:1]
    return []


def warn_of_twins(place: str, labels: NDArray[Any]) -> None:
    """Words that are probably one, and yet are slices of their own."""
    seen: dict[str, str] = {}
    for label in labels.tolist() if labels.dtype.kind == "U" else ():
        plain = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
        if (twin := seen.setdefault(plain.rstrip(".\u3002 "), label)) != label:
            warn(
                f"{place}: the labels {twin!r} and {label!r} are read as different; if "
                "they are one, spell them alike."
            )
            return


def warn_of_spellings(place: str, texts: Sequence[str], decimal: str | None) -> None:
    """Numbers that are one, and yet may be meant as different codes."""
    distinct = list(dict.fromkeys(texts))
    seen: dict[object, str] = {}
    for text, label in zip(distinct, as_labels(distinct, decimal).tolist(), strict=True):
        twin = seen.setdefault(label, text)
        if _NO_FRACTION.sub("", twin) != _NO_FRACTION.sub("", text):
            warn(
                f"{place}: the labels {twin!r} and {text!r} are read as one number; if "
                "they are different, put a letter before each."
            )
            return


def is_monotonic(labels: NDArray[Any]) -> bool:
    steps = np.diff(labels)
    return bool((steps > 0).all() or (steps < 0).all())


def is_even(labels: NDArray[Any]) -> bool:
    """Whether they are numbers that an instrument might step through."""
    if labels.dtype.kind == "U" or len(labels) < 3 or not is_monotonic(labels):
        return False
    steps = np.abs(np.diff(labels))
    return bool(steps.max() <= _UNEVEN * steps.min())


def as_labels(texts: Sequence[str], decimal: str | None) -> NDArray[Any]:
    """Numbers if all are. Codes such as 007, and those too long for a float, stay text."""
    values = None if any(map(_CODE.match, texts)) else as_numbers(texts, decimal)
    if values is None:
        return np.array(texts)
    whole = np.all((values % 1 == 0) & (np.abs(values) < 2**53))
    return values.astype(np.int64) if whole else values


def levels(texts: Sequence[str], decimal: str | None) -> tuple[NDArray[Any], Indices]:
    """The distinct labels, and each text's. Numbers ascend, and text keeps its order."""
    numbers = {text: number for number, text in enumerate(dict.fromkeys(texts))}
    index = np.fromiter(map(numbers.__getitem__, texts), np.intp, len(texts))
    labels = as_labels(list(numbers), decimal)
    if labels.dtype.kind == "U":
        return labels, index
    labels, ranks = np.unique(_tidied(labels), return_inverse=True)
    return labels, ranks[index]


def _tidied(numbers: NDArray[Any]) -> NDArray[Any]:
    """A number that is another but for rounding, perhaps to float32, becomes that one."""
    if numbers.dtype.kind != "f":
        return numbers
    present = set(numbers.tolist())

    def tidy(number: float) -> float:
        with np.errstate(over="ignore"):
            single = np.float32(number)
        short = float(f"{number:.14g}")
        if len(repr(number)) > _LONG and math.isclose(single, number, rel_tol=1e-14):
            short = float(str(single))
        return short if short in present and not number.is_integer() else number

    return np.array(list(map(tidy, numbers.tolist())))
