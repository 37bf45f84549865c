"""The starts of CP under a loss for counts."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from npqn._core.arrays import Array
from npqn._core.context import current
from npqn._fitting.fit import Fit, Options, fit
from npqn._fitting.race import race
from npqn._models.cp.auto.choice import automatic
from npqn._models.cp.auto.compression import Compression
from npqn._models.cp.auto.start import raced_start
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.losses.annealing import annealed
from npqn._models.cp.losses.counts import CountsProblem, Work
from npqn._models.cp.problem import CPProblem
from npqn._models.cp.runs import Start
from npqn._models.cp.starts import given_start, random_start, svd_start, workable
from npqn._solver.loop import solve
from npqn._solver.methods import MONOTONE_LBFGS
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn._tensor.data import Data
from npqn._tensor.protocol import Mixtures

# A start's entries are raised by this share of their column's mean, as the loss is infinite
# where the model is zero and the data is not.
_FLOOR = 0.05
# Far enough to tell one minimum from another.
_ROUGH = Limits(1e-3, 40)
# So many starts race; on large data fewer, while their number times the entries visited
# and the squared rank exceeds this.
_MOST_STARTS, _BUDGET = 6, 20_000_000


def fit_counts(problem: CountsProblem, start: Start, options: Options) -> Fit[Work]:
    return fit(
        problem, _starts(problem, start, options), options.method or MONOTONE_LBFGS, options
    )


def _starts(problem: CountsProblem, start: Start, options: Options) -> Iterator[Array]:
    plain = problem.plain
    if not isinstance(start, str):
        given = given_start(plain, *start)
        if options.limits.max_iter:
            given = workable(plain, given, problem.largest_size)
        finite = math.isfinite(Point(problem, np.sqrt(given)).objective)
        yield np.sqrt(given) if finite else _positive(problem, given)
    elif start == "auto":
        count, entrants = _entrants(problem)
        with current().progress.phase("choosing a start"):
            winner = race(problem, itertools.islice(entrants, count), _ROUGH)[0]
        yield winner
        yield from entrants
    elif start == "svd":
        yield _positive(problem, svd_start(plain))
    yield from _random_starts(problem)


def _entrants(problem: CountsProblem) -> tuple[int, Iterator[Array]]:
    """Return how many starts should race, and the starts, of each kind in turn."""
    data, kinds = problem.data, []
    affordable = _BUDGET // (problem.visited * problem.rank**2 + 1)
    least = 2
    if problem.total and not problem.constraints.fixed:
        # A small problem does as well, and sooner, with a full race of the other kinds.
        if problem.mixtures and problem.rank > 1 and affordable < _MOST_STARTS:
            kinds.append(_annealed_starts(problem, problem.mixtures))
            # Annealing takes missing values for zeros, which may mislead it.
            least = 2 if data.gaps else 1
        if data.gaps is None:
            kinds.append(_fits_to_roots(problem))
    kinds.append(_random_starts(problem))
    return min(max(affordable, least), _MOST_STARTS), map(next, itertools.cycle(kinds))


def _annealed_starts(problem: CountsProblem, mixtures: Mixtures) -> Iterator[Array]:
    while True:
        yield np.sqrt(problem.layout.pack(annealed(mixtures, problem.totals, problem.rank)))


def _random_starts(problem: CountsProblem) -> Iterator[Array]:
    while True:
        yield _positive(problem, random_start(problem.plain))


def _fits_to_roots(problem: CountsProblem) -> Iterator[Array]:
    """Least-squares fits to the square roots of the data, which have about even noise."""
    roots = problem.data.tensor.roots()
    bounds = Constraints(problem.constraints.nonnegative)
    fitted = CPProblem(Data(roots, roots.squared_norm), problem.rank, "forward", bounds)
    x = raced_start(fitted, Compression(fitted.data, problem.rank).rough(problem.rank))
    while True:
        x = solve(Point(fitted, x), automatic(fitted, _ROUGH), _ROUGH).point.x
        yield _positive(problem, x * x)
        x = random_start(fitted)


def _positive(problem: CountsProblem, x: Array) -> Array:
    """The point of about these factors, scaled to the data's sum."""
    factors, gaps = problem.layout.unpack(x.copy()), problem.data.gaps
    for mode, factor in enumerate(factors):
        if mode not in problem.constraints.fixed:
            factor += _FLOOR * (factor.mean(axis=0) + _FLOOR * (factor.mean() or 1))
    x = problem.layout.pack(factors)
    problem.plain.clear_empty_slices(x)
    total = np.prod([a.sum(axis=0) for a in factors], axis=0).sum()
    total *= gaps.mean_weight if gaps else 1
    roots: Array = np.sqrt(x * (problem.total / total) ** (1 / len(factors)))
    if not math.isfinite(Point(problem, roots).objective):
        raise ValueError(
            "fixed factors must not make the model zero where X is not, as the loss is "
            "then infinite"
        )
    return roots
