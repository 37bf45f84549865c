"""The start "auto" for CP: several starts race on a compressed copy of the data."""

import dataclasses
import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from npqn._arrays import Array
from npqn._cp.auto.algebraic import by_eigenvectors
from npqn._cp.auto.choice import projected_modes, shared_modes
from npqn._cp.auto.projection import Projection
from npqn._cp.constraints import Constraints
from npqn._cp.model import balanced, normalized
from npqn._cp.problem import Contracted, CPProblem
from npqn._cp.starts import random_starts, scaled_to_data, workable
from npqn._solver.loop import solve
from npqn._solver.methods import MONOTONE_LBFGS, Method
from npqn._solver.methods.base import Stepper
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn._tensor.algebra.compress import rough_bases, sweepable
from npqn._tensor.data import Data

_RANDOM_STARTS = 4
# Where about half of the entries or more are missing, most starts run away into the gaps.
_RANDOM_STARTS_WITH_MANY_GAPS = 12
# Far enough to tell one minimum from another, and no further.
_TOL, _MAX_ITER = 1e-4, 60
# Spectra with a pattern of gaps are so collinear that the race on their core runs for
# this many iterations times the squared rank, up to a limit.
_ITER_PER_SQUARED_RANK, _MAX_ITER_WITH_PATTERN = 4, 300
# The first race's runners-up join it, as they find minima that random starts do not.
_RUNNERS_UP = 2
# The iterations over which a start's pace is measured.
_PACE = 6
# Starts whose objectives agree to this fraction have found the same minimum.
_AGREEMENT = 1e-5
# A leader whose terms come to so many times the squared norm may have run away.
_CANCELLING = 100
# Starts race on the data itself while their number, times its entries and the rank, is
# at most this.
_BUDGET = 20_000_000


def raced_start(problem: CPProblem, rng: np.random.Generator, limits: Limits) -> Array:
    """The race is without gaps and constraints, and its winner then races with them."""
    tensor, rank, gaps = problem.data.complete(), problem.rank, problem.data.gaps
    limits = dataclasses.replace(limits, tol=_TOL, max_iter=_MAX_ITER)
    sizes = {mode: min(size, 2 * rank + 1) for mode, size in enumerate(tensor.shape)}
    randoms = random_starts(problem, rng)
    if not sweepable(tensor, sizes):
        return next(randoms)
    bases = rough_bases(tensor, sizes, rng)
    core = Data(tensor.project(bases), tensor.squared_norm, problem.data.scale)
    free = CPProblem(core, rank, problem.sweep_kind, Constraints())
    ends = _race(free, _entrants(free, rng), limits)
    ranking = (problem.lifted(free.unpack(x), bases) for x in ends)
    if gaps is None and not problem.constraints.any:
        return next(ranking)

    ranking = (
        workable(problem, scaled_to_data(problem, problem.layout.unpack(x)), rng)
        for x in ranking
    )
    winner, count = next(ranking), _RANDOM_STARTS
    projection, others = None, itertools.islice(randoms, count)
    if gaps is not None:  # of which only a pattern survives compression
        shared = {mode: bases[mode] for mode in shared_modes(problem, 2 * rank + 1)}
        wanted = _RANDOM_STARTS_WITH_MANY_GAPS if gaps.present < 0.6 else count
        if not (count := min(wanted, _affordable_starts(problem, shared))):
            return winner
        others = itertools.islice(randoms, count)
        if shared:
            projection = Projection.at(Point(problem, winner), shared)
            longer = min(_ITER_PER_SQUARED_RANK * rank**2, _MAX_ITER_WITH_PATTERN)
            limits = dataclasses.replace(limits, max_iter=max(_MAX_ITER, longer))
            mixed = itertools.chain(
                itertools.islice(randoms, _RANDOM_STARTS - _RUNNERS_UP),
                itertools.islice(ranking, _RUNNERS_UP),
                randoms,
            )
            others = itertools.islice(mixed, count)
    elif projected_modes(problem) or _affordable_starts(problem, {}) < count:
        projection = Projection(problem, core, bases)
    starts = itertools.chain([winner], others)
    if projection is None:
        return _race(problem, starts, limits)[0]
    ends = _race(projection.problem, map(projection.from_full, starts), limits)
    return projection.to_full(ends[0])


def _affordable_starts(problem: CPProblem, bases: Mapping[int, Array]) -> int:
    """How many random starts there is time for, on the data projected on some bases."""
    tensor = problem.data.tensor
    if not bases and tensor.in_memory is None:
        return 0
    sizes = (
        bases[n].shape[1] if n in bases else size for n, size in enumerate(tensor.shape)
    )
    return _BUDGET // (problem.rank * math.prod(sizes))


def _race(problem: CPProblem, starts: Iterable[Array], limits: Limits) -> list[Array]:
    """Where the starts end, the best first."""
    ends: list[Point[Contracted]] = []
    tied = math.inf

    def ceiling(end: Point[Contracted]) -> float:
        """Components that cancel can make an objective look low by mere rounding."""
        return max(end.objective, 0) + problem.rounding(end)

    for start in starts:
        ends.append(solve(Point(problem, start), _Chasing(tied, limits), limits).point)
        ends.sort(key=ceiling)
        tied = ceiling(ends[0]) + _AGREEMENT * abs(ends[0].objective)
        if problem.lies_in_gaps(ends[0]) or _cancels(problem, ends[0]):
            tied = math.inf
        elif sum(end.objective <= tied for end in ends) > 1:
            break
    return [end.x for end in ends]


def _cancels(problem: CPProblem, end: Point[Contracted]) -> bool:
    return end.work.magnitude > _CANCELLING * problem.squared_norm


class _Chasing(Method):
    """L-BFGS, which gives up once at its present pace it could not reach a target."""

    def __init__(self, target: float, limits: Limits) -> None:
        self._target, self._max_iter = target, limits.max_iter

    def _start(self, point: Point[Any]) -> Stepper:
        self._stepper = MONOTONE_LBFGS._start(point)
        self._recent: deque[float] = deque(maxlen=_PACE + 1)
        return self

    def advance(self, point: Point[Any], iteration: int) -> Point[Any] | None:
        self._recent.append(point.objective)
        pace = (self._recent[0] - point.objective) / _PACE
        reach = point.objective - pace * (self._max_iter + 1 - iteration)
        if iteration > _PACE and reach > self._target:
            return None
        return self._stepper.advance(point, iteration)


def _entrants(core: CPProblem, rng: np.random.Generator) -> Iterator[Array]:
    values = core.data.tensor.project({}).values.astype(float, copy=False)
    if (algebraic := by_eigenvectors(values, core.rank)) is not None:
        yield core.layout.pack(balanced(*normalized(algebraic)))
    for _ in range(_RANDOM_STARTS):
        yield scaled_to_data(core, [rng.standard_normal(s) for s in core.layout.shapes])
