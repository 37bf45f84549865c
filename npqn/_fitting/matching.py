"""Where two labelled things meet: the same labels are matched, in whatever order."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Indices
from npqn._core.labeled import same_labels
from npqn._core.warning import warn


class Match(NamedTuple):
    """How to arrange *their* slices as *ours* are."""

    #: For each of our modes, theirs; and the order in which to take its slices.
    modes: list[int]
    rows: list[Indices | slice]
    #: Their modes that had labels other than ours, and so keep their positions.
    doubtful: list[int]

    def factors(self, factors: Sequence[Array]) -> list[Array]:
        return [factors[n][rows] for n, rows in zip(self.modes, self.rows, strict=True)]

    def array(self, values: NDArray[Any]) -> NDArray[Any]:
        values = values.transpose(self.modes)
        for mode, rows in enumerate(self.rows):
            values = values[(slice(None),) * mode + (rows,)]
        return values

    def warn(self, ours: str, theirs: str, ignored: Collection[int] = ()) -> None:
        if modes := [str(mode) for mode in self.doubtful if mode not in ignored]:
            warn(
                f"{ours} and {theirs} have different or repeated labels, or names, along "
                f"mode{'s' * (len(modes) > 1)} {', '.join(modes)}; they are matched by "
                "position."
            )


def match(ours: object, theirs: object, order: int) -> Match:
    """Of two things that may have `dims` and `labels`, the second with so many modes."""
    (names, labels), (their_names, their_labels) = (
        _labelling(each, order) for each in (ours, theirs)
    )
    modes, doubtful = list(range(order)), set()
    if names and set(names) == set(their_names):
        modes = list(map(their_names.index, names))
    else:
        doubtful = {
            n for n, name in enumerate(their_names) if name in names and name != names[n]
        }
    rows: list[Indices | slice] = []
    for along, mode in zip(labels, modes, strict=True):
        found = matched_rows(along, their_labels[mode])
        rows.append(slice(None) if found is None else found)
        doubtful |= {mode} if found is None else set()
    return Match(modes, rows, sorted(doubtful))


def matched_rows(
    ours: NDArray[Any] | None, theirs: NDArray[Any] | None
) -> Indices | slice | None:
    """The order that turns their labels into ours; None if there is no one such order."""
    if ours is None or theirs is None or same_labels(ours, theirs):
        return slice(None)
    first, second = np.argsort(ours), np.argsort(theirs)
    if len(np.unique(ours)) < len(ours) or not same_labels(ours[first], theirs[second]):
        return None
    return second[np.argsort(first)]


def _labelling(value: object, order: int) -> tuple[list[str], list[NDArray[Any] | None]]:
    """None where it has another order, which its shape will be refused for."""
    dims, labels = (list(getattr(value, name, None) or ()) for name in ("dims", "labels"))
    if len(labels) != order:
        labels = [None] * order
    return dims if len(dims) == order else [], labels
