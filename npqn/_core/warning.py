"""Warnings that point at the user's own line, and the wording of lists in messages."""

import inspect
import warnings
from collections.abc import Collection, Iterable


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """In the name of the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "npqn":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def joined(parts: Iterable[object], word: str = "and") -> str:
    """Write a list as a sentence has it: "a, b and c"."""
    *first, last = list(map(str, parts)) or [""]
    return f"{', '.join(first)} {word} {last}" if first else last


def numbered(noun: str, numbers: Collection[object]) -> str:
    """Write "component 2", or "components 0 and 2"."""
    return f"{noun if len(numbers) == 1 else noun + 's'} {joined(numbers)}"
