"""A flat space whose curves are cut off at bounds."""

import numpy as np

from npqn._core.arrays import Array
from npqn._solver.space import Curve, Space


class Bounded(Space):
    bounded = True

    def __init__(self, lower: Array | float) -> None:
        self.lower = lower

    def curve(self, origin: Array, direction: Array) -> Curve:
        return _Clipped(self, origin, direction)

    def clipped(self, origin: Array, target: Array) -> Array:
        """Where a straight step ends."""
        x: Array = np.maximum(target, self.lower)
        return x


class _Clipped(Curve):
    """A line that bends along the bounds."""

    def __init__(self, space: Bounded, origin: Array, direction: Array) -> None:
        super().__init__(origin, direction)
        self._space = space
        self._last = 0.0, origin

    def at(self, step: float) -> Array:
        if step != self._last[0]:
            self._last = step, self._space.clipped(self.origin, Curve.at(self, step))
        return self._last[1]

    def velocity(self, step: float) -> Array:
        return np.where(super().at(step) < self._space.lower, 0, self.direction)

    def displacement(self, step: float) -> Array:
        return self.at(step) - self.origin
