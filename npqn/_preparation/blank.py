"""Subtracting blanks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Indices
from npqn._core.fluorescence import sample_of
from npqn._core.labeled import LabeledTensor, Labels, names, same_labels, sample_mode
from npqn._core.steps import Step
from npqn._preparation.lookup import find, on_grid, without_samples

# A difference below this share of what was subtracted is only rounding.
_ROUNDING = 16 * np.finfo(np.float64).eps


@dataclass(frozen=True, eq=False, repr=False)
class Subtract(Step):
    name, _keywords = "subtract", ("blank",)

    #: The blank that all samples shared, and its labels. None if each had its own.
    blank: Array | None = None
    labels: Labels = None

    def _repeat(self, X: LabeledTensor, given: Mapping[str, Any]) -> LabeledTensor:
        if "blank" in given:
            return subtracted(X, given["blank"])
        if self.blank is None:
            raise ValueError(
                "each of the model's samples had its own blank, so the new samples need "
                "theirs: give blank=, or --blank on the command line"
            )
        return less(X, for_new_samples(X, self.blank, self.labels), self)

    def __repr__(self) -> str:
        return "Subtracted " + ("each sample's blank" if self.blank is None else "a blank")


def subtracted(X: LabeledTensor, blank: LabeledTensor) -> LabeledTensor:
    values = arranged(X, blank)
    shared = values.shape[sample_mode(X.dims)] == 1
    return less(X, values, Subtract(values, without_samples(X)) if shared else Subtract())


def less(X: LabeledTensor, offset: Array, step: Step) -> LabeledTensor:
    """Subtract in place. What is only rounding becomes 0, or scaling would enlarge it."""
    X.values[...] -= offset
    # Earlier ones no longer count if the values were replaced by some of another shape.
    earlier = (a for a in X._offsets if _broadcasts(a.shape, X.shape))
    offsets = *earlier, offset
    for each in offsets:
        X.values[np.abs(X.values) <= _ROUNDING * np.abs(each)] = 0
    return X._after(step, _offsets=offsets)


def _broadcasts(shape: tuple[int, ...], whole: tuple[int, ...]) -> bool:
    pairs = zip(shape, whole, strict=False)
    return len(shape) == len(whole) and all(n in (1, size) for n, size in pairs)


def for_new_samples(X: LabeledTensor, shared: Array, labels: Labels) -> Array:
    """Arrange an array that the model's samples shared as the new samples are."""
    modes = [mode for mode in range(len(X.shape)) if mode != sample_mode(X.dims)]
    return on_grid(X, shared, labels, modes)


def arranged(X: LabeledTensor, blank: LabeledTensor) -> Array:
    """Return the blank's values, so that they broadcast to the data."""
    order, samples = len(X.shape), sample_mode(X.dims)
    if len(blank.shape) not in (order - 1, order):
        raise ValueError(f"a blank of shape {blank.shape} does not suit X, of {X.shape}")
    modes = [n for n in range(order) if n != samples or len(blank.shape) == order]
    own = [dim.casefold() for dim in names(X.dims, order)]
    theirs = [dim.casefold() for dim in blank.dims or ()]
    if sorted(theirs) == sorted(own[n] for n in modes) and len(set(own)) == order:
        modes = list(map(own.index, theirs))
    values: Array = blank.values
    for axis, mode in enumerate(modes):
        if mode != samples or blank.shape[axis] > 1:
            values = values.take(_rows(X, mode, blank, axis), axis)
    values = values.transpose(np.argsort(modes))
    return values if len(modes) == order else np.expand_dims(values, samples)


def _rows(X: LabeledTensor, mode: int, blank: LabeledTensor, axis: int) -> Indices:
    name = names(X.dims, len(X.shape))[mode]
    ours = X.labels[mode] if X.labels else None
    theirs = blank.labels[axis] if blank.labels else None
    if ours is None or theirs is None or same_labels(ours, theirs):
        if blank.shape[axis] != X.shape[mode]:
            raise ValueError(
                f"the blank has {blank.shape[axis]} slices of {name}, but X has "
                f"{X.shape[mode]}, and there are no labels to match them by"
            )
        return np.arange(X.shape[mode])
    if ours.dtype.kind == theirs.dtype.kind == "U" and not np.isin(ours, theirs).all():
        ours, theirs = _stems(ours), _stems(theirs)
    rows, counts = find(theirs, ours)
    for place in np.flatnonzero(counts != 1)[:1]:
        raise ValueError(
            f"the blank has {counts[place] or 'no'} slices for {name} {ours[place]}; its "
            f"labels there run from {theirs[0]} to {theirs[-1]}"
        )
    return rows


def _stems(labels: NDArray[Any]) -> NDArray[Any]:
    return np.array(list(map(sample_of, labels.tolist())))
