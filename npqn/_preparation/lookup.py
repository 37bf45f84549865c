"""Finding slices by their labels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Indices
from npqn._core.labeled import LabeledTensor, Labels, same_labels, sample_mode

_CLOSE = 1e-7  # as a number is to its float32


def find(labels: NDArray[Any], wanted: NDArray[Any]) -> tuple[Indices, Indices]:
    """Return the places of all wanted labels in their order, and how many each has."""
    kinds = {
        "f" if each.dtype.kind in "iu" else each.dtype.kind for each in (labels, wanted)
    }
    if len(kinds) > 1 and kinds != {"b", "U"}:
        return np.empty(0, np.intp), np.zeros(len(wanted), np.intp)
    order = np.argsort(labels, kind="stable")
    ordered = labels[order]
    if "f" in (labels.dtype.kind, wanted.dtype.kind):
        ordered = ordered.astype(np.float64)
        wanted = _snapped(ordered, wanted.astype(np.float64))
    first = np.searchsorted(ordered, wanted, "left")
    counts = np.searchsorted(ordered, wanted, "right") - first
    shifts = np.repeat(first - (counts.cumsum() - counts), counts)
    return order[np.arange(len(shifts)) + shifts], counts


def _snapped(ordered: Array, wanted: Array) -> Array:
    """Replace each number by the label that differs from it only by rounding, if any."""
    after = np.searchsorted(ordered, wanted)
    below, above = (ordered.take(after + shift, mode="clip") for shift in (-1, 0))
    near_below, near_above = (np.isclose(a, wanted, _CLOSE, 0) for a in (below, above))
    return np.select(
        [above == wanted, near_below, near_above], [above, below, above], wanted
    )


def without_samples(X: LabeledTensor) -> Labels:
    """Return the labels of the grid that all samples are measured on."""
    samples = sample_mode(X.dims)
    return X.labels and tuple(None if n == samples else a for n, a in enumerate(X.labels))


def on_grid(X: LabeledTensor, values: Array, labels: Labels, modes: list[int]) -> Array:
    """Arrange some modes of an array from the training data as those of new samples are.

    Where the labels differ, slices keep their positions, and `transform` warns of that.
    """
    for mode in modes:
        ours, theirs = (each[mode] if each else None for each in (X.labels, labels))
        if ours is not None and theirs is not None and not same_labels(ours, theirs):
            rows, counts = find(theirs, ours)
            if (counts == 1).all():
                values = values.take(rows, mode)
        if values.shape[mode] != X.shape[mode]:
            raise ValueError(
                f"the new data, of shape {X.shape}, is not on the model's grid, which has "
                f"{values.shape[mode]} slices of mode {mode} at that step"
            )
    return values
