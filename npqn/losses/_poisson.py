"""The loss for counts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Floats
from npqn.losses._base import Counting


@dataclass(frozen=True)
class Poisson(Counting):
    """``m - x + x log(x / m)``, for counts. Every factor is non-negative."""

    _domain, _linear = "no negative values", True

    def _terms(self, x: Array, m: Array) -> Array:
        with np.errstate(divide="ignore"):
            return m - x + x * np.log(np.divide(x, m, np.ones(x.shape), where=x > 0))

    def _refuses(self, x: Floats) -> NDArray[np.bool_]:
        return x < 0
