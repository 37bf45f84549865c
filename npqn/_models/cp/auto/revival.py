"""A second chance for components that a ridge or a sparse mode has driven to zero.

Near zero the penalty grows faster than any gain, so a component that one poor step has
lost stays lost, however much it could explain.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from npqn._core.arrays import Array
from npqn._core.context import current, within
from npqn._models.cp.model import balanced, normalized
from npqn._models.cp.problem import CPProblem, cp_problem
from npqn._models.cp.starts import workable
from npqn._solver.methods import Method
from npqn._solver.methods.base import Stepper
from npqn._solver.problem import Point

# A component is lost once its weight is below this fraction of the data's norm.
_LOST = 1e-10
_SWEEPS = 5


@dataclass(frozen=True)
class Reviving(Method):
    method: Method

    def _start(self, point: Point[Any]) -> Stepper:
        return _Reviver(self.method, point)


class _Reviver:
    def __init__(self, method: Method, point: Point[Any]) -> None:
        self._method, self._stepper = method, method._start(point)
        self._problem = cast(CPProblem, point.problem)
        self._attempts, self._given_up = 2 * self._problem.rank, 0
        # The seed is fixed, so that a run depends only on its start.
        self._rng = np.random.default_rng(0)

    def advance(self, point: Point[Any], iteration: int) -> Point[Any] | None:
        following = self._stepper.advance(point, iteration)
        if following is None or not self._attempts:
            return following
        problem = self._problem
        weights, units = normalized(problem.layout.unpack(following.x))
        lost = weights < _LOST * problem.squared_norm**0.5
        if lost.sum() <= self._given_up:
            return following
        self._attempts -= 1
        revived = self._revived(balanced(np.where(lost, 0, weights), units))
        if not revived.objective < following.objective - problem.rounding(following):
            self._given_up = int(lost.sum())
            return following
        self._stepper = self._method._start(revived)
        return revived

    def _revived(self, factors: list[Array]) -> Point[Any]:
        """Draw the lost components anew, and let them grow without penalties."""
        problem = self._problem
        constraints = dataclasses.replace(problem.constraints, ridge=0.0, share=0.0)
        free = cp_problem(problem.data, problem.rank, problem.sweep_kind, constraints)
        with within(dataclasses.replace(current(), rng=self._rng)):
            x = workable(free, free.layout.pack(factors))
        for _ in range(_SWEEPS):
            x = Point(free, x).swept
        return Point(problem, Point(problem, x).swept)
