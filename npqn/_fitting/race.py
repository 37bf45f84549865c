"""Several starts, each solved roughly, until two agree on the lowest objective."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from npqn._core.arrays import Array
from npqn._core.context import current
from npqn._fitting.problem import DecompositionProblem
from npqn._solver.loop import Run, solve
from npqn._solver.methods import MONOTONE_LBFGS, Method
from npqn._solver.methods.base import Stepper
from npqn._solver.problem import Point
from npqn._solver.status import Status
from npqn._solver.stopping import Limits

# The iterations over which a start's pace is measured.
_PACE = 6
# Starts whose objectives agree to this fraction have found the same minimum.
_AGREEMENT = 1e-5
# So has one that comes this near to a converged leader, with components this alike. That
# is looked for once in so many iterations.
_NEAR, _ALIKE, _LOOK = 0.01, 0.99, 3
_TINY = 1e-300


def race(
    problem: DecompositionProblem[Any],
    starts: Iterable[Array],
    limits: Limits,
    enough: float = -math.inf,
) -> list[Array]:
    """Where the starts end, the best first. An objective below `enough` needs no second."""
    runs: list[Run[Any]] = []
    leader = None
    for start in starts:
        challenger = _Challenger(leader, limits)
        runs.append(solve(Point(problem, start), challenger, limits))
        runs.sort(key=lambda run: _ceiling(run.point))
        best = runs[0].point
        leader = None if problem.may_run_away(best) else _Leader(runs[0])
        agreeing = sum(run.point.objective <= leader.tie for run in runs) if leader else 0
        settled = runs[0].status == Status.CONVERGED and best.objective < enough
        if current().expired or (leader and (challenger.joined or agreeing > 1 or settled)):
            break
    return [run.point.x for run in runs]


def _ceiling(point: Point[Any]) -> float:
    """Components that cancel can make an objective look low by mere rounding."""
    return max(point.objective, 0) + point.problem.rounding(point)


class _Leader:
    def __init__(self, run: Run[Any]) -> None:
        self._problem = cast(DecompositionProblem[Any], run.point.problem)
        self._units = self._directions(run.point)
        ceiling = _ceiling(run.point)
        #: An objective up to this belongs to the same minimum.
        self.tie = (1 + _AGREEMENT) * ceiling
        self._near = (1 + _NEAR) * ceiling if run.status == Status.CONVERGED else -math.inf

    def _directions(self, point: Point[Any]) -> list[Array]:
        factors = self._problem.unpack(point.x).items()
        kept = (a for mode, a in factors if mode not in self._problem.turning_modes)
        return [a / np.maximum(np.sqrt(np.vecdot(a.T, a.T)), _TINY) for a in kept]

    def attracts(self, point: Point[Any]) -> bool:
        """Whether a point is plainly on its way to this minimum."""
        if not (self._units and self.tie < point.objective <= self._near):
            return False
        units = self._directions(point)
        cosines = np.abs([a.T @ b for a, b in zip(self._units, units, strict=True)])
        return bool(cosines.prod(axis=0).max(axis=1).min() > _ALIKE)


class _Challenger(Method):
    """L-BFGS, until it joins the leader, or at its present pace could not catch it."""

    def __init__(self, leader: _Leader | None, limits: Limits) -> None:
        self._leader, self._max_iter = leader, limits.max_iter
        self._recent: deque[float] = deque(maxlen=_PACE + 1)
        self.joined = False

    def _start(self, point: Point[Any]) -> Stepper:
        self._stepper = MONOTONE_LBFGS._start(point)
        return self if self._leader else self._stepper

    def advance(self, point: Point[Any], iteration: int) -> Point[Any] | None:
        assert self._leader is not None
        self._recent.append(point.objective)
        pace = (self._recent[0] - point.objective) / _PACE
        reach = point.objective - pace * (self._max_iter + 1 - iteration)
        self.joined = iteration % _LOOK == 0 and self._leader.attracts(point)
        if self.joined or (iteration > _PACE and reach > self._leader.tie):
            return None
        return self._stepper.advance(point, iteration)
