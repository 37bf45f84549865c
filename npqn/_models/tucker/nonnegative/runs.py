"""The starts of non-negative Tucker, and the form in which its answer is given."""

import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np
import scipy.linalg

from npqn._core.arrays import Array
from npqn._core.context import current
from npqn._fitting.fit import Fit, Options, fit
from npqn._fitting.race import race
from npqn._models.tucker.auto.start import automatic_start
from npqn._models.tucker.hosvd import bases_for_ranks
from npqn._models.tucker.nonnegative.blocks import best_core
from npqn._models.tucker.nonnegative.problem import NonnegativeProblem, Work
from npqn._models.tucker.problem import TuckerProblem
from npqn._models.tucker.sizes import Sizes
from npqn._models.tucker.starts import Given
from npqn._solver.methods import BOUNDED_LBFGS
from npqn._solver.stopping import Limits
from npqn._tensor.costs import passes_are_cheap
from npqn._tensor.data import Data
from npqn._tensor.protocol import Tensor
from npqn.kernels._tall import completed

# Minima lie close together, so the race must go far to tell them apart.
_ROUGH = Limits(1e-5, 25)
_RANDOM_STARTS = 3
# The race is on a projection to so many times the ranks, for data of more entries.
_WIDTH, _SMALL = 3, 250_000
# A row that is shorter than this fraction of the longest may be mostly noise.
_FAINT = 0.3


def fit_nonnegative(
    data: Data, sizes: Sizes, init: str | Given, options: Options
) -> Fit[Work]:
    problem = NonnegativeProblem(data, sizes, options.sweep)
    tensor = data.complete()
    with current().progress.phase("choosing a start"):
        first = _first_start(problem, tensor, init)
    others = (_around(problem, tensor, each) for each in _random(problem, current().rng))
    return fit(
        problem, itertools.chain([first], others), options.method or BOUNDED_LBFGS, options
    )


def _first_start(problem: NonnegativeProblem, tensor: Tensor, init: str | Given) -> Array:
    if init == "auto":
        return _raced(problem, tensor)
    if init == "random":
        return _around(problem, tensor, next(_random(problem, current().rng)))
    if isinstance(init, str):
        factors, core = bases_for_ranks(tensor, problem.sizes.asked, False), None
    else:
        factors, core = dict(zip(problem.modes, init.factors, strict=True)), init.core
    if core is None or min(each.min() for each in [core, *factors.values()]) < 0:
        return _around(problem, tensor, {n: _larger_parts(a) for n, a in factors.items()})
    return _placed(problem, core / problem.data.scale, factors)


def _raced(problem: NonnegativeProblem, tensor: Tensor) -> Array:
    """Starts from singular vectors and random ones, until two agree."""
    sizes, rng, small = problem.sizes, current().rng, problem
    widths = {n: min(_WIDTH * rank, sizes.shape[n]) for n, rank in sizes.asked.items()}
    if passes_are_cheap(tensor) and math.prod(sizes.shape) <= _SMALL:
        bases = bases_for_ranks(tensor, sizes.asked, False)
    else:
        complete = TuckerProblem(
            Data(tensor, tensor.squared_norm), Sizes(sizes.shape, widths), "forward"
        )
        lifts = complete.unpack(automatic_start(complete, rng))
        core = tensor.project(lifts)
        ranks = {mode: min(rank, core.shape[mode]) for mode, rank in sizes.asked.items()}
        bases = bases_for_ranks(core, ranks, False)
        bases |= {
            n: completed(lift @ bases[n], sizes.asked[n]) for n, lift in lifts.items()
        }
        data = Data(core, tensor.squared_norm, problem.data.scale)
        small, tensor = NonnegativeProblem(data, sizes, "forward", lifts), core
    first, second = (
        {n: make(a) for n, a in bases.items()} for make in (_larger_parts, _purest)
    )
    randoms = itertools.islice(_random(problem, rng), _RANDOM_STARTS)
    # Those two are alike enough to agree on a poor minimum, so one comes between them.
    entrants = itertools.chain([first, next(randoms), second], randoms)
    winner = race(small, (_around(small, tensor, each) for each in entrants), _ROUGH)[0]
    return _placed(problem, *small.parts(winner))


def _random(
    problem: NonnegativeProblem, rng: np.random.Generator
) -> Iterator[dict[int, Array]]:
    shapes = dict(zip(problem.modes, problem.layout.shapes, strict=False))
    while True:
        yield {mode: rng.random(shape) for mode, shape in shapes.items()}


def _larger_parts(factor: Array) -> Array:
    """Of each column, the positive entries or the negative ones."""
    tamed = factor / (np.abs(factor).max() or 1)
    parts: Array = np.maximum(
        tamed * np.where(np.vecdot(tamed.T, np.abs(tamed.T)) < 0, -1, 1), 0
    )
    return parts


def _purest(basis: Array) -> Array:
    """The mixtures of the columns that are each alone in one of the most distinct rows."""
    lengths = np.linalg.norm(basis, axis=1, keepdims=True)
    directions = basis / np.maximum(lengths, _FAINT * lengths.max())
    rows = scipy.linalg.qr(directions.T, pivoting=True)[2][: basis.shape[1]]
    mixtures: Array = np.maximum(basis @ np.linalg.pinv(basis[rows]), 0)
    return mixtures


def _placed(
    problem: NonnegativeProblem, core: Array, factors: Mapping[int, Array]
) -> Array:
    """The same model with unit columns, and zeros in the rows that have no data."""
    units, gaps = {}, problem.data.gaps
    for mode, factor in factors.items():
        factor = factor * (gaps.counts[mode][:, None] > 0) if gaps else factor
        core, units[mode], _ = problem.with_unit_columns(core, factor, mode)
    return problem.placed(core, units)


def _around(
    problem: NonnegativeProblem, tensor: Tensor, factors: Mapping[int, Array]
) -> Array:
    """The point with these factors, and their best core for a complete tensor."""
    core, units = problem.parts(
        _placed(problem, np.zeros(problem.layout.shapes[-1]), factors)
    )
    lowered = {mode: problem.lowered(mode, unit) for mode, unit in units.items()}
    projected = np.asarray(tensor.project(lowered).values, np.float64)
    grams = {mode: unit.T @ unit for mode, unit in units.items()}
    return problem.placed(best_core(core, grams, projected), units)


def in_order(problem: NonnegativeProblem, x: Array) -> tuple[Array, list[Array]]:
    """Unit columns, in the order of the norms of the core's slices."""
    core, factors = problem.parts(_placed(problem, *problem.parts(x)))
    for mode, factor in factors.items():
        squares = np.sum(core**2, tuple(n for n in range(core.ndim) if n != mode))
        order = np.argsort(-squares, kind="stable")
        core, factors[mode] = core.take(order, mode), np.ascontiguousarray(factor[:, order])
    return np.ascontiguousarray(core), list(factors.values())
