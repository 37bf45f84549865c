"""Subtracting blanks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Indices
from npqn._core.labeled import LabeledTensor, names, same_labels, sample_mode
from npqn._io.layouts.aqualog import sample_of
from npqn.prepare._loaded import loaded
from npqn.prepare._selection import places_of


def subtract(X: Any, blank: Any) -> LabeledTensor:
    """Subtract a blank from every sample, or from each its own.

    Parameters
    ----------
    X : array_like
        Its samples lie along the mode named "sample", or else the first.
    blank : array_like
        One sample, or one for each. It is matched to `X` by its labels, and may have
        more of them; without labels, by position. Where it has gaps, so has the result.

    Examples
    --------
    >>> npqn.prepare.subtract(np.ones((2, 1, 3)), [[0, 1, 2]]).values[0]
    array([[ 1.,  0., -1.]])
    """
    new = loaded("subtract", X)
    new.values[...] -= arranged(new, blank)
    return new


def arranged(X: LabeledTensor, blank: Any) -> Array:
    """The blank's values, which broadcast to the data."""
    order, samples = len(X.shape), sample_mode(X.dims)
    if order == 2 and np.ndim(blank) == 1:
        along = getattr(blank, "labels", None) or [None]
        blank = LabeledTensor(np.asarray(blank)[None], None, (None, *along))
        blank = (
            blank if samples == 0 else LabeledTensor(blank.values.T, None, (*along, None))
        )
    blank = loaded("a blank", blank)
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
    alike = (ours.dtype.kind in "iuf") == (theirs.dtype.kind in "iuf")
    rows: list[Any] = [places_of(theirs, label) if alike else [] for label in ours]
    for label, found in zip(ours, rows, strict=True):
        if len(found) != 1:
            raise ValueError(
                f"the blank has {len(found) or 'no'} slices for {name} {label}; its labels "
                f"there run from {theirs[0]} to {theirs[-1]}"
            )
    return np.concatenate(rows)


def _stems(labels: NDArray[Any]) -> NDArray[Any]:
    return np.array(list(map(sample_of, labels.tolist())))
