"""Dense data projected in all modes but one, with the contractions shared in a tree."""

import functools
import math
from collections.abc import Mapping
from typing import Self, TypeAlias

from npqn._arrays import Array
from npqn._tensor.protocol import Tensor

#: The modes from one place in the list of projected modes up to another.
_Span: TypeAlias = tuple[int, int]

# Reading an entry from memory takes as long as about this many multiply-adds.
_READ_COST = 8


def cheapest_order(shape: tuple[int, ...], sizes: Mapping[int, int]) -> list[int]:
    """The order in which to shrink modes to `sizes` for the least work."""

    def key(mode: int) -> float:  # from the gain in swapping two neighbours
        return (sizes[mode] / shape[mode] - 1) / (sizes[mode] + _READ_COST)

    return sorted(sizes, key=key)


@functools.lru_cache(maxsize=64)
def _cuts(shape: tuple[int, ...], ranks: tuple[tuple[int, int], ...]) -> dict[_Span, int]:
    """Where to cut each span in two, for the least work."""

    def chain(whole: _Span, shrunk: _Span) -> float:
        outside = ranks[: whole[0]] + ranks[whole[1] :]
        entries = math.prod(shape) * math.prod(rank / shape[mode] for mode, rank in outside)
        sizes, work = dict(ranks[slice(*shrunk)]), 0.0
        for mode in cheapest_order(shape, sizes):
            work += entries * (sizes[mode] + _READ_COST)
            entries *= sizes[mode] / shape[mode]
        return work

    @functools.cache
    def cost(start: int, stop: int) -> float:
        if stop - start <= 1:
            return 0.0
        span = start, stop
        # A forward sweep finds the first half done, and must do the second again.
        costs = {
            cut: chain(span, (cut, stop))
            + cost(start, cut)
            + 2 * (chain(span, (start, cut)) + cost(cut, stop))
            for cut in range(start + 1, stop)
        }
        cuts[span] = min(costs, key=costs.__getitem__)
        return costs[cuts[span]]

    cuts: dict[_Span, int] = {}
    cost(0, len(ranks))
    return cuts


class TreeProjections:
    """`Projections` whose nodes are the data projected in every mode outside a span."""

    def __init__(self, tensor: Tensor, bases: Mapping[int, Array]) -> None:
        self.bases = dict(bases)
        self._tensor = tensor
        self._modes = list(bases)
        self._cuts = _cuts(tensor.shape, tuple((n, a.shape[1]) for n, a in bases.items()))
        self._nodes: dict[_Span, Tensor] = {}

    def but(self, mode: int) -> Tensor:
        place = self._modes.index(mode)
        node, (start, stop) = self._tensor, (0, len(self._modes))
        while stop - start > 1:
            cut = self._cuts[start, stop]
            halves = (start, cut), (cut, stop)
            kept, shrunk = halves if place < cut else halves[::-1]
            if kept not in self._nodes:
                modes = self._modes[slice(*shrunk)]
                self._nodes[kept] = node.project({n: self.bases[n] for n in modes})
            node, (start, stop) = self._nodes[kept], kept
        return node

    def updated(self, mode: int, basis: Array) -> Self:
        place = self._modes.index(mode)
        new = type(self)(self._tensor, self.bases | {mode: basis})
        new._nodes = {s: node for s, node in self._nodes.items() if s[0] <= place < s[1]}
        return new
