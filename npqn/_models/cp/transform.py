"""A fitted CP model on given samples: their factor rows, and their residuals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from npqn._core.arrays import Array, norm
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.model import balanced, normalized
from npqn._models.cp.problem import CPProblem, cp_problem
from npqn._solver.problem import Point
from npqn._tensor.data import Data

# The rows of a converged fit move by less than this share of their norm.
_UNMOVED = 1e-4


def new_rows(
    data: Data,
    weights: Array,
    factors: Sequence[Array],
    mode: int,
    constraints: Constraints,
) -> Array:
    problem = cp_problem(data, len(weights), "forward", constraints)
    # The ridge is on balanced factors. Without one, the model's own scale is irrelevant.
    share = weights ** (1 / len(factors)) / problem.factor_scale
    lengths = share if constraints.ridge else (weights > 0) * 1.0
    start = [factor * lengths for factor in factors]
    start[mode] = np.zeros(problem.layout.shapes[mode])
    x = problem.layout.pack(start)
    if constraints.shapes:  # whose updates may have several minima
        plain = replace(constraints, shapes={})
        plain_problem = cp_problem(data, len(weights), "forward", plain)
        x = problem.shaped(plain_problem.solved(Point(plain_problem, x), mode))
    x = problem.solved(Point(problem, x), mode)
    # What turns the unknowns into rows times weights.
    unit = lengths ** (len(factors) - 1) * data.scale
    if constraints.shapes and len(factors[mode]) == len(start[mode]):
        own = factors[mode] * weights
        start[mode] = np.divide(own, unit, out=np.zeros(own.shape), where=unit > 0)
        x = _own_or_better(problem, problem.layout.pack(start), x, mode)
    rows = problem.layout.view(x, mode) * unit
    return np.divide(rows, weights, out=np.zeros(rows.shape), where=weights > 0)


def _own_or_better(problem: CPProblem, own: Array, other: Array, mode: int) -> Array:
    """Return the minimum that the model's own rows lead to, unless another is lower.

    If they are a minimum as they stand, the samples are the model's own, and keep them.
    """
    settled, span = problem.solved(Point(problem, own), mode), problem.layout.spans[mode]
    if norm(settled[span] - own[span]) < _UNMOVED * norm(own[span]):
        return settled
    return min(other, settled, key=lambda x: Point(problem, x).objective)


def slice_residuals(data: Data, weights: Array, units: list[Array], mode: int) -> Array:
    problem = cp_problem(data, len(weights), "forward", Constraints())
    x = problem.layout.pack(balanced(weights / data.scale, units))
    return problem.slice_residuals(Point(problem, x), mode)


def row_residuals(
    data: Data, weights: Array, factors: Sequence[Array], mode: int, rows: Array
) -> Array:
    """Return the `slice_residuals` of a model with new rows in one mode."""
    scores = rows * weights / data.scale
    sizes, units = normalized([scores if n == mode else a for n, a in enumerate(factors)])
    return slice_residuals(replace(data, scale=1.0), sizes, units, mode)
