"""Iterations with float32 contractions, for as long as those are accurate enough."""

import functools
import math
from dataclasses import dataclass
from typing import Any, cast

from npqn._core.arrays import Array
from npqn._models.cp.problem import CPProblem
from npqn._solver.methods.base import Method, Stepper
from npqn._solver.problem import Point
from npqn._tensor.algebra.lifted import LiftedContractor
from npqn._tensor.protocol import Contractor, InMemory
from npqn.kernels._serial import Contracted

# Below this rank, or so many entries times the rank, arithmetic is not what takes the time.
_LEAST_RANK, _LEAST_WORK = 8, 4_000_000
# The data is copied if it has at most so many entries, and a norm that suits float32.
_MOST_ENTRIES, _NORMS = 1 << 26, (1e-9, 1e12)
# The error of the objective, and of the stationarity times the relative error, beside the
# squared size of the model's terms. Both are a few times the largest that was seen.
_OBJECTIVE_NOISE, _SLOPE_NOISE = 2e-9, 2e-7
# Rounding also shows as so many iterations without a new lowest objective or stationarity.
_PATIENCE = 10


def in_mixed_precision(method: Method, problem: CPProblem) -> Method:
    """Return a method that begins in float32, if that pays for a problem."""
    tensor, norm = problem.data.tensor.in_memory, math.sqrt(problem.squared_norm)
    if tensor is None or problem.data.gaps or problem.rank < _LEAST_RANK:
        return method
    suitable = _LEAST_WORK / problem.rank <= tensor.values.size <= _MOST_ENTRIES
    return _MixedPrecision(method) if suitable and _NORMS[0] < norm < _NORMS[1] else method


class _RoughProblem(CPProblem):
    @functools.cached_property
    def _contractor(self) -> Contractor:
        tensor = cast(InMemory, self.data.tensor).rough(normalized=False)
        if self._lifts:
            return LiftedContractor(tensor, self._lifts, self.rank)
        return tensor.contractor(self.rank)

    def evaluated(
        self, x: Array, mttkrps: Array, partials: Any = None
    ) -> tuple[float, Contracted]:
        """The objective is an upper bound, so that the exact one that follows is lower."""
        objective, work = super().evaluated(x, mttkrps, partials)
        return objective + self._noise(work), work

    def _noise(self, work: Contracted) -> float:
        return _OBJECTIVE_NOISE * (self.squared_norm + work.magnitude)

    def rounding(self, point: Point[Contracted]) -> float:
        return self._noise(point.work)


@dataclass(frozen=True)
class _MixedPrecision(Method):
    method: Method

    def _start(self, point: Point[Any]) -> Stepper:
        stepper = self.method._start(point)
        return _Refining(stepper, point.problem) if _is_far(point, 10) else stepper


def _is_far(point: Point[Contracted], margin: float = 1) -> bool:
    """Return whether the gradient stands clear of float32's rounding."""
    problem = cast(CPProblem, point.problem)
    slope = problem.stationarity(point) * problem.residual_norm(point)
    return slope > margin * _SLOPE_NOISE * math.sqrt(point.work.magnitude)


class _Refining:
    """One stepper goes through both precisions, and keeps what it has learnt."""

    def __init__(self, stepper: Stepper, exact: Any) -> None:
        self._stepper, self._exact = stepper, exact
        self._rough: _RoughProblem | None = _RoughProblem(
            exact.data, exact.rank, exact.sweep_kind, exact.constraints, exact._lifts
        )
        self._lowest = self._least = math.inf
        self._progressed = 0

    def advance(self, point: Point[Contracted], iteration: int) -> Point[Any] | None:
        if (rough := self._rough) is None:
            return self._stepper.advance(point, iteration)
        if point.problem is not rough:  # its evaluation serves as well
            known = rough.evaluated(point.x, point.work.mttkrps, point.work.partials)
            point = Point(rough, point.x, known)
        rough.n_eval = 0
        following = self._stepper.advance(point, iteration)
        self._exact.n_eval += rough.n_eval
        if following and _is_far(following) and self._progresses(following, iteration):
            return following
        self._rough = None
        return Point(self._exact, (following or point).x)

    def _progresses(self, point: Point[Contracted], iteration: int) -> bool:
        problem = point.problem
        stationarity = problem.stationarity(point)
        if point.objective < self._lowest - problem.rounding(point):
            self._lowest, self._least, self._progressed = (
                point.objective,
                stationarity,
                iteration,
            )
        elif stationarity < self._least:
            self._least, self._progressed = stationarity, iteration
        return iteration - self._progressed < _PATIENCE
