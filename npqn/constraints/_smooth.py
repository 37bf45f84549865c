"""A penalty on bends."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array
from npqn.constraints._base import Constraint

# Beside more, the data is lost in rounding.
_STRONGEST = 1e12


@dataclass(frozen=True)
class Smooth(Constraint):
    """Adds ``strength / 2 * w**2 * sum(diff(u, 2)**2)`` for each column: a spectrum, say.

    It bridges rows that have no data. The rows are taken to be evenly spaced.

    Parameters
    ----------
    strength : float
        It flattens wiggles shorter than about ``6 * strength**0.25`` rows. At most 1e12.
    """

    _bridges = True

    strength: float

    def __post_init__(self) -> None:
        strength = checks.number("strength", self.strength, 0, _STRONGEST, "[]")
        object.__setattr__(self, "strength", strength)

    @property
    def _stiffness(self) -> float:
        return self.strength

    def _settings(self, share: float, level: float) -> dict[str, Any]:
        return {"smooth": self.strength * share}

    def _damping(self, units: Array, weights: Array, level: float) -> Array:
        roughness: Array = np.sum(np.diff(units, 2, axis=0) ** 2, axis=0)
        return self.strength * roughness
