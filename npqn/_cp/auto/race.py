"""The start "auto" for CP: several starts race on a compressed copy of the data."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from npqn._arrays import Array
from npqn._cp.auto.algebraic import by_eigenvectors
from npqn._cp.auto.choice import projected_modes, shared_modes
from npqn._cp.auto.projection import Projection
from npqn._cp.constraints import Constraints
from npqn._cp.model import balanced, normalized
from npqn._cp.problem import CPProblem
from npqn._cp.starts import random_starts, scaled_to_data, workable
from npqn._solver.loop import solve
from npqn._solver.methods import MONOTONE_LBFGS
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn._tensor.algebra.compress import rough_bases, sweepable
from npqn._tensor.data import Data

_RANDOM_STARTS = 4
# Where about half of the entries or more are missing, most starts run away into the gaps.
_RANDOM_STARTS_WITH_MANY_GAPS = 12
# Far enough to tell one minimum from another, and no further.
_TOL, _MAX_ITER = 1e-4, 60
# Starts whose objectives agree to this fraction have found the same minimum.
_AGREEMENT = 1e-5
# Starts race on the data itself while their number, times its entries and the rank, is
# at most this.
_BUDGET = 20_000_000


def raced_start(problem: CPProblem, rng: np.random.Generator, limits: Limits) -> Array:
    """The race is without gaps and constraints, and its winner then races with them."""
    tensor, rank = problem.data.complete(), problem.rank
    limits = dataclasses.replace(limits, tol=_TOL, max_iter=_MAX_ITER)
    sizes = {mode: min(size, 2 * rank + 1) for mode, size in enumerate(tensor.shape)}
    randoms = random_starts(problem, rng)
    if not sweepable(tensor, sizes):
        return next(randoms)
    bases = rough_bases(tensor, sizes, rng)
    core = Data(tensor.project(bases), tensor.squared_norm, problem.data.scale)
    free = CPProblem(core, rank, problem.sweep_kind, Constraints())
    start = problem.lifted(free.unpack(_race(free, _entrants(free, rng), limits)), bases)
    if problem.data.gaps is None and not problem.constraints.any:
        return start

    start = workable(problem, scaled_to_data(problem, problem.layout.unpack(start)), rng)
    gaps, count, projection = problem.data.gaps, _RANDOM_STARTS, None
    if gaps is not None:  # of which only a pattern survives compression
        bases = {mode: bases[mode] for mode in shared_modes(problem, 2 * rank + 1)}
        wanted = _RANDOM_STARTS_WITH_MANY_GAPS if gaps.present < 0.6 else count
        count = min(wanted, _affordable_starts(problem, bases))
        projection = Projection.at(Point(problem, start), bases) if bases else None
    elif projected_modes(problem) or _affordable_starts(problem, {}) < count:
        projection = Projection(problem, core, bases)
    starts = itertools.chain([start], itertools.islice(randoms, count))
    if projection is None:
        return _race(problem, starts, limits) if count else start
    winner = _race(projection.problem, map(projection.from_full, starts), limits)
    return projection.to_full(winner)


def _affordable_starts(problem: CPProblem, bases: Mapping[int, Array]) -> int:
    """How many random starts there is time for, on the data projected on some bases."""
    tensor = problem.data.tensor
    if not bases and tensor.in_memory is None:
        return 0
    sizes = (
        bases[n].shape[1] if n in bases else size for n, size in enumerate(tensor.shape)
    )
    return _BUDGET // (problem.rank * math.prod(sizes))


def _race(problem: CPProblem, starts: Iterable[Array], limits: Limits) -> Array:
    ends = []
    for start in starts:
        ends.append(solve(Point(problem, start), MONOTONE_LBFGS, limits).point)
        best = min(ends, key=lambda end: end.objective)
        tied = best.objective + _AGREEMENT * abs(best.objective) + problem.rounding(best)
        agreed = sum(end.objective <= tied for end in ends) > 1
        if agreed and not problem.lies_in_gaps(best):
            break
    return best.x


def _entrants(core: CPProblem, rng: np.random.Generator) -> Iterator[Array]:
    values = core.data.tensor.project({}).values.astype(float, copy=False)
    if (algebraic := by_eigenvectors(values, core.rank)) is not None:
        yield core.layout.pack(balanced(*normalized(algebraic)))
    for _ in range(_RANDOM_STARTS):
        yield scaled_to_data(core, [rng.standard_normal(s) for s in core.layout.shapes])
