"""The restarted Nesterov acceleration of Mitchell, Ye and De Sterck."""

from dataclasses import dataclass
from typing import Any

from npqn._core.arrays import norm
from npqn._solver.line_search.base import Line
from npqn._solver.methods.base import Method, Stepper, if_finite, require
from npqn._solver.problem import Point


@dataclass(frozen=True)
class Nesterov(Method):
    """A sweep from an extrapolated point, restarted whenever the objective rises.

    The momentum is the ratio of the last two gradient norms.
    """

    def _start(self, point: Point[Any]) -> Stepper:
        require(point.problem, "nesterov", gradient=False, sweep=True)
        return _NesterovStepper()


class _NesterovStepper:
    def __init__(self) -> None:
        self._previous: Point[Any] | None = None

    def advance(self, point: Point[Any], iteration: int) -> Point[Any] | None:
        previous, self._previous = self._previous, point
        problem = point.problem
        if previous is not None and (before := norm(previous.residual)) > 0:
            momentum = norm(point.residual) / before
            onwards = Line(point, problem.space.away(point.x, previous.x))
            ahead = if_finite(onwards.step(momentum).point)
            swept = ahead and if_finite(Point(problem, ahead.swept))
            if swept and swept.objective <= point.objective + problem.rounding(point):
                return swept
        return if_finite(Point(problem, point.swept))
