"""Tucker in float32 as far as that goes, for products that take half the time.

What it leaves is rounding, mostly in the directions that dwarf the others. A step of
subspace iteration in float64 removes that, for the price of one evaluation.
"""

import math
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from npqn._core.arrays import Array, norm
from npqn._models.tucker.auto.linearized import Linearized
from npqn._models.tucker.problem import Projected, TuckerProblem
from npqn._models.tucker.sizes import Sizes
from npqn._models.tucker.stationarity import Unpack, singular_axes
from npqn._solver.loop import solve
from npqn._solver.methods import Method
from npqn._solver.methods.base import Stepper
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn._tensor.algebra.spectrum import GRAM_RANGE
from npqn._tensor.data import Data
from npqn._tensor.protocol import InMemory

_EPSILON = float(np.finfo(np.float32).eps)
# Three times the rounding that a column of the gradient was seen to have, as multiples of
# its squared singular value, and of the geometric mean of that and the largest.
_OWN, _SHARED = 4 * _EPSILON, 0.4 * _EPSILON
# In a gradient of this size beside the squared model, that does not count.
_NEAR = 20 * _EPSILON
# The entries of data that is copied. Less is not bound by arithmetic.
_LEAST_ENTRIES, _MOST_ENTRIES = 1 << 18, 1 << 26
# A run that starts with a smaller stationarity is too short to repay the copy,
_FAR = 1e-4
# and a smaller relative error would be blurred by it.
_LEAST_ERROR = 1e-3
# Rough steps to one iteration, after which the caller hears how far they have come.
_STEPS = 20
# Subspace iteration goes on while a step leaves at most this fraction of the stationarity.
_FAST = 0.3


class _RoughProblem(TuckerProblem):
    def on(self, data: Data) -> TuckerProblem:
        sizes = Sizes(data.tensor.shape, self.sizes.solved)
        return _RoughProblem(data, sizes, self.sweep_kind)

    def measure(
        self, point: Point[Any], gradient: Array, unpack: Unpack, core: InMemory
    ) -> float:
        """Without what may be rounding. The factors are near the core's singular axes."""
        slope, squared_model = norm(gradient), -2 * point.objective
        if slope < _NEAR * squared_model:
            squared, total = np.square(core.values), 0.0
            for mode, part in unpack(gradient).items():
                sizes = squared.sum(tuple(n for n in range(squared.ndim) if n != mode))
                rounding = _OWN * sizes + _SHARED * np.sqrt(sizes * sizes.max())
                lengths = np.linalg.norm(part, axis=0)
                total += np.sum(lengths**2, where=lengths > rounding)
            slope = math.sqrt(total)
        return self.cosine(slope, squared_model, self.residual_norm(point))

    def rounding(self, point: Point[Any]) -> float:
        return _OWN * abs(point.objective)


@dataclass(frozen=True)
class RoughFirst(Method):
    limits: Limits

    def _start(self, point: Point[Any]) -> Stepper:
        problem = cast(TuckerProblem, point.problem)
        exact, tensor = Linearized(self.limits)._start(point), problem.data.tensor.in_memory
        if (
            tensor is None
            or not _LEAST_ENTRIES <= math.prod(tensor.shape) <= _MOST_ENTRIES
            or problem.squared_residual(point) <= _LEAST_ERROR**2 * problem.squared_norm
            or problem.stationarity(point) < _FAR
        ):
            return exact
        return _Refiner(problem, tensor, exact, self.limits)


class _Refiner:
    def __init__(
        self, problem: TuckerProblem, tensor: InMemory, exact: Stepper, limits: Limits
    ) -> None:
        self._problem, self._tensor = problem, tensor
        self._exact, self._limits = exact, limits
        self._rough = self._polishing = True

    def advance(self, point: Point[Projected], iteration: int) -> Point[Any] | None:
        if self._rough:
            following = self._roughly(point)
        elif self._polishing:
            following = self._polished(point)
        else:
            return self._exact.advance(point, iteration)
        if following.objective <= point.objective + self._problem.rounding(point):
            return following
        self._rough = self._polishing = False
        return self._exact.advance(point, iteration)

    def _roughly(self, point: Point[Projected]) -> Point[Projected]:
        problem, tensor = self._problem, self._tensor
        data = Data(tensor.rough(), problem.squared_norm / tensor.squared_norm)
        rough = _RoughProblem(data, problem.sizes, problem.sweep_kind)
        tol = max(0.8 * self._limits.tol, 0.5 * _EPSILON)
        limits = self._limits.inner(tol, _STEPS)
        run = solve(Point(rough, point.x), Linearized(limits), limits)
        gain = run.history.objective[:1] - run.history.objective[-1:]
        self._rough = run.n_iter == _STEPS and bool(gain > 100 * rough.rounding(run.point))
        return Point(problem, run.point.x)

    def _polished(self, point: Point[Projected]) -> Point[Projected]:
        problem, steps = self._problem, {}
        for mode, gradient in problem.unpack(point.gradient).items():
            squares, axes, _ = singular_axes(point.work.core.values, mode)
            inverse = axes / np.maximum(squares, GRAM_RANGE * squares[-1]) @ axes.T
            steps[mode] = gradient @ inverse
        following = Point(problem, problem.space.nearest(point.x - problem.pack(steps)))
        before, after = map(problem.stationarity, (point, following))
        self._polishing = after <= _FAST * before
        return following
