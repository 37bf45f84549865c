"""The loss for data with outliers."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array, Floats
from npqn.kernels._serial import reweight_huber
from npqn.losses._base import Robust

# With so many deviations it keeps 95% of the efficiency of least squares on normal noise.
_EFFICIENT = 1.345


@dataclass(frozen=True)
class Huber(Robust):
    """``r**2 / 2`` for a residual r up to `delta`, then ``delta * (abs(r) - delta / 2)``.

    Parameters
    ----------
    delta : float, optional
        In the data's unit. By default it is 1.345 robust deviations of the residual, which
        are refined over some rough fits and then frozen. ``result.loss.delta`` is that
        number.
    """

    _sweep = "reweighting"

    delta: float | None = None

    def __post_init__(self) -> None:
        if self.delta is not None:
            object.__setattr__(self, "delta", checks.number("delta", self.delta, ends="()"))

    def value(self, x: Array, m: Array) -> Array:
        """Return each entry's term of the objective."""
        residuals = x - m
        clipped = residuals.clip(-self._delta, self._delta)
        residuals -= 0.5 * clipped
        residuals *= clipped
        return residuals

    def derivative(self, x: Array, m: Array) -> Array:
        """Return the derivative with respect to m."""
        return (m - x).clip(-self._delta, self._delta)

    def curvature(self, x: Array, m: Array) -> Array:
        """Return that of the parabola that touches the loss here, and lies above it."""
        return self._delta / np.maximum(np.abs(m - x), self._delta)

    @property
    def _delta(self) -> float:
        if self.delta is None:
            raise ValueError("Huber() has no delta until a fit sets it: give Huber(delta)")
        return self.delta

    def _reweight(
        self, x: Floats, m: Array, given: Array | None, weights: Floats, weighted: Floats
    ) -> tuple[float, float]:
        return reweight_huber(x, m, given, self._delta, weights, weighted)

    @property
    def _width(self) -> float | None:
        return self.delta

    def _with_width(self, width: float) -> Self:
        return replace(self, delta=width)

    def _width_for(self, deviation: float) -> float:
        return _EFFICIENT * deviation
