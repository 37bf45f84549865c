"""The start "auto" for CP: several starts race on a compressed copy of the data."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from npqn._arrays import Array
from npqn._cp.algebraic import by_eigenvectors
from npqn._cp.constraints import Constraints
from npqn._cp.problem import CPProblem
from npqn._cp.starts import random_starts, scaled_to_data, svd_start, workable
from npqn._solver.loop import solve
from npqn._solver.methods import MONOTONE_LBFGS
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn._tensor.compress import rough_bases, sweepable
from npqn._tensor.data import Data

_RANDOM_STARTS = 4
# Where most entries are missing, most starts run away into the gaps.
_RANDOM_STARTS_WITH_GAPS = 12
# Far enough to tell one minimum from another, and no further.
_TOL, _MAX_ITER = 1e-4, 60
# Starts whose objectives agree to this fraction have found the same minimum.
_AGREEMENT = 1e-5
# Gaps and constraints do not survive compression. Up to so many entries times the
# rank, starts race again on the data itself.
_SMALL = 20_000_000


def raced_start(problem: CPProblem, rng: np.random.Generator, limits: Limits) -> Array:
    tensor, rank, constraints = problem.data.complete(), problem.rank, problem.constraints
    limits = dataclasses.replace(limits, tol=_TOL, max_iter=_MAX_ITER)
    sizes = {mode: min(size, 2 * rank + 1) for mode, size in enumerate(tensor.shape)}
    count = _RANDOM_STARTS_WITH_GAPS if problem.data.gaps else _RANDOM_STARTS
    randoms = itertools.islice(random_starts(problem, rng), count)
    if not sweepable(tensor, sizes):
        return next(randoms)
    bases = rough_bases(tensor, sizes, rng)
    data = Data(tensor.project(bases), tensor.squared_norm)
    core = CPProblem(data, rank, problem.sweep_kind, Constraints())
    winner = _race(core, _entrants(core, rng), limits)
    start = problem.lifted(core.unpack(winner), bases)
    if problem.data.gaps is None and not constraints.any:
        return start
    start = workable(problem, scaled_to_data(problem, problem.layout.unpack(start)), rng)
    if tensor.in_memory is None or rank * math.prod(tensor.shape) > _SMALL:
        return start
    return _race(problem, itertools.chain([start], randoms), limits)


def _race(problem: CPProblem, starts: Iterable[Array], limits: Limits) -> Array:
    ends = []
    for start in starts:
        ends.append(solve(Point(problem, start), MONOTONE_LBFGS, limits).point)
        best = min(ends, key=lambda end: end.objective)
        tied = best.objective + _AGREEMENT * abs(best.objective) + problem.rounding(best)
        if sum(end.objective <= tied for end in ends) > 1 and not problem.lies_in_gaps(
            best
        ):
            break
    return best.x


def _entrants(core: CPProblem, rng: np.random.Generator) -> Iterator[Array]:
    values = core.data.tensor.project({}).values.astype(float, copy=False)
    if (algebraic := by_eigenvectors(values, core.rank)) is not None:
        yield core.layout.pack(algebraic)
    yield svd_start(core, rng)
    for _ in range(_RANDOM_STARTS):
        yield scaled_to_data(core, [rng.standard_normal(s) for s in core.layout.shapes])
