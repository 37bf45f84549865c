"""L-BFGS for Tucker, preconditioned by a linearized HOOI.

HOOI's eigenproblems and the geodesics cost several times as much as a gradient. So an
outer step makes one true sweep, and L-BFGS goes on from there with gradients alone. A
mode that is long beside its rank is meanwhile confined to its leading singular vectors.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from npqn._models.tucker.auto.slopes import Bases
from npqn._models.tucker.auto.spans import Spans
from npqn._models.tucker.auto.sweep import Sweep
from npqn._models.tucker.problem import Projected, TuckerProblem
from npqn._models.tucker.sizes import Sizes
from npqn._solver.loop import solve
from npqn._solver.methods import MONOTONE_LBFGS, Method
from npqn._solver.methods.base import Stepper
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn._tensor.costs import passes_are_cheap

# The history is as large as the factors, and a longer one saves no iterations.
_INNER_METHOD = dataclasses.replace(MONOTONE_LBFGS, memory=5)
# The separations go stale as the point moves.
_INNER_ITERATIONS = 50
# A confined core is a local model. Its stationarity is cut to this fraction of what the
# last step left of the data's, within these bounds.
_MARGIN, _REDUCTIONS = 0.3, (0.01, 0.1)
# A core holds too little of what is still to be done if its solve takes fewer iterations
# than this, and yet leaves this fraction of the stationarity. So many such steps end it.
_BRIEF, _SLOW, _MOST_POOR_STEPS = 8, 0.25, 2
# A mode is eliminated if its eigenproblem is at most this many times its rank.
_ELIMINABLE = 3


def _eliminable(sizes: Sizes) -> int | None:
    """A mode that is cheaper to solve for at every point than to iterate on."""
    entries = math.prod(sizes.solved.get(n, size) for n, size in enumerate(sizes.shape))
    for mode, rank in sizes.solved.items():
        if entries // rank <= min(_ELIMINABLE * rank, sizes.shape[mode] // 2):
            return mode if len(sizes.solved) > 1 else None
    return None


@dataclass(frozen=True)
class Linearized(Method):
    limits: Limits

    def _start(self, point: Point[Any]) -> Stepper:
        return _Linearizer(cast(TuckerProblem, point.problem), self.limits)


class _Linearizer:
    def __init__(self, problem: TuckerProblem, limits: Limits) -> None:
        self._problem, self._limits = problem, limits
        self._reduction, self._poor_steps = _REDUCTIONS[0], 0

    def advance(self, point: Point[Projected], iteration: int) -> Point[Projected]:
        problem = self._problem
        sweep = Sweep(point, self._poor_steps < _MOST_POOR_STEPS)
        core = problem.on(dataclasses.replace(problem.data, tensor=sweep.core))
        bases = Bases(core, sweep.bases, _eliminable(core.sizes))
        spans = Spans(bases, sweep.separations)
        start = Point(spans, bases.pack(sweep.bases))
        reduction = self._reduction if sweep.confined else 0
        enough = reduction * min(spans.stationarity(start), 1)
        run = solve(start, _INNER_METHOD, self._limits.inner(enough, _INNER_ITERATIONS))
        end = problem.lifted(spans.placed(run.point), sweep.confined)
        following = Point(problem, problem.space.nearest(end))

        left = np.divide(problem.stationarity(following), problem.stationarity(point))
        self._reduction = min(max(_REDUCTIONS[0], _MARGIN * left), _REDUCTIONS[1])
        if passes_are_cheap(problem.data.tensor):  # otherwise confining always pays
            self._poor_steps += bool(run.n_iter < _BRIEF and left > _SLOW)
        return following
