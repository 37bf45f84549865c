"""The loss for counts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Floats
from npqn.losses._base import Counting


@dataclass(frozen=True)
class Poisson(Counting):
    """``m - x + x log(x / m)``, for counts. Every factor is non-negative."""

    _sweep = "counts"
    _domain, _linear = "no negative values", True

    def value(self, x: Array, m: Array) -> Array:
        """Return each entry's term of the objective."""
        with np.errstate(divide="ignore"):
            return m - x + x * np.log(np.divide(x, m, np.ones(x.shape), where=x > 0))

    def derivative(self, x: Array, m: Array) -> Array:
        """Return the derivative with respect to m."""
        return 1 - x / m

    def curvature(self, x: Array, m: Array) -> Array:
        """Return the expected second derivative, which is one over the variance."""
        return 1 / m

    def _refuses(self, x: Floats) -> NDArray[np.bool_]:
        return x < 0
