"""The loss for yes-or-no data."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Floats
from npqn.kernels._serial import linearize_odds
from npqn.losses._base import Counting


@dataclass(frozen=True)
class Bernoulli(Counting):
    """``log(1 + m) - x log(m)``, for zeros and ones. Every factor is non-negative.

    The model gives the odds of a one, whose probability is ``m / (1 + m)``. A result's
    ``relative_error`` compares the data with those probabilities.
    """

    _sweep, _is_mean = "counts", False
    _domain = "only 0 and 1"

    def value(self, x: Array, m: Array) -> Array:
        """Return each entry's term of the objective."""
        with np.errstate(divide="ignore"):
            return np.log1p(m) - np.log(np.where(x > 0, m, 1))

    def derivative(self, x: Array, m: Array) -> Array:
        """Return the derivative with respect to m."""
        return 1 / (1 + m) - x / m

    def curvature(self, x: Array, m: Array) -> Array:
        """Return the expected second derivative."""
        return 1 / (m * (1 + m) ** 2)

    def _refuses(self, x: Floats) -> NDArray[np.bool_]:
        return np.asarray((x != 0) & (x != 1))

    def _expected(self, m: Array) -> Array:
        return m / (1 + m)

    def _linearize(self, m: Array, given: Array | None, slopes: Floats) -> float:
        return linearize_odds(m, given, slopes)
