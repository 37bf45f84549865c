"""Least squares."""

from dataclasses import dataclass

import numpy as np

from npqn._core.arrays import Array
from npqn.losses._base import Loss


@dataclass(frozen=True)
class Squared(Loss):
    """``(x - m)**2 / 2``, for measurements with even, normal noise."""

    _sweep = "squares"

    def value(self, x: Array, m: Array) -> Array:
        """Return each entry's term of the objective."""
        return 0.5 * (x - m) ** 2

    def derivative(self, x: Array, m: Array) -> Array:
        """Return the derivative with respect to m."""
        return m - x

    def curvature(self, x: Array, m: Array) -> Array:
        """Return ones."""
        return np.ones(np.shape(m))
