"""What a reader is asked, and the choice of one array among a file's."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from npqn._io.errors import FormatError, check_size
from npqn._io.labeled import LabeledTensor

#: An array of more bytes than this is left in its file, where the format allows.
LARGE = 1 << 28


@dataclass(frozen=True)
class Request:
    """The options of `read`."""

    variable: str | None = None
    mode_columns: tuple[str, ...] | None = None
    value_column: str | None = None
    skip_lines: tuple[int, ...] | None = None
    encoding: str | None = None
    decimal: str | None = None
    progress: bool = False


class Candidate(NamedTuple):
    shape: tuple[int, ...]
    load: Callable[[], LabeledTensor]


def is_numeric(dtype: Any) -> bool:
    return bool(dtype.kind in "biufc")


def is_large(place: Path | str, shape: tuple[int, ...], dtype: Any) -> bool:
    """Whether to leave an array in its file. One that could not be fitted is refused."""
    check_size(place, shape, None)
    return bool(math.prod(shape) * dtype.itemsize > LARGE)


def loaded_unless_large(place: Path | str, array: Any) -> Any:
    return array if is_large(place, array.shape, array.dtype) else np.asarray(array)


def choose(
    path: Path, candidates: Mapping[str, Candidate], variable: str | None
) -> LabeledTensor:
    """The variable asked for, or else the only one that can be the data."""
    if variable is None:
        tensors = [name for name, each in candidates.items() if len(each.shape) >= 3]
        if len(found := tensors or list(candidates)) == 1:
            return candidates[found[0]].load()
        cause = "it is not clear which array is the data; choose one with --variable"
    elif (name := variable.lstrip("/")) in candidates:
        return candidates[name].load()
    else:
        cause = f"there is no numeric array called {variable!r}"
    if not candidates:
        raise FormatError(
            f"{path}: it holds no numeric array (cell arrays and links are not searched)"
        )
    listed = ", ".join(f"{name} {each.shape}" for name, each in candidates.items())
    raise FormatError(f"{path}: {cause}. It holds {listed}")
