"""Dense data projected in all modes but one, with the contractions shared in a tree."""

import functools
import itertools
import math
from collections.abc import Mapping
from typing import Self, TypeAlias

from npqn._core.arrays import Array
from npqn._tensor.protocol import InMemory

#: The modes from one place in the list of projected modes up to another.
_Span: TypeAlias = tuple[int, int]

# Reading an entry from memory takes as long as about this many multiply-adds.
_READ_COST = 8


def cheapest_order(shape: tuple[int, ...], sizes: Mapping[int, int]) -> list[int]:
    """The order in which to shrink modes to `sizes` for the least work."""
    if len(sizes) < 2:
        return list(sizes)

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

    def __init__(self, tensor: InMemory, bases: Mapping[int, Array]) -> None:
        self.bases = dict(bases)
        self._tensor = tensor
        self._modes = list(bases)
        self._cuts = _cuts(tensor.shape, tuple((n, a.shape[1]) for n, a in bases.items()))
        self._nodes: dict[_Span, InMemory] = {}

    def but(self, mode: int) -> InMemory:
        return self._node(self._path(mode))

    def slope(self, mode: int, core: InMemory) -> Array:
        path = self._path(mode)
        if len(path) > 1 and path[-1] not in self._nodes:
            # Rather than shrink the parent in the other modes, the core can be enlarged
            # in them. The parent then meets this mode's rank in place of theirs.
            others = [n for n in self._modes[slice(*path[-2])] if n != mode]
            if core.shape[mode] < min(core.shape[n] for n in others):
                enlarged = core.project({n: self.bases[n].T for n in others})
                return self._node(path[:-1]).cross(mode, enlarged)
        return self._node(path).cross(mode, core)

    def _path(self, mode: int) -> list[_Span]:
        """The spans from that of all modes down to that of one."""
        place, path = self._modes.index(mode), [(0, len(self._modes))]
        while (cut := self._cuts.get(path[-1])) is not None:
            path.append((path[-1][0], cut) if place < cut else (cut, path[-1][1]))
        return path

    def _node(self, path: list[_Span]) -> InMemory:
        node = self._tensor
        for outer, inner in itertools.pairwise(path):
            if inner not in self._nodes:
                modes = self._modes[outer[0] : inner[0]] + self._modes[inner[1] : outer[1]]
                self._nodes[inner] = node.project({n: self.bases[n] for n in modes})
            node = self._nodes[inner]
        return node

    def updated(self, mode: int, basis: Array) -> Self:
        place = self._modes.index(mode)
        new = type(self)(self._tensor, self.bases | {mode: basis})
        new._nodes = {s: node for s, node in self._nodes.items() if s[0] <= place < s[1]}
        return new
