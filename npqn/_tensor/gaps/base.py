"""Missing and weighted entries: what CP and Tucker ask of them, in any storage."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from npqn._arrays import Array, Floats, Indices, factor_layout, norm
from npqn._tensor.algebra.models import cp_array
from npqn._tensor.protocol import Tensor
from npqn._tensor.storage.blocks import Blocks, Box, Patches, assembled
from npqn._tensor.storage.chunked import ChunkedTensor, rows_in
from npqn.kernels._dense import memory_order, readable
from npqn.kernels._runtime import Engine

_SWEEPS = 2
_DAMPING = 1e-3

#: From a block to its values, with zeros in the gaps, and their weights.
Split: TypeAlias = Callable[[Floats, Box], tuple[Floats, NDArray[Any]]]
#: One vector for the weighted values at some rank, and one for the weights at another.
Both: TypeAlias = tuple[Array, Array]


class WeightedContractor(Protocol):
    """The `Contractor` of the weighted values and that of the weights, in step."""

    def contract(self, factors: Both) -> tuple[Both, Any]: ...

    def alternate(
        self, factors: Both, mttkrps: Both, partials: Any, modes: tuple[int, ...]
    ) -> Iterator[int]: ...


class Outline(NamedTuple):
    factors: list[Array]
    #: The weighted inner products of the model with the data, and with itself.
    with_data: float
    with_itself: float


class Gaps(ABC):
    """The weight of each entry's squared residual. That of a missing entry is 0."""

    #: The weights or, with `complement`, one minus them.
    weights: Tensor
    complement = False
    #: The sum of the squares of the entries that have data.
    unweighted_squares: float
    #: Which entries have data, if that is in memory and all their weights are 1.
    observed: NDArray[np.bool_] | None = None

    def __init__(
        self, blocks: Blocks, split: Split, counts: Sequence[Array], engine: Engine
    ) -> None:
        """`counts` tells for each mode how many entries of each slice have data."""
        if not counts[0].any():
            raise ValueError("X must have some data, but all its entries are missing")
        self._blocks, self._split, self._engine = blocks, split, engine
        self.counts = counts
        #: For each mode, the slices without any data.
        self.empty: list[Indices] = [np.flatnonzero(count == 0) for count in counts]
        #: The share of the entries that have data.
        self.present = float(counts[0].sum()) / math.prod(blocks.shape)
        self.mean_weight = self.present

    @abstractmethod
    def contractor(self, ranks: tuple[int, int]) -> WeightedContractor: ...

    @abstractmethod
    def stand_in(self) -> Tensor:
        """A complete tensor to start from: that `around` the `outline`."""

    def outline(self) -> Outline:
        """A rough model of rank 1, from a few sweeps of ALS.

        Filling a block of gaps with the mean would add components that are not there.
        """
        layout = factor_layout(self._blocks.shape, 1)
        x, squares = np.ones(layout.size), np.ones(layout.size)
        contractor = self.contractor((1, 1))
        (targets, normals), partials = contractor.contract((x, squares))
        modes = tuple(range(len(layout.spans))) * _SWEEPS
        for mode in contractor.alternate((x, squares), (targets, normals), partials, modes):
            span = layout.spans[mode]
            whole = math.prod(squares[s].sum() for s in layout.spans if s != span)
            normal = whole - normals[span] if self.complement else normals[span]
            # The damping tames a row whose entries lie where the others are tiny.
            row = targets[span] / (normal + _DAMPING * whole * self.mean_weight)
            size = norm(row)
            x[span] = row / size if size else len(row) ** -0.5
            squares[span] = x[span] ** 2
        inner, fitted = size * float(x[span] @ targets[span]), float(row**2 @ normal)
        x[span] *= size
        return Outline(layout.unpack(x), inner, fitted)

    def around(self, factors: Sequence[Array], squared_norm: float = math.nan) -> Tensor:
        """A complete tensor that is a CP model at the gaps.

        Elsewhere it departs from the model so much further than the data as to make up
        for them. Its squared norm would cost a pass, and is only as given.
        """
        prepare = partial(_stretched, self._split, factors, 1 / self.mean_weight)
        return ChunkedTensor(self._blocks, prepare, squared_norm, self._engine)

    def squared_distance(self, factors: Sequence[Array]) -> float:
        """The weighted squared residual of a CP model."""
        patches = self._blocks.sum(partial(_distance, self._split, factors))
        return float(assembled(patches, [()])[0])


def slice_counts(observed: NDArray[np.bool_]) -> list[Array]:
    """For each mode, how many entries of each slice have data."""
    modes = range(observed.ndim)
    return [observed.sum(tuple(set(modes) - {mode}), np.float64) for mode in modes]


def _model_like(block: Floats, factors: Sequence[Array], box: Box) -> Array:
    """A model's part in a block, laid out in memory as the block is."""
    order, rows = memory_order(block), rows_in(factors, box)
    return cp_array([rows[mode] for mode in order]).transpose(np.argsort(order))


def _stretched(
    split: Split, factors: Sequence[Array], stretch: float, block: Floats, box: Box
) -> Floats:
    (values, weights), model = split(block, box), _model_like(block, factors, box)
    result = values - model
    result *= weights
    result *= stretch
    result += model
    return readable(result)


def _distance(
    split: Split, factors: Sequence[Array], block: Floats, box: Box, engine: Engine
) -> Patches:
    values, weights = split(block, box)
    residual = _model_like(block, factors, box) - values
    return {(0, ()): np.array(np.sum(residual * residual * weights))}
