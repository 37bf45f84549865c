"""Subspace expansion: most iterations are made on a small projection of the data.

An outer step takes for each mode a basis of the factor, its gradient and the previous
factor, projects the data on those bases, solves CP on that small core, and lifts the
answer. Convergence is judged on the full gradient.

The core always gives the data's own gradient at the current point. It gives its objective
too, unless there are gaps, or a bound pushes a factor out of its basis. Where it then
proves a poor guide, L-BFGS goes on without it.

An outer step reads the data twice, or once where a projection can be `Carried`.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from npqn._core.arrays import Array
from npqn._fitting.reduction import Reduction
from npqn._models.cp.auto.projection import projection, projection_at
from npqn._models.cp.problem import CPProblem
from npqn._solver.loop import solve
from npqn._solver.methods import MONOTONE_LBFGS, Method
from npqn._solver.methods.base import Stepper, if_finite
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn._tensor.algebra.carried import Carried
from npqn._tensor.data import Data
from npqn._tensor.gaps.core import is_exact
from npqn._tensor.protocol import Slabs
from npqn.kernels._serial import Contracted
from npqn.kernels._tall import basis_of

# The core is only a local model, so its stationarity is cut by no more than this.
_REDUCTION = 0.01
_INNER_ITERATIONS = 100
# A step leaves about the same fraction of the gradient as it misses of its predicted
# decrease. More than this is a poor step, and so many end the expansion.
_SHORTFALL, _MOST_POOR_STEPS = 0.4, 2
# With gaps, a large residual adds noise to the core, which would lead the inner solve
# astray. So L-BFGS first brings the stationarity down to this.
_NEAR = 0.01


@dataclass(frozen=True)
class Expansion(Method):
    modes: Collection[int]
    limits: Limits
    #: Those of the mode whose projection is carried from step to step, if any.
    slabs: Slabs | None = None
    project: Callable[[Point[Contracted], dict[int, Array]], Reduction[Any]] = projection_at

    def _start(self, point: Point[Any]) -> Stepper:
        return _Expander(cast(CPProblem, point.problem), self)


class _Expander:
    def __init__(self, problem: CPProblem, expansion: Expansion) -> None:
        self._problem, self._modes = problem, expansion.modes
        self._limits, self._project = expansion.limits, expansion.project
        self._previous: list[dict[int, Array]] = []
        self._poor_steps = 0
        self._direct: Stepper | None = None
        gaps = problem.data.gaps
        self._near = gaps is None or is_exact(gaps, self._modes)
        self._slabs = expansion.slabs
        self._carried: Carried | None = None

    def advance(self, point: Point[Contracted], iteration: int) -> Point[Any] | None:
        self._near = self._near or self._problem.stationarity(point) <= _NEAR
        if self._near and self._poor_steps < _MOST_POOR_STEPS:
            self._direct = None
            return self._expand(point)
        point = self._released(point)
        self._direct = self._direct or MONOTONE_LBFGS._start(point)
        return self._direct.advance(point, iteration)

    def _expand(self, point: Point[Contracted]) -> Point[Any] | None:
        problem = self._problem
        small = self._reduction(point)
        start = Point(small.problem, small.from_full(point.x))
        stationarity = problem.stationarity(point)
        enough = _REDUCTION * min(stationarity, 1)
        limits = self._limits.inner(enough, _INNER_ITERATIONS)
        end = solve(start, MONOTONE_LBFGS, limits).point
        following = self._moved(point, small.to_full(end.x))

        predicted = small.weight * (start.objective - end.objective)
        decrease = point.objective - following.objective
        rounding = 4 * (problem.rounding(point) + problem.rounding(following))
        if _SHORTFALL * predicted > rounding:
            poor = not abs(decrease - predicted) <= _SHORTFALL * predicted
        else:  # the objective can no longer tell
            poor = not problem.stationarity(following) <= _SHORTFALL * stationarity
        self._poor_steps += poor and not small.exact
        if decrease >= -rounding:
            return following
        return if_finite(Point(problem, self._released(point).swept))

    def _reduction(self, point: Point[Contracted]) -> Reduction[Any]:
        problem, bases = self._problem, self._bases(point)
        if self._slabs is None:
            return self._project(point, bases)
        mode = self._slabs.mode
        self._carried = self._carried or Carried(self._slabs, bases[mode], problem.rank)
        bases[mode] = self._carried.basis
        core = Data(self._carried.core(bases), problem.squared_norm, problem.data.scale)
        return projection(problem, core, bases)

    def _moved(self, point: Point[Contracted], x: Array) -> Point[Contracted]:
        problem = self._problem
        if self._carried is None:
            return Point(problem, x)
        previous = problem.layout.view(point.x, self._carried.mode)
        ridges = problem.column_ridges(x, self._carried.mode)
        mttkrps = self._carried.move(problem.layout.unpack(x), previous, ridges)
        return Point(problem, x, problem.evaluated(x, mttkrps))

    def _released(self, point: Point[Contracted]) -> Point[Contracted]:
        """The same point, ready for steps that leave the bases."""
        carried, self._carried = self._carried, None
        return point if carried is None else Point(self._problem, point.x)

    def _bases(self, point: Point[Contracted]) -> dict[int, Array]:
        problem = self._problem
        factors = problem.unpack(point.x)
        gradients = problem.unpack(problem.misfit_gradient(point))
        spanned = [factors, gradients, *self._previous]
        self._previous = [factors]
        return {
            mode: basis_of(np.hstack([matrices[mode] for matrices in spanned]))
            for mode in self._modes
            if self._carried is None or mode != self._carried.mode
        }
