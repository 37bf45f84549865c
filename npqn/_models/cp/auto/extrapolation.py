"""Sweeps in which the factors are extrapolated between their updates.

The idea is that of Ang, Cohen, Gillis and Hien (2020). At a bound it needs about as many
sweeps as L-BFGS needs iterations, and it needs neither a history nor gradients.
"""

from dataclasses import dataclass
from typing import cast

from npqn._core.context import current
from npqn._models.cp.problem import CPProblem
from npqn._solver.methods.base import Method, Stepper, if_finite
from npqn._solver.problem import Point
from npqn.kernels._serial import Contracted

# After k sweeps the momentum is k / (k + _LAG), as Nesterov's is. A sweep that loses is
# followed by one without momentum, and only this share of k is kept.
_LAG, _KEPT = 2, 0.5
# Coordinate passes on similar columns do not bear a high momentum. After so many losses at
# a k below this, the last mode is extrapolated too, and all by this share of the momentum.
_MOST_LOSSES, _EARLY, _SHARE = 8, 12, 0.6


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
        #: Each factor as it was before its last extrapolation.
        self._plain = point.x.copy()
        self._gains, self._momentum = 1.0, 0.0
        self._losses = 0

    def advance(self, point: Point[Contracted], iteration: int) -> Point[Contracted] | None:
        problem, rounding = self._problem, self._problem.rounding(point)
        als, modes = problem.alternation(point, self._sweeps)
        before = point.objective
        for mode in modes:
            last, spread = mode == problem.sweep_modes[-1], self._losses >= _MOST_LOSSES
            momentum = _SHARE * self._momentum if spread else self._momentum
            als.extrapolate(
                mode, problem.passes[mode], self._plain, momentum, last and not spread
            )
            if last:
                after = problem.squared_norm / 2 + als.objective(mode)
                self._momentum = self._gains / (self._gains + _LAG)
                if not abs(after - before) <= rounding:
                    self._adapt(after < before)
                before = after
                if current().expired:
                    break
        following = Point(problem, als.finish(problem.constraints.shrinks, self._plain))
        if not following.objective <= point.objective + rounding:
            self._plain = point.swept.copy()
            return if_finite(Point(problem, point.swept))
        # Where rounding hides the objective's changes, only the gradient shows a loss.
        if following.objective > point.objective - self._sweeps * rounding:
            self._adapt(following.work.slope < point.work.slope)
        return following

    def _adapt(self, gained: bool) -> None:
        if gained:
            self._gains += 1
            return
        if self._gains < _EARLY:
            self._losses += 1
        self._gains, self._momentum = _KEPT * self._gains, 0
