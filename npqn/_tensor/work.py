"""The work of a contraction, in multiplications at the speed of a matrix product."""

import math

from npqn._tensor.protocol import Tensor
from npqn._tensor.storage.sparse import SparseTensor

# A listed entry is so much slower, as its rows must be gathered.
_LISTED = 4


def contraction_work(tensor: Tensor) -> float:
    """Return that of one mode's MTTKRP, for each component."""
    if isinstance(tensor, SparseTensor):
        return _LISTED * tensor.entries * (len(tensor.shape) - 1)
    return math.prod(tensor.shape)
