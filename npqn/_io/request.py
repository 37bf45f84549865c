"""What a reader is asked, and the choice of one array among a file's."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

from npqn._core.labeled import LabeledTensor
from npqn._io.errors import FormatError, check_size, listed

#: An array of more bytes than this is left in its file, where the format allows.
LARGE = 1 << 28
TEXT_OPTIONS = "encoding", "decimal"
COLUMN_OPTIONS = "mode_columns", "value_column", "value_columns"
CHOICES = {
    "labels": ("both", "rows", "columns", "none"),
    "stack": ("labels", "position"),
    "decimal": (".", ","),
}


@dataclass(frozen=True)
class Request:
    """The options of `read`."""

    variable: str | None = None
    mode_columns: tuple[str, ...] | None = None
    value_column: str | None = None
    value_columns: tuple[str, ...] | Literal["rest"] | None = None
    labels: str | None = None
    stack: str | None = None
    skip_lines: tuple[int, ...] | None = None
    index_base: int | None = None
    encoding: str | None = None
    decimal: str | None = None
    progress: bool = False
    #: Whether matrices keep their own rows, unless `stack` is given.
    ragged: bool = False

    @property
    def names_columns(self) -> bool:
        return any(getattr(self, name) is not None for name in COLUMN_OPTIONS)

    def allow(self, place: Path | str, options: Collection[str], what: str) -> None:
        """Refuse any other option that was given."""
        for name, value in vars(self).items():
            if value is not None and name not in [*options, "progress", "ragged"]:
                raise FormatError(f"{place}: {name} does not apply to {what}")


class Candidate(NamedTuple):
    shape: tuple[int, ...]
    load: Callable[[], LabeledTensor]
    #: Among arrays of order 3 or more, the highest is the data.
    priority: float = 0


def is_numeric(dtype: Any) -> bool:
    return bool(dtype.kind in "biufc")


def is_large(place: Path | str, shape: tuple[int, ...], dtype: Any) -> bool:
    """Whether to leave an array in its file. One that could not be fitted is refused."""
    check_size(place, shape, None)
    return bool(math.prod(shape) * dtype.itemsize > LARGE)


def choose(
    path: Path, candidates: Mapping[str, Candidate], variable: str | None, unseen: str = ""
) -> LabeledTensor:
    """The variable asked for, or else the only one that can be the data.

    `unseen` tells what the file may hold besides the candidates.
    """
    if variable is None:
        tensors = {
            n: each.priority for n, each in candidates.items() if len(each.shape) > 2
        }
        highest = max(tensors.values(), default=0)
        found = [name for name in tensors if tensors[name] == highest] or list(candidates)
        if len(found) == 1:
            return candidates[found[0]].load()
        cause = "it is not clear which array is the data; choose one with --variable"
    elif (name := variable.lstrip("/")) in candidates:
        return candidates[name].load()
    else:
        cause = f"there is no numeric array called {variable!r}"
    unseen = unseen and f" ({unseen})"
    if not candidates:
        raise FormatError(f"{path}: it holds no numeric array{unseen}")
    held = listed([f"{name} {each.shape}" for name, each in candidates.items()], 40)
    raise FormatError(f"{path}: {cause}. It holds {held}{unseen}")
