"""A penalty that leaves few entries."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array
from npqn.constraints._base import ColumnConstraint


@dataclass(frozen=True)
class Sparse(ColumnConstraint):
    """Adds ``strength * norm(X) * w * sum(abs(u)) / sqrt(len(u))`` for each column.

    Small entries become exact zeros, so that a component has few genes, say. The others
    shrink, and a weak component may vanish.

    Parameters
    ----------
    strength : float
        An entry is dropped if its part of the model is smaller than about this fraction
        of a typical slice of the data.
    """

    _rowwise = _even = True
    _bridges, _degree = False, 1

    strength: float

    def __post_init__(self) -> None:
        strength = checks.number("strength", self.strength, 0, 1e12, "[]")
        object.__setattr__(self, "strength", strength)

    @property
    def _shrinks(self) -> bool:
        return self.strength > 0

    def _settings(self, share: float, level: float, size: int) -> dict[str, Any]:
        return {"sparse": self.strength * share * level}

    def _penalty(self, units: Array, weights: Array, level: float) -> Array:
        penalty: Array = self.strength * level * weights * np.abs(units).sum(axis=0)
        return penalty
