"""Subtracting blanks."""

from typing import Any

from npqn._core.labeled import LabeledTensor
from npqn._fitting.preparing import loaded, loaded_blank
from npqn._preparation.blank import subtracted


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
    return subtracted(new, loaded_blank(new, blank))
