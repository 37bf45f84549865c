"""The loss for counts that vary more than Poisson's do."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from npqn._core import checks
from npqn._core.arrays import Array, Floats
from npqn.losses._base import Loss


@dataclass(frozen=True)
class NegativeBinomial(Loss):
    """``x log(x / m) - (x + size) log((x + size) / (m + size))``, for overdispersed counts.

    The model gives their mean. Every factor is non-negative.

    Parameters
    ----------
    size : float
        A count of mean m has the variance ``m + m**2 / size``. A large size gives the
        Poisson loss.
    """

    nonnegative = True
    _domain = "no negative values"

    size: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", checks.number("size", self.size, ends="()"))

    def value(self, x: Array, m: Array) -> Array:
        """Return each entry's term of the objective."""
        with np.errstate(divide="ignore"):
            ratios = np.where(x > 0, x, 1) / np.where(x > 0, m, 1)
        return x * np.log(ratios) - (x + self.size) * np.log1p((x - m) / (m + self.size))

    def derivative(self, x: Array, m: Array) -> Array:
        """Return the derivative with respect to m."""
        return (m - x) * self.curvature(x, m)

    def curvature(self, x: Array, m: Array) -> Array:
        """Return the expected second derivative, which is one over the variance."""
        return self.size / (m * (m + self.size))

    def _refuses(self, x: Floats) -> NDArray[np.bool_]:
        return x < 0
