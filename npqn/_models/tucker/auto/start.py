"""The start "auto" for Tucker on complete data."""

import math
from collections.abc import Mapping

import numpy as np

from npqn._core.arrays import Array
from npqn._models.tucker.hosvd import bases_for_ranks
from npqn._models.tucker.problem import TuckerProblem
from npqn._tensor.algebra.compress import rough_bases
from npqn._tensor.algebra.projections import cheapest_order
from npqn._tensor.costs import sweepable
from npqn._tensor.protocol import InMemory
from npqn.kernels._tall import basis_of

# A sketch has at least so many fibres for each row, and mixes so many slices.
_FIBRES_PER_ROW, _LEAST_SLICES = 8, 8
# It is tried if it saves this factor in work,
_SAVING = 4
# and used if its squared singular values stand this far above the mean of the rest.
_CLEAR = 10


def automatic_start(problem: TuckerProblem, rng: np.random.Generator) -> Array:
    """A sequential HOSVD: of the data if it is in memory, and else of a rough core."""
    tensor, ranks = problem.data.tensor, problem.sizes.solved
    # The shortest modes go first, as their Gram matrices are the cheapest.
    ordered = {mode: ranks[mode] for mode in sorted(ranks, key=tensor.shape.__getitem__)}
    if len(ranks) < 2:
        return problem.pack(bases_for_ranks(tensor, ordered, False))
    if tensor.in_memory is not None:
        first = _sketched(tensor.in_memory, ranks, rng)
        rest = {mode: rank for mode, rank in ordered.items() if mode not in first}
        return problem.pack(first | bases_for_ranks(tensor.project(first), rest, True))
    sizes = {mode: min(2 * rank, tensor.shape[mode]) for mode, rank in ranks.items()}
    bases, core = rough_bases(tensor, sizes if sweepable(tensor, sizes) else ranks, rng)
    return problem.lifted(bases_for_ranks(core, ordered, True), bases)


def _sketched(
    tensor: InMemory, ranks: Mapping[int, int], rng: np.random.Generator
) -> dict[int, Array]:
    """The basis that shrinks the data most, if random mixtures of its slices show it."""
    shape, mode = tensor.shape, cheapest_order(tensor.shape, ranks)[0]
    size, rank = shape[mode], ranks[mode]
    mixed = max((n for n in range(len(shape)) if n != mode), key=shape.__getitem__)
    fibres = math.prod(shape) // (size * shape[mixed])
    slices = max(_LEAST_SLICES, math.ceil(_FIBRES_PER_ROW * size / fibres))
    if _SAVING * slices * (1 + size / (2 * shape[mixed])) > size / 2:
        return {}
    sketch = tensor.project({mixed: basis_of(rng.standard_normal((shape[mixed], slices)))})
    squares, vectors = sketch.spectrum(mode, rank)
    rest = (sketch.squared_norm - squares.sum()) / (size - rank)
    clear = len(squares) == rank and squares[-1] > _CLEAR * rest
    return {mode: vectors(rank)} if clear else {}
