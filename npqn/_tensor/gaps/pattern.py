"""The structure of gaps: what all slices along some modes have in common."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array

#: A listed entry costs a contraction as much as this many in an array.
LISTING_COST = 8


@dataclass(frozen=True, eq=False)
class Pattern:
    """Weights that repeat along the *shared* modes, in every slice that has any data.

    Rayleigh scatter is such a pattern, and so are whole fibres or slices. A missing entry
    that the pattern does not account for is a *scattered* gap. Where gaps have no
    structure, all modes are shared and all gaps are scattered.
    """

    #: For each shared mode, 1 for a slice with data and 0 for one without.
    along: Mapping[int, Array]
    #: The weights over the other modes, with a length of 1 in the shared ones.
    across: Array

    @classmethod
    def plain(cls, shape: Sequence[int]) -> Self:
        """That of complete data."""
        return cls(dict(enumerate(map(np.ones, shape))), np.ones((1,) * len(shape)))

    @property
    def shape(self) -> tuple[int, ...]:
        sizes = enumerate(self.across.shape)
        return tuple(len(self.along[n]) if n in self.along else size for n, size in sizes)

    @functools.cached_property
    def repeats(self) -> int:
        return math.prod(int(slices.sum()) for slices in self.along.values())

    @functools.cached_property
    def count(self) -> int:
        """Of the entries that have a weight."""
        return self.repeats * int(np.count_nonzero(self.across))

    def resized(self, sizes: Mapping[int, int]) -> Self:
        """With so many slices along some shared modes, none of them empty."""
        along = {mode: np.ones(size) for mode, size in sizes.items()}
        return type(self)({**self.along, **along}, self.across)

    def within(self, spans: Sequence[slice]) -> Array:
        """The weights in a part of the data, as an array that broadcasts to it."""
        cut = (slice(None) if n in self.along else span for n, span in enumerate(spans))
        weights: Array = self.across[tuple(cut)]
        for mode, slices in self.along.items():
            if not (part := slices[spans[mode]]).all():
                weights = weights * part.reshape(-1, *[1] * (len(spans) - 1 - mode))
        return weights


def best_pattern(
    fibres: Mapping[int, NDArray[np.bool_]],
    counts: Sequence[Array],
    weights: NDArray[Any] | None = None,
) -> Pattern:
    """The one that is cheapest to contract, with its scattered gaps as a list.

    `fibres` tells for some modes which fibres along them have data, and `counts` how
    many entries each slice has. `weights` has a length of 1 in the modes that it repeats
    along, and only those are shared.
    """
    modes, total = range(len(counts)), counts[0].sum()
    weights = np.ones((1,) * len(counts)) if weights is None else weights
    sharable = {mode for mode in modes if weights.shape[mode] == 1}

    def sharing(shared: set[int], seen: NDArray[np.bool_]) -> Pattern:
        along = {mode: np.sign(counts[mode]) for mode in shared}
        anywhere = seen.any(axis=tuple(shared), keepdims=True)
        return Pattern(along, np.multiply(anywhere, weights, dtype=np.float64))

    def cost(pattern: Pattern) -> float:
        return float(pattern.across.size + LISTING_COST * (pattern.count - total))

    found = [sharing(sharable, np.ones(weights.shape, bool))]
    options = [sharing({mode}, fibres[mode]) for mode in sharable.intersection(fibres)]
    while options:
        found.append(best := min(options, key=cost))
        shared = set(best.along)
        options = [sharing(shared | {n}, best.across > 0) for n in sharable - shared]
    return min(found, key=cost)
