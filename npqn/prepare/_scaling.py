"""Centring and scaling that keep a multilinear model's structure.

See R. Bro and A. Smilde, J. Chemometrics 17 (2003) 16-33.
"""

from typing import Any

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._core.labeled import LabeledTensor
from npqn.prepare._loaded import loaded


def center(X: Any, mode: int | str) -> LabeledTensor:
    """Centre across a mode: subtract the mean of its slices. Gaps are skipped.

    Examples
    --------
    >>> npqn.prepare.center([[1, 5], [3, np.nan]], 0).values
    array([[-1.,  0.],
           [ 1., nan]])
    """
    new = loaded("center", X)
    new.values[...] -= means(
        new.values, checks.mode("mode", mode, len(new.shape), new.dims)
    )
    return new


def scale(X: Any, mode: int | str) -> LabeledTensor:
    """Scale each slice of a mode to a root mean square of 1. Gaps are skipped.

    A slice of zeros stays as it is.

    Examples
    --------
    >>> npqn.prepare.scale([[2, -2], [5, np.nan]], 0).values
    array([[ 1., -1.],
           [ 1., nan]])
    """
    new = loaded("scale", X)
    new.values[...] /= scales(
        new.values, checks.mode("mode", mode, len(new.shape), new.dims)
    )
    return new


def means(values: Array, axes: int | tuple[int, ...]) -> Array:
    """They broadcast to the values, and are 0 where there are none."""
    counts = np.count_nonzero(~np.isnan(values), axes, keepdims=True)
    return np.asarray(np.nansum(values / np.maximum(counts, 1), axes, keepdims=True))


def scales(values: Array, mode: int) -> Array:
    """They broadcast to the values."""
    others = tuple(n for n in range(values.ndim) if n != mode)
    largest = np.nanmax(np.abs(values), others, keepdims=True, initial=0)
    relative = values / np.where(largest > 0, largest, 1)  # whose squares cannot overflow
    return np.where(largest > 0, largest * np.sqrt(means(relative**2, others)), 1)
