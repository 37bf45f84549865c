"""Fitting CP under any constraint and any loss."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from npqn._blocks.any_loss import AnyLoss
from npqn._blocks.problem import State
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

#: Far enough to tell one minimum from another.
ROUGH = Limits(1e-3, 40)
# So many random starts race; on large data fewer, while their number times the entries and
# the squared rank exceeds this.
_RANDOM_STARTS, _BUDGET = 3, 100_000_000


def fit_general(
    problem: GeneralProblem,
    relaxed: Constraints,
    guides: Iterable[tuple[Array, list[Array]]],
    start: Start,
    options: Options,
) -> Fit[State]:
    """Fit from a start. The automatic one races `guides`, which are only `relaxed`."""
    starts = itertools.chain(
        _first(problem, relaxed, guides, start), random_starts(problem)
    )
    checked = (checked_start(problem, x) for x in starts)
    return fit(problem, checked, options.method or automatic(problem), options)


def automatic(problem: GeneralProblem) -> Method:
    return BOUNDED_LBFGS if problem.space.bounded else MONOTONE_LBFGS


def checked_start(problem: GeneralProblem, x: Array) -> Array:
    if isinstance(problem.misfit, AnyLoss):
        problem.misfit.check(problem.factors(x))
    return x


def raced(problem: GeneralProblem, entrants: Iterable[Array]) -> Array:
    """Return where the best of some starts, and of a few random ones, has come to."""
    gaps = problem.data.gaps
    entries = math.prod(problem.data.tensor.shape) * (gaps.present if gaps else 1)
    count = min(_RANDOM_STARTS, int(_BUDGET / entries / problem.rank**2))
    starts = itertools.chain(entrants, itertools.islice(random_starts(problem), count))
    with current().progress.phase("choosing a start"):
        return race(problem, (checked_start(problem, x) for x in starts), ROUGH)[0]


def _first(
    problem: GeneralProblem,
    relaxed: Constraints,
    guides: Iterable[tuple[Array, list[Array]]],
    start: Start,
) -> Iterator[Array]:
    plain = cp_problem(problem.data, problem.rank, "forward", relaxed)
    if start == "auto":
        yield raced(problem, (suited(problem, *guide) for guide in guides))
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
