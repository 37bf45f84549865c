"""A user's mask, as weights."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core import checks
from npqn._tensor.foreign import bare, entries_of

# The largest weight multiplies squares of the data, whose own range is limited.
_LARGEST_WEIGHTS = (1e-30, 1e30)


def dense_mask(mask: Any) -> NDArray[Any]:
    """Any library's tensor as an array. What is unlisted or masked in it is 0."""
    if (entries := entries_of(mask, "mask")) is not None:
        weights = np.zeros(mask.shape)
        np.add.at(weights, tuple(entries[0]), checks.real_array("mask", entries[1]))
        return weights
    mask = bare(mask)
    return checks.real_array("mask", mask.filled(0) if np.ma.is_masked(mask) else mask)


def checked_mask(mask: Any, present: NDArray[np.bool_]) -> NDArray[Any]:
    """The weights, broadcast to the data. They are booleans if all are 0 or 1.

    A weight may be NaN where the data is not `present`, as one computed from it is.
    """
    shape = present.shape
    weights = dense_mask(mask)
    try:
        np.broadcast_to(weights, shape)
    except ValueError:
        raise ValueError(
            f"mask must broadcast to X's shape {shape}, but has shape {weights.shape}"
        ) from None
    if weights.dtype != bool:
        if np.isnan(weights).any():
            weights = np.where(np.isnan(weights) & ~present, 0, weights)
        if (wrong := weights[~(np.isfinite(weights) & (weights >= 0))]).size:
            raise ValueError(f"mask must be finite and not negative, but holds {wrong[0]}")
        if ((weights == 0) | (weights == 1)).all():
            weights = weights > 0
        else:
            checks.number("mask's largest weight", weights.max(), *_LARGEST_WEIGHTS, "[]")
    return np.broadcast_to(weights, shape)
