"""The start "auto" for Tucker on complete data."""

import numpy as np

from npqn._arrays import Array
from npqn._tensor.algebra.compress import rough_bases, sweepable
from npqn._tucker.hosvd import bases_for_ranks
from npqn._tucker.problem import TuckerProblem


def automatic_start(problem: TuckerProblem, rng: np.random.Generator) -> Array:
    """A sequential HOSVD: of the data if it is in memory, and else of a rough core."""
    tensor, ranks = problem.data.tensor, problem.sizes.solved
    # The shortest modes go first, as their Gram matrices are the cheapest.
    ordered = {mode: ranks[mode] for mode in sorted(ranks, key=tensor.shape.__getitem__)}
    if tensor.in_memory is not None or len(ranks) < 2:
        return problem.pack(bases_for_ranks(tensor, ordered, tensor.in_memory is not None))
    sizes = {mode: min(2 * rank, tensor.shape[mode]) for mode, rank in ranks.items()}
    bases, core = rough_bases(tensor, sizes if sweepable(tensor, sizes) else ranks, rng)
    return problem.lifted(bases_for_ranks(core, ordered, True), bases)
