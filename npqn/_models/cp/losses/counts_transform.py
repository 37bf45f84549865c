"""A model that was fitted under a loss for counts, on new samples."""

import numpy as np

from npqn._core.arrays import Array
from npqn._core.warning import warn
from npqn._fitting.inputs import Input
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.losses.counts import CERTAIN, RUNAWAY, CountsProblem
from npqn._models.cp.losses.observations import dense
from npqn._models.cp.losses.rows import solved, typical_start, unbalanced
from npqn._models.cp.transform import row_residuals
from npqn._solver.status import DegeneracyWarning
from npqn._tensor.algebra.models import cp_array
from npqn._tensor.data import Data
from npqn.losses._base import Counting

# A slice with this fraction of the largest rate has had no counts.
_UNSEEN = 1e-9


def new_rows(
    X: Input,
    data: Data,
    weights: Array,
    factors: list[Array],
    mode: int,
    constraints: Constraints,
    loss: Counting,
) -> tuple[Array, Array]:
    """Return rows on the scale of the model's own factor, and their squared residuals."""
    rank = len(weights)
    weights, factors = _with_unseen(weights, factors, mode)
    own = np.arange(len(weights)) < rank
    problem = CountsProblem(X, data, len(weights), "forward", constraints, loss)
    # A count where the model has none must not make every row infinitely bad. The added
    # components stay in their slices, or a huge score could fit all the others.
    start = typical_start(data, weights, factors, mode)
    start = [a + 1e-12 * own * a.max(axis=0) for a in start]
    x = solved(problem, np.sqrt(problem.layout.pack(start)), mode)
    if problem.largest_odds(x, rank) > CERTAIN**2:
        warn(f"For the new samples, {RUNAWAY}", DegeneracyWarning)
    found = problem.layout.unpack(x * x)
    rows = unbalanced(data, weights, found[mode])
    if loss._linear:
        return rows[:, :rank], row_residuals(data, weights * own, factors, mode, rows)
    tensor, given = dense(X, data, loss)
    squares = (tensor.values - loss._expected(cp_array([a[:, :rank] for a in found]))) ** 2
    squares *= 1 if given is None else given
    return rows[:, :rank], np.moveaxis(squares, mode, 0).reshape(len(rows), -1).sum(axis=1)


def _with_unseen(
    weights: Array, factors: list[Array], mode: int
) -> tuple[Array, list[Array]]:
    """Add a component for the slices of each mode in which the model expects no counts.

    It takes up any counts there, which say nothing of the other components.
    """
    rank = len(weights)
    for other in set(range(len(factors))) - {mode}:
        heights = factors[other][:, :rank] @ weights[:rank]
        if (unseen := heights <= _UNSEEN * heights.max()).any() and heights.any():
            columns = [
                unseen if n == other else np.ones(len(a)) for n, a in enumerate(factors)
            ]
            factors = [
                np.column_stack([a, new / np.linalg.norm(new)])
                for a, new in zip(factors, columns, strict=True)
            ]
            weights = np.append(weights, _UNSEEN**0.5 * weights.max())
    return weights, factors
