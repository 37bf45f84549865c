"""The error of a file that cannot be read, and the limits on what one may ask for."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from npqn._core import machine

MOST_MODES = 32
SKIP_ADVICE = "leave out what is no data with --skip-lines"


class FormatError(ValueError):
    """A file cannot be read. The message names the file, the place and the cause."""


@contextmanager
def parsing(place: Path | str, kind: str) -> Iterator[None]:
    """Report a library's failure on a damaged file, which may be of any type, as ours."""
    try:
        yield
    except (FormatError, ImportError, PermissionError):
        raise
    except BaseException as error:
        # A panic in a library that is written in Rust is no `Exception`.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        cause = str(error) or type(error).__name__
        raise FormatError(f"{place}: not a readable {kind} file: {cause}") from error


class Reported:
    """An array that is still in its file, and whose failures are reported as ours."""

    def __init__(self, array: Any, path: Path | str) -> None:
        self._array, self._path = array, path

    def __getattr__(self, name: str) -> Any:
        return getattr(self._array, name)

    def __getitem__(self, key: Any) -> Any:
        with parsing(self._path, "data"):
            return np.asarray(self._array[key])


def listed(names: Sequence[object], most: int = 8) -> str:
    """For a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def check_order(place: Path | str, order: int) -> None:
    if order > MOST_MODES:
        raise FormatError(f"{place}: it has {order} modes, and the limit is {MOST_MODES}")


def check_size(place: Path | str, shape: Sequence[int], itemsize: int | None) -> None:
    """Without an `itemsize` the entries stay where they are, but factors must still fit."""
    check_order(place, len(shape))
    sizes = tuple(map(int, shape))
    if min(sizes, default=0) < 0:
        raise FormatError(f"{place}: its shape {sizes} has a negative length")
    needed = 8 * sum(sizes) if itemsize is None else itemsize * math.prod(sizes)
    if needed > machine.memory():
        raise FormatError(
            f"{place}: its shape {sizes} needs {min(needed, 10**300) / 1e9:.3g} GB, "
            f"but there is only {machine.memory() / 1e9:.3g} GB of memory"
        )
