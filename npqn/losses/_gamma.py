"""The loss for positive data whose noise is in proportion to it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Floats
from npqn.losses._base import Loss


@dataclass(frozen=True)
class Gamma(Loss):
    """``x / m - log(x / m) - 1``, for positive data with a constant relative error.

    It is also known as the Itakura-Saito divergence. Every factor is non-negative.
    """

    nonnegative = True
    _domain = "only positive values"

    def value(self, x: Array, m: Array) -> Array:
        """Return each entry's term of the objective."""
        ratios = x / m
        return ratios - np.log(ratios) - 1

    def derivative(self, x: Array, m: Array) -> Array:
        """Return the derivative with respect to m."""
        return (1 - x / m) / m

    def curvature(self, x: Array, m: Array) -> Array:
        """Return the expected second derivative."""
        return 1 / (m * m)

    def _refuses(self, x: Floats) -> NDArray[np.bool_]:
        return x <= 0
