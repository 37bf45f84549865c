"""The loss for data with outliers."""

from dataclasses import dataclass, replace
from typing import Self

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

    delta: float | None = None

    def __post_init__(self) -> None:
        if self.delta is not None:
            object.__setattr__(self, "delta", checks.number("delta", self.delta, ends="()"))

    def _terms(self, x: Array, m: Array) -> Array:
        assert self.delta is not None
        residuals = x - m
        clipped = residuals.clip(-self.delta, self.delta)
        residuals -= 0.5 * clipped
        residuals *= clipped
        return residuals

    def _reweight(
        self, x: Floats, m: Array, given: Array | None, weights: Floats, weighted: Floats
    ) -> tuple[float, float]:
        assert self.delta is not None
        return reweight_huber(x, m, given, self.delta, weights, weighted)

    @property
    def _width(self) -> float | None:
        return self.delta

    def _with_width(self, width: float) -> Self:
        return replace(self, delta=width)

    def _width_for(self, deviation: float) -> float:
        return _EFFICIENT * deviation
