"""Several starts, each solved roughly, until two agree on the lowest objective."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any

from npqn._arrays import Array
from npqn._cp.problem import Contracted, CPProblem
from npqn._solver.loop import solve
from npqn._solver.methods import MONOTONE_LBFGS, Method
from npqn._solver.methods.base import Stepper
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits

# The iterations over which a start's pace is measured.
_PACE = 6
# Starts whose objectives agree to this fraction have found the same minimum.
_AGREEMENT = 1e-5
# A leader whose terms come to so many times the squared norm may have run away.
_CANCELLING = 100


def race(problem: CPProblem, starts: Iterable[Array], limits: Limits) -> list[Array]:
    """Where the starts end, the best first."""
    ends: list[Point[Contracted]] = []
    tied = math.inf

    def ceiling(end: Point[Contracted]) -> float:
        """Components that cancel can make an objective look low by mere rounding."""
        return max(end.objective, 0) + problem.rounding(end)

    for start in starts:
        ends.append(solve(Point(problem, start), _Chasing(tied, limits), limits).point)
        ends.sort(key=ceiling)
        tied = ceiling(ends[0]) + _AGREEMENT * abs(ends[0].objective)
        if problem.lies_in_gaps(ends[0]) or _cancels(problem, ends[0]):
            tied = math.inf
        elif sum(end.objective <= tied for end in ends) > 1:
            break
    return [end.x for end in ends]


def _cancels(problem: CPProblem, end: Point[Contracted]) -> bool:
    return end.work.magnitude > _CANCELLING * problem.squared_norm


class _Chasing(Method):
    """L-BFGS, which gives up once at its present pace it could not reach a target."""

    def __init__(self, target: float, limits: Limits) -> None:
        self._target, self._max_iter = target, limits.max_iter

    def _start(self, point: Point[Any]) -> Stepper:
        self._stepper = MONOTONE_LBFGS._start(point)
        self._recent: deque[float] = deque(maxlen=_PACE + 1)
        return self

    def advance(self, point: Point[Any], iteration: int) -> Point[Any] | None:
        self._recent.append(point.objective)
        pace = (self._recent[0] - point.objective) / _PACE
        reach = point.objective - pace * (self._max_iter + 1 - iteration)
        if iteration > _PACE and reach > self._target:
            return None
        return self._stepper.advance(point, iteration)
