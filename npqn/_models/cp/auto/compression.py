"""Smaller copies of the data, made once for all the starts and ranks that are fitted."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from npqn._core.arrays import Array
from npqn._core.context import current
from npqn._tensor.algebra.compress import cheapest_bases
from npqn._tensor.algebra.shortening import Shortening, shortening
from npqn._tensor.costs import sweepable
from npqn._tensor.data import Data


class Rough(NamedTuple):
    """A projection that holds most of the data, whose gaps have been filled in."""

    bases: dict[int, Array]
    core: Data

    def squares(self) -> list[Array]:
        """The squared norms of each mode's slices: about its squared singular values."""
        squared = np.square(self.core.tensor.project({}).values, dtype=float)
        return [squared.sum(tuple(self.bases.keys() - {mode})) for mode in self.bases]


def rough_size(rank: int) -> int:
    return 2 * rank + 1


class Compression:
    def __init__(self, data: Data, largest_rank: int) -> None:
        self.data, self._rank = data, largest_rank
        self._rough: Rough | None = None

    @functools.cached_property
    def shortened(self) -> "tuple[Shortening, Compression] | None":
        """The same data with a long mode made short, without loss."""
        tensor = self.data.tensor
        ranks = dict.fromkeys(range(len(tensor.shape)), self._rank)
        if self.data.gaps is not None or (found := shortening(tensor, ranks)) is None:
            return None
        data = dataclasses.replace(self.data, tensor=found.tensor)
        return found, Compression(data, self._rank)

    def rough(self, rank: int) -> Rough | None:
        """None where it would not fit in memory."""
        if not self._affordable(rank):
            return None
        width = rough_size(rank)
        if self._rough is None or not self._affordable(self._rank):
            tensor = self.data.complete()
            sizes = self._sizes(self._rank if self._affordable(self._rank) else rank)
            bases, core = cheapest_bases(tensor, sizes, current().rng)
            self._rough = Rough(bases, Data(core, tensor.squared_norm, self.data.scale))
        bases, whole = self._rough
        # The most important directions come first.
        held = whole.tensor.project({})
        cut = held.holding(held.values[(slice(width),) * len(bases)])
        bases = {mode: basis[:, :width] for mode, basis in bases.items()}
        return Rough(bases, dataclasses.replace(whole, tensor=cut))

    def _sizes(self, rank: int) -> dict[int, int]:
        sizes = enumerate(self.data.tensor.shape)
        return {mode: min(size, rough_size(rank)) for mode, size in sizes}

    def _affordable(self, rank: int) -> bool:
        return sweepable(self.data.tensor, self._sizes(rank))
