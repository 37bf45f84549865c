"""A penalty on bends."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core import checks
from npqn._core.arrays import Array
from npqn.constraints._base import ColumnConstraint, Constraint

# Beside more, the data is lost in rounding.
_STRONGEST = 1e12
# Spacings that differ by this fraction are even, but for rounding.
_EVEN = 1e-4


@dataclass(frozen=True)
class Smooth(ColumnConstraint):
    """Adds ``strength / 2 * w**2 * sum(diff(u, 2)**2)`` for each column: a spectrum, say.

    It bridges rows that have no data. If the rows' labels are numbers or dates that rise
    or fall throughout, it follows their spacings, divided by the mean spacing: each term
    is then the squared second derivative, times the width that its row stands for.

    Parameters
    ----------
    strength : float
        It flattens wiggles shorter than about ``6 * strength**0.25`` rows. At most 1e12.
    """

    _even, _degree = True, 2

    strength: float

    def __post_init__(self) -> None:
        strength = checks.number("strength", self.strength, 0, _STRONGEST, "[]")
        object.__setattr__(self, "strength", strength)

    @property
    def _stiffness(self) -> float:
        return self.strength

    def _settings(self, share: float, level: float, size: int) -> dict[str, Any]:
        return {"smooth": self.strength * share, "stencils": self._stencils(size)}

    def _penalty(self, units: Array, weights: Array, level: float) -> Array:
        neighbours = np.stack([units[:-2], units[1:-1], units[2:]], axis=1)
        bends = np.einsum("ij,ijr->ir", self._stencils(len(units)), neighbours)
        roughness: Array = np.sum(bends**2, axis=0)
        return 0.5 * self.strength * weights**2 * roughness

    def _for_mode(self, size: int, rank: int, labels: NDArray[Any] | None) -> Constraint:
        bound = copy.copy(self)
        vars(bound).pop("_spacings", None)
        if labels is None or labels.dtype.kind not in "iufmM" or size < 3:
            return bound
        if labels.dtype.kind in "mM":
            labels = np.where(np.isnat(labels), np.nan, labels.astype(np.int64))
        steps = np.diff(labels.astype(np.float64))
        if not (np.isfinite(steps).all() and ((steps > 0).all() or (steps < 0).all())):
            return bound
        if not np.allclose(steps, steps.mean(), rtol=_EVEN, atol=0):
            vars(bound)["_spacings"] = steps / steps.mean()
        return bound

    def _stencils(self, size: int) -> Array:
        """Return the three coefficients of each row's second difference."""
        spacings = vars(self).get("_spacings", np.ones(size - 1))
        before, after = 1 / spacings[:-1], 1 / spacings[1:]
        widths = (spacings[:-1] + spacings[1:]) / 2
        stencils: Array = np.column_stack([before, -before - after, after])
        stencils /= np.sqrt(widths)[:, None]
        return stencils
