"""The labels in a table's rows and columns."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._arrays import Indices
from npqn._io.errors import FormatError
from npqn._io.numbers import MISSING, as_numbers, is_number

_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
_CODE = re.compile(r"0[0-9]|[0-9]{16}")


def check_labels(texts: list[str], place: Callable[[int], str]) -> None:
    """Refuse what would pass for a slice of the data, and is none."""
    distinct = dict.fromkeys(texts)
    if "" in distinct:
        raise FormatError(f"{place(texts.index(''))}: the label is empty")
    if _SUMMARY.fullmatch(texts[-1]) and texts.count(texts[-1]) == 1:
        raise FormatError(
            f"{place(len(texts) - 1)}: {texts[-1]!r} looks like a summary of the rest: "
            "remove or rename it"
        )
    words = [text for text in distinct if not is_number(text)]
    if len(words) < len(distinct) and all(
        w.lower() in MISSING or w[0] == "#" for w in words
    ):
        for word in words:
            raise FormatError(
                f"{place(texts.index(word))}: the labels are numbers, but this is {word!r}"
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
