"""What an operation costs on a tensor, so that no model needs to know its storage."""

import math
from collections.abc import Mapping

from npqn._tensor.protocol import Tensor

# The entries of a projection that is made by choice, from data that is not in memory.
_AFFORDABLE = 1 << 24
#: What the blocks of a pass may return by choice, as a share of what they hold.
LITTLE_TRAFFIC = 1 / 16


def passes_are_cheap(tensor: Tensor) -> bool:
    """Return whether reading the data costs no more than the arithmetic on it."""
    return tensor.in_memory is not None


def projections_are_cheap(tensor: Tensor) -> bool:
    """Return whether projecting all modes costs little more than an MTTKRP."""
    return tensor.compressible


def affordable(tensor: Tensor, sizes: Mapping[int, int]) -> bool:
    """Return whether the tensor may be projected to these sizes, merely to save time."""
    entries = math.prod(sizes.get(mode, size) for mode, size in enumerate(tensor.shape))
    return passes_are_cheap(tensor) or entries <= _AFFORDABLE


def sweepable(tensor: Tensor, sizes: Mapping[int, int]) -> bool:
    """Return whether it may be projected so in all modes but one, whichever that is."""
    return all(affordable(tensor, {**sizes, mode: tensor.shape[mode]}) for mode in sizes)
