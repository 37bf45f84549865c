"""Where a CP run begins. Each start is a vector in the problem's layout."""

import math
from collections.abc import Sequence

import numpy as np

from npqn._arrays import Array
from npqn._cp.model import as_model, balanced, normalized
from npqn._cp.problem import CPProblem


def scaled_to_data(problem: CPProblem, factors: Sequence[Array]) -> Array:
    """The same directions, balanced, in a model with the norm of the data."""
    weights, units = normalized(factors)
    cosines = np.prod([factor.T @ factor for factor in units], axis=0)
    weights *= math.sqrt(problem.squared_norm / (weights @ cosines @ weights))
    return problem.layout.pack(balanced(weights, units))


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
    return np.divide(problem.layout.pack(factors), problem.factor_scale)
