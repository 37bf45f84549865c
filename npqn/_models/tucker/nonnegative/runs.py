"""The starts of non-negative Tucker, and its choice of a method."""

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
from npqn._models.tucker.nonnegative.blocks import LARGEST_EXACT, best_core
from npqn._models.tucker.nonnegative.momentum import Momentum
from npqn._models.tucker.nonnegative.problem import NonnegativeProblem, Work
from npqn._models.tucker.nonnegative.turns import turning_work
from npqn._models.tucker.problem import TuckerProblem
from npqn._models.tucker.sizes import Sizes
from npqn._models.tucker.starts import Given
from npqn._solver.methods import BOUNDED_LBFGS
from npqn._solver.stopping import Limits
from npqn._tensor.costs import passes_are_cheap
from npqn._tensor.data import Data
from npqn._tensor.protocol import Tensor
from npqn.kernels._tall import completed

# Where a turn takes more work than this, plain sweeps with momentum arrive sooner.
_CHEAP_TURN = 20_000_000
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
    automatic = BOUNDED_LBFGS if _has_small_core(problem) else Momentum()
    starts = itertools.chain([first], others)
    return fit(problem, starts, options.method or automatic, options)


def _has_small_core(problem: NonnegativeProblem) -> bool:
    """Return whether a sweep solves for the core exactly, and turns the factors cheaply."""
    ranks, size = problem.sizes.asked.values(), math.prod(problem.layout.shapes[-1])
    return math.prod(ranks) <= LARGEST_EXACT and turning_work(ranks, size) <= _CHEAP_TURN


def _first_start(problem: NonnegativeProblem, tensor: Tensor, init: str | Given) -> Array:
    if init == "auto" and _has_small_core(problem):
        return _raced(problem, tensor)
    if init == "auto":
        # Other starts take long to catch up with this one, so a short race tells nothing.
        return _from_purest(problem, tensor, _singular_vectors(problem, tensor, 1)[0])
    if init == "random":
        return _around(problem, tensor, next(_random(problem, current().rng)))
    if isinstance(init, str):
        factors, core = bases_for_ranks(tensor, problem.sizes.asked, False), None
    else:
        factors, core = dict(zip(problem.sizes.asked, init.factors, strict=True)), init.core
    if core is None or min(each.min() for each in [core, *factors.values()]) < 0:
        return _around(problem, tensor, {n: _larger_parts(a) for n, a in factors.items()})
    return problem.normalized(core / problem.data.scale, factors)


def _singular_vectors(
    problem: NonnegativeProblem, tensor: Tensor, width: int
) -> tuple[dict[int, Array], NonnegativeProblem | None]:
    """Return each mode's leading singular vectors.

    Those of large data come from its projection to `width` times the ranks, and the
    problem of fitting that projection is returned with them.
    """
    sizes = problem.sizes
    if passes_are_cheap(tensor) and math.prod(sizes.shape) <= _SMALL:
        return bases_for_ranks(tensor, sizes.asked, False), None
    widths = {n: min(width * rank, sizes.shape[n]) for n, rank in sizes.asked.items()}
    complete = TuckerProblem(
        Data(tensor, tensor.squared_norm), Sizes(sizes.shape, widths), "forward"
    )
    lifts = complete.unpack(automatic_start(complete, current().rng))
    core = tensor.project(lifts)
    ranks = {mode: min(rank, core.shape[mode]) for mode, rank in sizes.asked.items()}
    bases = bases_for_ranks(core, ranks, False)
    bases |= {n: completed(lift @ bases[n], sizes.asked[n]) for n, lift in lifts.items()}
    data = Data(core, tensor.squared_norm, problem.data.scale)
    return bases, NonnegativeProblem(data, sizes, "forward", lifts)


def _raced(problem: NonnegativeProblem, tensor: Tensor) -> Array:
    """Starts from singular vectors and random ones, until two agree."""
    bases, compressed = _singular_vectors(problem, tensor, _WIDTH)
    small, tensor = (
        (compressed, compressed.data.tensor) if compressed else (problem, tensor)
    )
    larger = _around(small, tensor, {n: _larger_parts(a) for n, a in bases.items()})
    purest = _from_purest(small, tensor, bases)
    drawn = itertools.islice(_random(problem, current().rng), _RANDOM_STARTS)
    randoms = (_around(small, tensor, each) for each in drawn)
    # Those two are alike enough to agree on a poor minimum, so one comes between them.
    entrants = itertools.chain([larger, next(randoms), purest], randoms)
    # Time may run out before the race reaches the start that begins best.
    winner = min(
        race(small, entrants, _ROUGH)[0], purest, key=lambda x: small.evaluate(x)[0]
    )
    return problem.normalized(*small.parts(winner))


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


def _from_purest(
    problem: NonnegativeProblem, tensor: Tensor, bases: Mapping[int, Array]
) -> Array:
    """Return a start that is a usable model, even if no time is left to improve it.

    Cutting the mixtures at zero spoils their span, and one sweep mends that.
    """
    x = _around(problem, tensor, {mode: _purest(basis) for mode, basis in bases.items()})
    return problem.with_best_last_factor(problem.with_best_others(x))


def _purest(basis: Array) -> Array:
    """Return the mixtures of the columns that are each alone in one of the purest rows.

    Divided by the leading singular vector, the rows lie in a plane. The purest are at the
    corners of their hull, where pivoting finds them (the successive projection algorithm).
    """
    lengths = np.abs(basis[:, :1])
    directions = basis / np.maximum(lengths, _FAINT * lengths.max())
    rows = scipy.linalg.qr(directions.T, pivoting=True)[2][: basis.shape[1]]
    mixtures: Array = np.maximum(basis @ np.linalg.pinv(basis[rows]), 0)
    return mixtures


def _around(
    problem: NonnegativeProblem, tensor: Tensor, factors: Mapping[int, Array]
) -> Array:
    """The point with these factors, and their best core for a complete tensor."""
    core, units = problem.parts(
        problem.normalized(np.zeros(problem.layout.shapes[-1]), factors)
    )
    lowered = {mode: problem.lowered(mode, unit) for mode, unit in units.items()}
    projected = np.asarray(tensor.project(lowered).values, np.float64)
    grams = {mode: unit.T @ unit for mode, unit in units.items()}
    return problem.placed(best_core(core, grams, projected), units)
