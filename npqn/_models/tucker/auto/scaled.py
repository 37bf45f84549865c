"""L-BFGS for Tucker with gaps, preconditioned by Gauss-Newton as if there were none.

In the core's singular vectors that is a division of each column of the gradient by a
squared singular value. An outer step turns the model to them and iterates, on a core of
the data if long modes share a pattern of gaps. No iteration fills the gaps.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from npqn._core.arrays import Array
from npqn._models.tucker.observed import ObservedProblem
from npqn._models.tucker.sizes import Sizes
from npqn._models.tucker.stationarity import singular_axes
from npqn._solver.loop import solve
from npqn._solver.methods import MONOTONE_LBFGS, Method
from npqn._solver.methods.base import Stepper, if_finite
from npqn._solver.problem import Point, Problem
from npqn._solver.stopping import Limits
from npqn._tensor.gaps.base import Model
from npqn._tensor.gaps.core import core_around, shared_sizes
from npqn._tensor.gaps.tucker import Misfit
from npqn.kernels._tall import basis_of, orthonormalize

# The singular values go stale as the point moves, and a core is only a local model.
_REDUCTION, _INNER_ITERATIONS = 0.01, 40
# A direction counts as at least this fraction of the residual, lest noise fling it about.
_LEAST_SIZE = 0.01


def confined_sizes(problem: ObservedProblem) -> dict[int, int]:
    """Room for the factor, its gradient and the previous factor, where that pays."""
    return shared_sizes(
        problem.data, {n: 3 * rank for n, rank in problem.sizes.solved.items()}
    )


def confined(
    problem: ObservedProblem, model: Model, bases: Mapping[int, Array]
) -> ObservedProblem:
    """The problem on a core of the data around a model."""
    core = core_around(problem.data, model, bases)[0]
    # The residual is formed from the core, and knows nothing of what lies outside it.
    core = dataclasses.replace(core, squared_norm=core.tensor.squared_norm)
    return ObservedProblem(
        core, Sizes(core.tensor.shape, problem.sizes.solved), problem.sweep_kind
    )


@dataclass(frozen=True)
class Scaled(Method):
    limits: Limits

    def _start(self, point: Point[Any]) -> Stepper:
        return _Scaler(cast(ObservedProblem, point.problem), self.limits)


class _Scaler:
    def __init__(self, problem: ObservedProblem, limits: Limits) -> None:
        self._problem, self._limits = problem, limits
        self._modes = list(confined_sizes(problem))
        self._previous: list[dict[int, Array]] = []

    def advance(self, point: Point[Misfit], iteration: int) -> Point[Any] | None:
        problem = small = self._problem
        core, factors = problem.parts(point.x)
        spanned = [factors, point.work.of_factors, *self._previous]
        bases = {n: basis_of(np.hstack([each[n] for each in spanned])) for n in self._modes}
        self._previous = [factors]
        if bases:
            small = confined(problem, problem.model(point.x), bases)
        flat = _Flat(small, core, factors | {n: u.T @ factors[n] for n, u in bases.items()})
        start = Point(flat, flat.start)
        enough = _REDUCTION * min(flat.stationarity(start), 1)
        limits = self._limits.inner(enough, _INNER_ITERATIONS)
        core, factors = small.parts(solve(start, MONOTONE_LBFGS, limits).point.x)
        factors |= {mode: basis @ factors[mode] for mode, basis in bases.items()}
        following = Point(problem, _orthonormal(problem, core, factors))
        if following.objective < point.objective + problem.rounding(point):
            return following
        self._modes = []  # scattered gaps have made the core a poor guide
        return if_finite(Point(problem, point.swept))


def _orthonormal(problem: ObservedProblem, core: Array, factors: dict[int, Array]) -> Array:
    """The same model as a point of the problem. Rows of zeros stay so."""
    bases = {mode: orthonormalize(factor) for mode, factor in factors.items()}
    mixing = {mode: factors[mode].T @ basis for mode, basis in bases.items()}
    return problem.placed(problem.gaps.holding(core).project(mixing).values, bases)


class _Flat(Problem[Misfit]):
    """The unknowns are free to lose their orthonormality."""

    def __init__(
        self, problem: ObservedProblem, core: Array, bases: dict[int, Array]
    ) -> None:
        self._problem, self._layout = problem, problem.layout
        spectra = {mode: singular_axes(core, mode) for mode in problem.modes}
        turns = {mode: axes for mode, (_, axes, _) in spectra.items()}
        self._squares = [squares for squares, _, _ in spectra.values()]
        self._bases = [bases[mode] @ turns[mode] for mode in problem.modes]
        turned = problem.gaps.holding(core).project(turns).values
        self.start = problem.placed(
            turned, dict(zip(problem.modes, self._bases, strict=True))
        )
        self._divisors: Array | None = None

    def evaluate(self, x: Array) -> tuple[float, Misfit]:
        return self._problem.evaluate(x)

    def gradient(self, point: Point[Misfit]) -> Array:
        slopes, parts = point.work.of_factors, []
        for mode, basis in zip(self._problem.modes, self._bases, strict=True):
            parts.append(slopes[mode] - basis.dot(basis.T.dot(slopes[mode])))
        return np.concatenate([*parts, point.work.of_core * self._problem.unit], axis=None)

    def precondition(self, point: Point[Misfit]) -> Array:
        if self._divisors is None:
            problem = self._problem
            least = (_LEAST_SIZE * problem.residual_norm(point)) ** 2
            parts = [np.maximum(squares, least) for squares in self._squares]
            self._divisors = self._layout.pack([*parts, np.array(problem.unit**2)])
            self._divisors *= problem.gaps.present
        return point.gradient / self._divisors

    def sweep(self, point: Point[Misfit]) -> Array:
        return point.x - point.preconditioned

    def present(self, x: Array) -> list[Array]:
        return self._layout.unpack(x.copy())

    def stationarity(self, point: Point[Misfit]) -> float:
        return self._problem.stationarity(point)

    def rounding(self, point: Point[Misfit]) -> float:
        return self._problem.rounding(point)
