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
from npqn._models.cp.losses.counts import CountsProblem, Work
from npqn._models.cp.problem import CPProblem
from npqn._models.cp.runs import Start
from npqn._models.cp.starts import given_start, random_start, svd_start, workable
from npqn._solver.loop import solve
from npqn._solver.methods import MONOTONE_LBFGS
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn._tensor.data import Data

# A start's entries are raised by this share of their column's mean, as the loss is infinite
# where the model is zero and the data is not.
_FLOOR = 0.05
# Far enough to tell one minimum from another.
_ROUGH = Limits(1e-3, 40)
# So many starts race; on large data fewer, while their number times the entries visited
# and the rank exceeds this.
_MOST_STARTS, _LEAST_STARTS, _BUDGET = 6, 2, 20_000_000


def fit_counts(problem: CountsProblem, start: Start, options: Options) -> Fit[Work]:
    return fit(
        problem, _starts(problem, start, options), options.method or MONOTONE_LBFGS, options
    )


def _starts(problem: CountsProblem, start: Start, options: Options) -> Iterator[Array]:
    plain, entrants = problem.plain, _entrants(problem)
    if not isinstance(start, str):
        given = given_start(plain, *start)
        if options.limits.max_iter:
            given = workable(plain, given, problem.largest_size)
        finite = math.isfinite(Point(problem, np.sqrt(given)).objective)
        yield np.sqrt(given) if finite else _positive(problem, given)
    elif start == "auto":
        count = np.clip(
            _BUDGET // (problem.visited * problem.rank + 1), _LEAST_STARTS, _MOST_STARTS
        )
        with current().progress.phase("choosing a start"):
            winner = race(problem, itertools.islice(entrants, count), _ROUGH)[0]
        yield winner
        yield from entrants
    elif start == "svd":
        yield _positive(problem, svd_start(plain))
    while True:
        yield _positive(problem, random_start(plain))


def _entrants(problem: CountsProblem) -> Iterator[Array]:
    """Random factors, in turn with least-squares fits to the square roots of the data.

    Those cost far less than the loss itself, and counts' roots have about even noise.
    """
    data = problem.data
    fitted = None
    if data.gaps is None and not problem.constraints.fixed and data.squared_norm:
        roots = data.tensor.roots()
        bounds = Constraints(problem.constraints.nonnegative)
        fitted = CPProblem(Data(roots, roots.squared_norm), problem.rank, "forward", bounds)
        rough = Compression(fitted.data, problem.rank).rough(problem.rank)
        x = raced_start(fitted, rough)
    while True:
        if fitted:
            x = solve(Point(fitted, x), automatic(fitted, _ROUGH), _ROUGH).point.x
            yield _positive(problem, x * x)
            x = random_start(fitted)
        yield _positive(problem, random_start(problem.plain))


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
