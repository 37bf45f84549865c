"""The one form in which a Tucker model with orthonormal factors is given."""

from collections.abc import Mapping

import numpy as np

from npqn._core.arrays import Array
from npqn._fitting.results.columns import leading_signs
from npqn._models.tucker.hosvd import bases_for_ranks
from npqn._models.tucker.sizes import Sizes
from npqn._tensor.protocol import InMemory
from npqn.kernels._tall import combine, completed


def canonical(
    core: InMemory, bases: Mapping[int, Array], sizes: Sizes
) -> tuple[Array, list[Array]]:
    """Return the model at the sizes asked for, turned so that equal models agree."""
    turns = bases_for_ranks(core, {mode: core.shape[mode] for mode in sizes.asked}, False)
    factors = []
    for mode, rank in sizes.asked.items():
        turn = turns[mode]
        factor = completed(combine(bases[mode], turn) if mode in bases else turn, rank)
        signs = leading_signs(factor)
        factors.append(np.ascontiguousarray(factor * signs))
        turns[mode] = turn @ np.eye(len(turn), rank) * signs
    turned = np.ascontiguousarray(core.project(turns).values, dtype=np.float64)
    return turned, factors
