"""The labels in a table's rows and columns."""

import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._arrays import Indices
from npqn._io.errors import SKIP_ADVICE, FormatError
from npqn._io.numbers import MISSING, as_numbers, is_number

_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
_TOTAL = re.compile(r"(sub|grand)?[- ]?totals?:?", re.IGNORECASE)
_CODE = re.compile(r"0[0-9]|[0-9]{16}")


def check_labels(texts: list[str], place: Callable[[int], str], *, strict: bool) -> None:
    """Refuse what would pass for a slice of the data, and is none.

    Among numbers that is a missing or failed one or, if `strict`, any few words.
    """
    distinct = dict.fromkeys(texts)
    if "" in distinct:
        raise FormatError(f"{place(texts.index(''))}: the label is empty")
    if _SUMMARY.fullmatch(texts[-1]) and texts.count(texts[-1]) == 1:
        raise FormatError(
            f"{place(len(texts) - 1)}: {texts[-1]!r} looks like a summary of the rest: "
            "remove or rename it"
        )
    for text in filter(_TOTAL.fullmatch, distinct):
        warnings.warn(
            f"{place(texts.index(text))}: {text!r} is read as data; {SKIP_ADVICE}.",
            stacklevel=2,
        )
    words = [text for text in distinct if not is_number(text)]
    failed = all(word.lower() in MISSING or word[0] == "#" for word in words)
    if (
        words
        and len(words) < len(distinct)
        and (failed or (strict and 2 * len(words) <= len(distinct)))
    ):
        raise FormatError(
            f"{place(texts.index(words[0]))}: the labels are numbers, but this is "
            f"{words[0]!r}; {SKIP_ADVICE}"
        )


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
    labels, ranks = np.unique(labels, return_inverse=True)
    return labels, ranks[index]
