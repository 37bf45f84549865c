"""Centring and scaling that keep a multilinear model's structure.

See R. Bro and A. Smilde, J. Chemometrics 17 (2003) 16-33.
"""

from typing import Any

from npqn._core import checks
from npqn._core.labeled import LabeledTensor
from npqn._fitting.preparing import loaded
from npqn._preparation.scaling import centered, scaled


def center(X: Any, mode: int | str) -> LabeledTensor:
    """Centre across a mode: subtract the mean of its slices. Gaps are skipped.

    What differs from the mean only by rounding becomes exactly 0.

    Examples
    --------
    >>> npqn.prepare.center([[1, 5], [3, np.nan]], 0).values
    array([[-1.,  0.],
           [ 1., nan]])
    """
    new = loaded("center", X)
    return centered(new, checks.mode("mode", mode, len(new.shape), new.dims))


def scale(X: Any, mode: int | str) -> LabeledTensor:
    """Scale each slice of a mode to a root mean square of 1. Gaps are skipped.

    A slice of zeros stays as it is. A model's `unscaled` undoes the scaling.

    Examples
    --------
    >>> npqn.prepare.scale([[2, -2], [5, np.nan]], 0).values
    array([[ 1., -1.],
           [ 1., nan]])
    """
    new = loaded("scale", X)
    return scaled(new, checks.mode("mode", mode, len(new.shape), new.dims))
