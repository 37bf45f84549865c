"""Least squares."""

from dataclasses import dataclass

from npqn._core.arrays import Array
from npqn.losses._base import Loss


@dataclass(frozen=True)
class Squared(Loss):
    """``(x - m)**2 / 2``, for measurements with even, normal noise."""

    def _terms(self, x: Array, m: Array) -> Array:
        return 0.5 * (x - m) ** 2
