"""The bare sweep."""

from dataclasses import dataclass
from typing import Any

from npqn._solver.methods.base import Method, Stepper, if_finite, require
from npqn._solver.problem import Point


@dataclass(frozen=True)
class FixedPoint(Method):
    """The sweep by itself, with no acceleration: ALS for CP, HOOI for Tucker."""

    def _start(self, point: Point[Any]) -> Stepper:
        require(point.problem, "fixed-point", gradient=False, sweep=True)
        return _Sweeper()


class _Sweeper:
    def advance(self, point: Point[Any], iteration: int) -> Point[Any] | None:
        return if_finite(Point(point.problem, point.swept))
