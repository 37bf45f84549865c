"""The start "auto" for listed entries, which may be too few for any compression."""

import dataclasses
import math
from typing import Any

import numpy as np

from npqn._core.arrays import Array
from npqn._core.context import current
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.model import balanced, normalized
from npqn._models.cp.problem import CPProblem, cp_problem
from npqn._models.cp.starts import data_norm, workable
from npqn._solver.loop import solve
from npqn._solver.methods import MONOTONE_LBFGS
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn._tensor.algebra.models import cp_entries
from npqn._tensor.gaps.listed import ListedGaps
from npqn.kernels._tall import basis_of

# Spare components give the true ones more ways out of a poor minimum. From 1% of a 100³
# tensor of rank 5, 2 starts in 8 succeeded without them, and 8 with.
_LEAST_SPARE = 3
# The ridge first takes this share off a typical weight, and falls with each stage.
_FIRST, _FALL, _STAGES = 0.1, 0.4, 4
# A component with less than this fraction of the largest weight is lost.
_LOST = 1e-3
# A model that misses at most this fraction of its weakest component has them all.
_DOUBTLESS = 0.25
_ROUGH = Limits(1e-3, 20)
_POWER_STEPS = 8


def completion_start(problem: CPProblem) -> Array:
    """A model with spare components under a falling ridge, which is then pruned."""
    # In the unit of the user's data, the ridge might overflow.
    data = dataclasses.replace(problem.data, scale=1.0)
    rank, gaps = problem.rank, data.gaps
    assert isinstance(gaps, ListedGaps)
    wide = rank + max(rank, _LEAST_SPARE)
    typical = (data_norm(problem) / math.sqrt(rank)) ** (2 - 2 / len(problem.modes))
    ridge = _FIRST * gaps.mean_weight * typical
    weights, units = normalized([np.zeros((size, wide)) for size in data.tensor.shape])
    for stage in range(_STAGES):
        constraints = Constraints(
            problem.constraints.nonnegative, ridge=ridge * _FALL**stage
        )
        wider = cp_problem(data, wide, "forward", constraints)
        factors = constraints.feasible(_replenished(gaps, weights, units))
        wider.clear_empty_slices(x := wider.layout.pack(factors))
        end = solve(Point(wider, workable(wider, x)), MONOTONE_LBFGS, _ROUGH).point
        weights, units = normalized(wider.layout.unpack(end.x))
        kept, spare = np.split(np.argsort(-weights), [rank])
        weakest = weights[kept[-1]]
        complete = wider.squared_residual(end) < _DOUBTLESS * gaps.mean_weight * weakest**2
        if current().expired or (complete and weights[spare[0]] <= _LOST * weakest):
            break
    pruned = balanced(weights[kept], [unit[:, kept] for unit in units])
    return workable(problem, problem.shaped(problem.layout.pack(pruned)))


def _replenished(gaps: ListedGaps, weights: Array, units: list[Array]) -> list[Array]:
    """Components that the ridge has taken begin anew, in what the others leave."""
    lost, factors = weights <= _LOST * weights.max(), balanced(weights, units)
    if lost.any():
        misses = gaps.values - cp_entries(factors, gaps.coordinates)
        size = math.sqrt(misses @ misses / len(misses))
        # Single pairs of large values would each make an eigenvector.
        tame = gaps.listing(misses.clip(-size, size))
        weight = size * math.sqrt(math.prod(map(len, units)) / lost.sum())
        fresh = normalized([_leading(tame, n, lost.sum()) for n in range(len(units))])[1]
        for factor, columns in zip(factors, fresh, strict=True):
            factor[:, lost] = columns * weight ** (1 / len(units))
    return factors


def _leading(tensor: Any, mode: int, count: int) -> Array:
    """Mixtures of the leading eigenvectors of a mode's Gram matrix.

    Its diagonal is left out, which sampling swells beyond all the rest (Montanari and Sun).
    """
    diagonal = tensor.slice_squares(mode)[:, None]
    basis = current().rng.standard_normal((len(diagonal), count))
    for _ in range(_POWER_STEPS):
        basis = basis_of(tensor.gram_times(mode, basis) - diagonal * basis)
    return basis @ current().rng.standard_normal((basis.shape[1], count))
