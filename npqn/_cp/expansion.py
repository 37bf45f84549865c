"""The method "auto" for CP: TP L-BFGS, inside a subspace expansion where that pays.

An outer step takes for each mode a basis of the factor, its gradient and the previous
factor, projects the data on those bases, solves CP on that small core, and lifts the
answer. The core holds the current point and has the same objective there, so the
objective never rises. Convergence is judged on the full gradient.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from npqn._arrays import Array
from npqn._cp.problem import CPProblem
from npqn._solver.loop import solve
from npqn._solver.methods import MONOTONE_LBFGS, Method
from npqn._solver.methods.base import Stepper, if_finite
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn._tensor.compress import affordable
from npqn.kernels._tall import basis_of

# The core is only a local model, so its stationarity is cut by no more than this.
_REDUCTION = 0.01
_INNER_ITERATIONS = 100

# The cost of an iteration in units of one entry of the data at one rank: that of the
# interpreter, and that of one unknown (mostly its share of the L-BFGS history).
_OVERHEAD, _PER_UNKNOWN = 150_000, 60
# Restarting costs the inner solves some iterations, so theirs must be this much cheaper.
_GAIN = 2.5


def _iteration_cost(shape: Sequence[int], rank: int) -> float:
    return _OVERHEAD + max(rank, 4) * math.prod(shape) + _PER_UNKNOWN * rank * sum(shape)


def _confined_modes(problem: CPProblem) -> list[int]:
    """A change of basis would lose a mode's constraint."""
    shape = problem.data.tensor.shape
    free = problem.constraints.unconstrained(len(shape))
    return [mode for mode in free if shape[mode] > 3 * problem.rank]


def automatic(problem: CPProblem, limits: Limits) -> Method:
    tensor, rank = problem.data.tensor, problem.rank
    sizes = dict.fromkeys(_confined_modes(problem), 3 * rank)
    if problem.data.gaps or not (
        sizes and tensor.compressible and affordable(tensor, sizes)
    ):
        return MONOTONE_LBFGS
    core = [sizes.get(mode, size) for mode, size in enumerate(tensor.shape)]
    pays = _iteration_cost(tensor.shape, rank) > _GAIN * _iteration_cost(core, rank)
    return _Expansion(limits) if pays or tensor.in_memory is None else MONOTONE_LBFGS


@dataclass(frozen=True)
class _Expansion(Method):
    limits: Limits

    def _start(self, point: Point[Any]) -> Stepper:
        return _Expander(cast(CPProblem, point.problem), self.limits)


class _Expander:
    def __init__(self, problem: CPProblem, limits: Limits) -> None:
        self._problem, self._limits = problem, limits
        self._previous: list[dict[int, Array]] = []

    def advance(self, point: Point[Any], iteration: int) -> Point[Any] | None:
        problem = self._problem
        factors = problem.unpack(point.x)
        spanned = [factors, problem.unpack(point.gradient), *self._previous]
        self._previous = [factors]
        bases = {
            mode: basis_of(np.hstack([matrices[mode] for matrices in spanned]))
            for mode in _confined_modes(problem)
        }
        core = problem.on(problem.data.projected(bases))
        start = core.pack(factors | {n: basis.T @ factors[n] for n, basis in bases.items()})
        enough = _REDUCTION * min(problem.stationarity(point), 1)
        limits = self._limits.inner(enough, _INNER_ITERATIONS)
        end = solve(Point(core, start), MONOTONE_LBFGS, limits).point
        return if_finite(Point(problem, problem.lifted(core.unpack(end.x), bases)))
