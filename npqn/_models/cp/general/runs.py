"""Fitting CP under any constraint and any loss."""

import itertools
import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from npqn._blocks.any_loss import AnyLoss
from npqn._blocks.problem import State
from npqn._blocks.terms import Squares
from npqn._core.arrays import Array
from npqn._core.context import current
from npqn._fitting.fit import Fit, Options, fit
from npqn._fitting.race import race
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.general.problem import GeneralProblem
from npqn._models.cp.general.starts import random_starts, suited
from npqn._models.cp.problem import CPProblem, cp_problem
from npqn._models.cp.runs import Start
from npqn._models.cp.starts import given_start, svd_start, workable
from npqn._solver.methods import BOUNDED_LBFGS, MONOTONE_LBFGS, Method
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits

Components: TypeAlias = tuple[Array, list[Array]]

#: Far enough to tell one minimum from another.
ROUGH = Limits(1e-3, 40)
# So many random starts race; on large data fewer, while their number times the entries and
# the squared rank exceeds this.
_RANDOM_STARTS, _BUDGET = 8, 100_000_000


def fit_general(
    problem: GeneralProblem,
    relaxed: Constraints,
    guide: Components | None,
    start: Start,
    options: Options,
) -> Fit[State]:
    """Fit from a start. The automatic one needs a `guide`: a `relaxed` fit."""
    starts = itertools.chain(_first(problem, relaxed, guide, start), random_starts(problem))
    checked = (checked_start(problem, x) for x in starts)
    return fit(problem, checked, options.method or automatic(problem), options)


def automatic(problem: GeneralProblem) -> Method:
    return BOUNDED_LBFGS if problem.space.bounded else MONOTONE_LBFGS


def checked_start(problem: GeneralProblem, x: Array) -> Array:
    if isinstance(problem.misfit, AnyLoss):
        problem.misfit.check(problem.factors(x))
    return x


def _best_of_several(problem: GeneralProblem, first: Array) -> Array:
    """Return where the best of one start, and of some random ones, has come to."""
    gaps = problem.data.gaps
    entries = math.prod(problem.data.tensor.shape) * (gaps.present if gaps else 1)
    count = min(_RANDOM_STARTS, int(_BUDGET / entries / problem.rank**2))
    others = (checked_start(problem, x) for x in random_starts(problem))
    best = checked_start(problem, first)
    with current().progress.phase("choosing a start"):
        if isinstance(problem.misfit, Squares):
            starts = itertools.chain([best], itertools.islice(others, count // 2))
            return race(problem, starts, ROUGH)[0]
        # Other losses have so many minima that two starts often agree on a poor one.
        for other in itertools.islice(others, count):
            best = race(problem, [best, other], ROUGH)[0]
        return best


def _first(
    problem: GeneralProblem,
    relaxed: Constraints,
    guide: Components | None,
    start: Start,
) -> Iterator[Array]:
    plain = cp_problem(problem.data, problem.rank, "forward", relaxed)
    if start == "auto":
        assert guide is not None
        yield _best_of_several(problem, suited(problem, *guide))
    elif start == "svd":
        yield suited(problem, *plain.components(svd_start(plain)))
    elif not isinstance(start, str):
        yield _given(problem, plain, *start)


def _given(
    problem: GeneralProblem, plain: CPProblem, weights: Array | None, factors: list[Array]
) -> Array:
    """A start that is already feasible, as a result is, stays as it is."""
    fixed, sizes = plain.constraints.fixed, np.ones(problem.rank) / problem.data.scale
    for mode in fixed:
        sizes *= np.linalg.norm(factors[mode], axis=0)
    sizes *= 1 if weights is None else weights
    pairs = [(problem.blocks[n], fixed.get(n, factor)) for n, factor in enumerate(factors)]
    if sizes.min() >= 0 and all(block.is_feasible(factor) for block, factor in pairs):
        x = problem.pack_model(sizes, [block.feasible(factor) for block, factor in pairs])
        x = problem.point_of(problem.rescaled(problem.matrices(x)))
        if problem.components(x)[0].any() and math.isfinite(Point(problem, x).objective):
            return x
    weights, units = plain.components(workable(plain, given_start(plain, weights, factors)))
    return suited(problem, weights, units, reorder=False)
