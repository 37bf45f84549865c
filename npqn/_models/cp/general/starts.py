"""Starts for any constraints: models without them, arranged and projected to suit them."""

from collections.abc import Iterator, Sequence

import numpy as np

from npqn._core.arrays import Array
from npqn._core.context import current
from npqn._core.warning import joined
from npqn._models.cp.general.problem import GeneralProblem
from npqn._models.cp.model import normalized
from npqn._tensor.algebra.models import cp_squared_norm

# Where the model must be positive, entries move by this share towards their means.
_FLOOR = 0.05


def suited(
    problem: GeneralProblem, weights: Array, units: Sequence[Array], reorder: bool = True
) -> Array:
    """Return a feasible point near a model with unit columns.

    Each component takes the place, the signs and the scales that suit the constraints.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import

    places, blocks = np.arange(problem.rank), problem.blocks[: problem.order]
    misfits = np.zeros((problem.rank, problem.rank))
    scales = np.ones((problem.order, *misfits.shape))
    for mode, block in enumerate(blocks):
        asked = [each for each in block.constraints if not each._compiled]
        for each in sorted(
            asked, key=lambda each: bool(each._kept_scales(len(places)).any())
        ):
            own, multipliers = each._misfits(units[mode])
            misfits += own
            scales[mode] = np.where(multipliers == 1, scales[mode], multipliers)
        scales[mode] = np.abs(scales[mode]) if block.nonnegative else scales[mode]
    order = linear_sum_assignment(misfits.T)[1] if reorder else places
    scales = scales[:, order, places]
    signed = [n for n, b in enumerate(blocks) if all(c._even for c in b.constraints)]
    for mode in signed[:1]:
        scales[mode] *= np.sign(scales).prod(axis=0)
    factors = [unit[:, order] * own for unit, own in zip(units, scales, strict=True)]
    return feasible(problem, weights[order] / np.abs(scales).prod(axis=0), factors)


def feasible(problem: GeneralProblem, weights: Array, factors: Sequence[Array]) -> Array:
    """Return the point of a model's projection on the constraints."""
    gaps, allowed = problem.data.gaps, []
    for mode, (block, factor) in enumerate(zip(problem.blocks, factors, strict=False)):
        factor = factor.copy()
        if block.positive and block.nonnegative:
            factor = block.feasible(factor)
            even = block.feasible(np.full(factor.shape, factor.mean()))
            factor += _FLOOR * (even + factor.mean(axis=0) - 2 * factor)
        if gaps:
            factor[gaps.empty[mode]] = 0
        allowed.append(block.feasible(factor))
        if not block.is_feasible(allowed[-1]):
            names = joined(each._name for each in block.constraints)
            raise ValueError(
                f"no factor for mode {mode} satisfies its constraints: {names}"
            )
    return problem.pack_model(weights, allowed)


def random_starts(problem: GeneralProblem) -> Iterator[Array]:
    """Uniform and normal ones in turn, as non-negative and signed data favour."""
    rng, gaps, blocks = current().rng, problem.data.gaps, problem.blocks[: problem.order]
    squared_norm = problem.squared_norm / (gaps.mean_weight if gaps else 1)
    while True:
        for draw in rng.random, rng.standard_normal:
            factors = [
                np.abs(draw(b.shape)) if b.nonnegative else draw(b.shape) for b in blocks
            ]
            weights, units = normalized(factors)
            yield suited(
                problem, weights * (squared_norm / cp_squared_norm(factors)) ** 0.5, units
            )
