"""Sweeps with Nesterov's momentum: the method "auto" for a large non-negative core.

So many entries lie near their bounds that a step of L-BFGS is nearly always cut off, and
fails. Here a sweep repairs each step before it is judged. Unlike the general `Nesterov`,
this method never evaluates the extrapolated point, and its momentum grows with each
success.

An iterate is evaluated just before the last factor of a sweep is solved for. Its gradient
then serves that step too, and so an iteration reads the data as few as two times.
"""

from typing import Any, cast

import numpy as np

from npqn._models.tucker.nonnegative.blocks import extrapolated
from npqn._models.tucker.nonnegative.problem import NonnegativeProblem, Work
from npqn._solver.methods.base import Method, Stepper
from npqn._solver.problem import Point

# A failure divides the count of successes by this, and so keeps part of the momentum.
_SETBACK = 4


class Momentum(Method):
    """It is for a `NonnegativeProblem` alone."""

    def _start(self, point: Point[Any]) -> Stepper:
        return _MomentumStepper(point)


class _MomentumStepper:
    def __init__(self, point: Point[Work]) -> None:
        self._problem = cast(NonnegativeProblem, point.problem)
        self._previous, self._successes = point.x, 0

    def advance(self, point: Point[Work], iteration: int) -> Point[Work]:
        problem, previous = self._problem, self._previous
        swept = self._previous = problem.with_best_last_factor(point)
        ahead = np.maximum(extrapolated(previous, swept, self._successes), 0)
        following = problem.with_best_others(ahead)
        if following.objective <= point.objective + problem.rounding(point):
            self._successes += 1
            return following
        self._successes //= _SETBACK
        return problem.with_best_others(swept)
