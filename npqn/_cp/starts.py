"""Where a CP run begins. Each start is a vector in the problem's layout."""

import math
from collections.abc import Sequence

import numpy as np

from npqn._arrays import Array
from npqn._cp.model import as_model, balanced, normalized
from npqn._cp.problem import CPProblem

# A sweep ignores the start's scale, but a step of x - sweep(x) loses this many digits.
_SCALE_MISMATCH = 1e8
_PARALLEL = 1 - 1e-14  # a cosine
# The weight of a component that is drawn anew, as a fraction of the largest.
_NEWCOMER = 0.01


def _model_norm(factors: Sequence[Array]) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        return math.sqrt(abs(np.prod([a.T @ a for a in factors], axis=0).sum()))


def scaled_to_data(problem: CPProblem, factors: Sequence[Array]) -> Array:
    """The same directions, balanced, in a model with the norm of the data."""
    weights, units = normalized(factors)
    weights *= math.sqrt(problem.squared_norm) / _model_norm(factors)
    return problem.layout.pack(balanced(weights, units))


def workable(problem: CPProblem, x: Array, rng: np.random.Generator) -> Array:
    """A given start, changed only where no method could get anywhere from it."""
    factors = problem.layout.unpack(x)
    model, data = _model_norm(factors), math.sqrt(problem.squared_norm)
    if not math.isfinite(model):
        return x  # which is refused once it is evaluated
    weights, units = normalized(factors)
    # Components that are parallel in all modes but one stay equal in every sweep.
    parallel = np.sum([np.abs(a.T @ a) > _PARALLEL for a in units], axis=0)
    idle = (weights == 0) | np.tril(parallel >= len(units) - 1, -1).any(axis=1)
    if idle.any():
        for unit in units:
            unit[:, idle] = rng.standard_normal((len(unit), idle.sum())) / len(unit) ** 0.5
        weights[idle] = _NEWCOMER * (weights.max() or 1)
        return scaled_to_data(problem, balanced(weights, units))
    near = data / _SCALE_MISMATCH <= model <= data * _SCALE_MISMATCH
    return x if near or model == 0 else scaled_to_data(problem, factors)


def random_start(problem: CPProblem, rng: np.random.Generator) -> Array:
    return scaled_to_data(problem, [rng.random(shape) for shape in problem.layout.shapes])


def svd_start(problem: CPProblem, rng: np.random.Generator) -> Array:
    factors = []
    for mode, shape in enumerate(problem.layout.shapes):
        vectors = problem.data.tensor.spectrum(mode, problem.rank).vectors(problem.rank)
        surplus = rng.standard_normal((shape[0], shape[1] - vectors.shape[1]))
        factors.append(np.hstack([vectors, surplus / math.sqrt(shape[0])]))
    return scaled_to_data(problem, factors)


def given_start(problem: CPProblem, init: object) -> Array:
    weights, factors = as_model("init", init)
    shapes = tuple(factor.shape for factor in factors)
    if shapes != problem.layout.shapes:
        raise ValueError(
            f"init's factors must have shapes {list(problem.layout.shapes)} to match X and "
            f"rank={problem.rank}, not {list(shapes)}"
        )
    if weights is not None:
        factors = balanced(weights, factors)
    return problem.layout.pack(factors) / problem.factor_scale
