"""Where a CP run begins. Each start is a vector in the problem's layout."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from npqn._core.arrays import Array
from npqn._core.context import current
from npqn._models.cp.model import balanced, normalized
from npqn._models.cp.problem import CPProblem
from npqn._tensor.algebra.models import cp_squared_norm

# A sweep ignores the start's scale, but a step of x - sweep(x) loses this many digits.
SCALE_MISMATCH = 1e8
_PARALLEL = 1 - 1e-14  # a cosine
# The weight of a component that is drawn anew, as a fraction of the largest.
_NEWCOMER = 0.01


def _model_norm(factors: Sequence[Array]) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        return math.sqrt(abs(cp_squared_norm(factors)))


def data_norm(problem: CPProblem) -> float:
    """As if there were no gaps."""
    gaps = problem.data.gaps
    return math.sqrt(problem.squared_norm / (gaps.mean_weight if gaps else 1))


def _placed(problem: CPProblem, factors: Sequence[Array]) -> Array:
    x = problem.layout.pack(problem.constraints.feasible(factors))
    problem.clear_empty_slices(x)
    return problem.shaped(x)


def scaled_to_data(problem: CPProblem, factors: Sequence[Array]) -> Array:
    """The same directions, balanced and constrained, with about the norm of the data."""
    weights, units = normalized(factors)
    weights *= data_norm(problem) / (_model_norm(factors) or 1)
    units = [problem.constraints.fixed.get(mode, unit) for mode, unit in enumerate(units)]
    return _placed(problem, balanced(weights, units))


def workable(problem: CPProblem, x: Array, largest: float = SCALE_MISMATCH) -> Array:
    """Return a start, changed only where no method could get anywhere from it.

    Its norm may be at most `largest` times the data's.
    """
    factors, constraints = problem.layout.unpack(x), problem.constraints
    model, data = _model_norm(factors), data_norm(problem)
    if not math.isfinite(model):
        return x  # which is refused once it is evaluated
    weights, units = normalized(factors)
    # Components that are parallel in all modes but one stay equal in every sweep.
    parallel = sum(np.abs(a.T @ a) > _PARALLEL for a in units)
    idle = (weights == 0) | np.tril(parallel >= len(units) - 1, -1).any(axis=1)
    if idle.any():
        rng = current().rng
        for mode, unit in enumerate(units):
            draw = rng.random if mode in constraints.nonnegative else rng.standard_normal
            unit[:, idle] = draw((len(unit), idle.sum())) / len(unit) ** 0.5
        weights[idle] = _NEWCOMER * (weights.max() or 1)
        return scaled_to_data(problem, balanced(weights, units))
    near = data / SCALE_MISMATCH <= model <= data * largest
    if not (near or model == 0):
        return scaled_to_data(problem, factors)
    lengths = np.sqrt([np.vecdot(factor.T, factor.T) for factor in factors])
    lopsided = (lengths.max(axis=0) > SCALE_MISMATCH * lengths.min(axis=0)).any()
    # The ridge is on balanced factors, and would punish any others for their mere scaling.
    return (
        problem.layout.pack(balanced(weights, units))
        if lopsided or constraints.ridge
        else x
    )


def _drawn(problem: CPProblem, draw: Callable[[tuple[int, ...]], Array]) -> Array:
    factors = list(map(draw, problem.layout.shapes))
    for mode in problem.constraints.nonnegative:
        factors[mode] = np.abs(factors[mode])
    return scaled_to_data(problem, factors)


def random_start(problem: CPProblem) -> Array:
    return _drawn(problem, current().rng.random)


def random_starts(problem: CPProblem) -> Iterator[Array]:
    """Normal and uniform ones in turn, as signed and non-negative data favour."""
    rng = current().rng
    while True:
        yield _drawn(problem, rng.standard_normal)
        yield _drawn(problem, rng.random)


def svd_start(problem: CPProblem) -> Array:
    tensor, factors = problem.data.complete(), []
    for mode, shape in enumerate(problem.layout.shapes):
        vectors = tensor.spectrum(mode, problem.rank).vectors(problem.rank)
        surplus = current().rng.standard_normal((shape[0], shape[1] - vectors.shape[1]))
        factors.append(np.hstack([vectors, surplus / math.sqrt(shape[0])]))
    for mode in problem.constraints.nonnegative:
        factors[mode] = np.abs(factors[mode])
    return scaled_to_data(problem, factors)


def given_start(problem: CPProblem, weights: Array | None, factors: list[Array]) -> Array:
    if weights is not None:
        factors = balanced(np.abs(weights), factors)
        if movable := [n for n in problem.modes if n not in problem.constraints.fixed]:
            factors[movable[0]] *= np.where(weights < 0, -1, 1)
    return _placed(problem, factors) / problem.factor_scale
