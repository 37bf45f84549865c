"""Sweeps in which every factor is extrapolated as soon as it is updated.

This is the heuristic extrapolation with restarts of Ang, Cohen, Gillis and Hien (2020). At
a bound it needs about as many sweeps as L-BFGS needs iterations. It keeps no history, and
needs no gradient.
"""

from dataclasses import dataclass
from typing import cast

from npqn._core.context import current
from npqn._models.cp.problem import CPProblem
from npqn._solver.methods.base import Method, Stepper, if_finite
from npqn._solver.problem import Point
from npqn.kernels._serial import Contracted

_FIRST_MOMENTUM = 0.5
# The momentum and its ceiling grow by these factors with each sweep that gains. One that
# loses makes the momentum the ceiling, and divides it by the third.
_GROWTH, _CEILING_GROWTH, _CUT = 1.1, 1.03, 1.2


@dataclass(frozen=True)
class Extrapolation(Method):
    """For least squares whose factors are free or non-negative."""

    #: How many make one iteration. Its evaluation costs about as much as one more.
    sweeps: int

    def _start(self, point: Point[Contracted]) -> Stepper:
        return _Stepper(point, self.sweeps)


class _Stepper:
    def __init__(self, point: Point[Contracted], sweeps: int) -> None:
        self._problem, self._sweeps = cast(CPProblem, point.problem), sweeps
        #: Each factor's last update, before it was extrapolated.
        self._plain = point.x.copy()
        self._momentum, self._ceiling = _FIRST_MOMENTUM, 1.0

    def advance(self, point: Point[Contracted], iteration: int) -> Point[Contracted] | None:
        problem, rounding = self._problem, self._problem.rounding(point)
        als, modes = problem.alternation(point, self._sweeps)
        last, offset = point.objective, problem.squared_norm / 2
        for mode in modes:
            als.extrapolate(mode, problem.passes[mode], self._plain, self._momentum)
            if mode != problem.sweep_modes[-1]:
                continue
            objective = offset + als.objective(mode)
            if not objective <= last + rounding:
                als.load(self._plain, als.mttkrps)
                self._slow_down()
                break
            if objective < last - rounding:
                self._speed_up()
            last = objective
            if current().expired:
                break
        following = Point(problem, als.finish(problem.constraints.shrinks, self._plain))
        if not following.objective <= point.objective + rounding:
            self._plain = point.swept.copy()
            return if_finite(Point(problem, point.swept))
        # Where rounding hides the objective's changes, only the gradient shows a loss.
        level = following.objective > point.objective - rounding
        if level and following.work.slope > point.work.slope:
            self._slow_down()
        return following

    def _speed_up(self) -> None:
        self._momentum = min(self._momentum * _GROWTH, self._ceiling)
        self._ceiling = min(self._ceiling * _CEILING_GROWTH, 1)

    def _slow_down(self) -> None:
        self._momentum, self._ceiling = self._momentum / _CUT, self._momentum
