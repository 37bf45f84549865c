"""Where a CP run begins. Each start is a vector in the problem's layout."""

import math
from collections.abc import Sequence

import numpy as np

from npqn._arrays import Array
from npqn._cp.model import as_model, balanced, normalized
from npqn._cp.problem import CPProblem

# A sweep ignores the start's scale, but a step of x - sweep(x) loses this many digits.
_SCALE_MISMATCH = 1e8


def _model_norm(factors: Sequence[Array]) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        return math.sqrt(abs(np.prod([a.T @ a for a in factors], axis=0).sum()))


def scaled_to_data(problem: CPProblem, factors: Sequence[Array]) -> Array:
    """The same directions, balanced, in a model with the norm of the data."""
    weights, units = normalized(factors)
    weights *= math.sqrt(problem.squared_norm) / _model_norm(factors)
    return problem.layout.pack(balanced(weights, units))


def within_reach(problem: CPProblem, x: Array) -> Array:
    """A given start, rescaled only if it is far out of proportion to the data."""
    factors = problem.layout.unpack(x)
    model, data = _model_norm(factors), math.sqrt(problem.squared_norm)
    near = data / _SCALE_MISMATCH <= model <= data * _SCALE_MISMATCH
    return x if near or not 0 < model < math.inf else scaled_to_data(problem, factors)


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
