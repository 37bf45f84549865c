"""NaN in data beyond memory. A block is read once for its values and its weights."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Floats, factor_layout
from npqn._tensor.algebra.models import cp_squared_norm
from npqn._tensor.gaps.base import Both, Gaps, Split, WeightedContractor, cp_model
from npqn._tensor.gaps.pattern import Pattern
from npqn._tensor.protocol import Tensor
from npqn._tensor.scaling import divided
from npqn._tensor.storage.blocks import Blocks, Box, Patches, assembled
from npqn._tensor.storage.chunked import ChunkedTensor, block_mttkrps
from npqn._tensor.storage.dense import DenseTensor
from npqn.kernels._dense import readable
from npqn.kernels._runtime import Engine


class ChunkedGaps(Gaps):
    def __init__(
        self,
        blocks: Blocks,
        scale: float,
        squared_norm: float,
        counts: Sequence[Array],
        pattern: Pattern,
        engine: Engine,
    ) -> None:
        super().__init__(blocks, partial(split, scale), counts, pattern, engine)
        self.filled = ChunkedTensor(blocks, partial(_values, scale), squared_norm, engine)
        self.weighted = self.filled

    def _every_weight(self) -> Tensor:
        total = float(self.counts[0].sum())
        return ChunkedTensor(self._blocks, _weights, total, self.engine)

    def contractor(
        self, ranks: tuple[int, int], lifts: Mapping[int, Array] | None = None
    ) -> WeightedContractor:
        if self._listed:
            return super().contractor(ranks, lifts)
        return _OnePass(self._blocks, self.split, ranks)

    def stand_in(self) -> Tensor:
        factors, with_data, with_itself = self.outline()
        misfit = max(self.filled.squared_norm - 2 * with_data + with_itself, 0)
        departure = 2 * (with_data - with_itself) + misfit / self.present
        squared_norm = cp_squared_norm(factors) + departure / self.present
        return self.around(cp_model(factors), None, squared_norm)


class _OnePass:
    def __init__(self, blocks: Blocks, split: Split, ranks: tuple[int, int]) -> None:
        self._blocks, self._split = blocks, split
        self._layouts = [factor_layout(blocks.shape, rank) for rank in ranks]

    def _mttkrps(self, factors: Both, mode: int | None) -> list[list[Array]]:
        first, second = self._layouts
        matrices = first.unpack(factors[0]), second.unpack(factors[1])
        patches = self._blocks.sum(partial(_both_mttkrps, self._split, matrices, mode))
        found = assembled(patches, first.shapes + second.shapes)
        return [found[: len(first.shapes)], found[len(first.shapes) :]]

    def contract(self, factors: Both) -> tuple[Both, None]:
        first, second = self._mttkrps(factors, None)
        return (self._layouts[0].pack(first), self._layouts[1].pack(second)), None

    def alternate(
        self, factors: Both, mttkrps: Both, partials: None, modes: tuple[int, ...]
    ) -> Iterator[int]:
        for step, mode in enumerate(modes):
            if step:
                found = self._mttkrps(factors, mode)
                for layout, out, each in zip(self._layouts, mttkrps, found, strict=True):
                    layout.view(out, mode)[...] = each[mode]
            yield mode


def split(scale: float, block: Floats, box: Box) -> tuple[Floats, NDArray[Any]]:
    observed = ~np.isnan(block)
    return divided(readable(np.where(observed, block, 0)), scale), observed


def _values(scale: float, block: Floats, box: Box) -> Floats:
    return split(scale, block, box)[0]


def _weights(block: Floats, box: Box) -> Floats:
    return readable(~np.isnan(block))


def _both_mttkrps(
    split: Split,
    factors: tuple[list[Array], list[Array]],
    mode: int | None,
    block: Floats,
    box: Box,
    engine: Engine,
) -> Patches:
    values, weights = (DenseTensor(readable(part), engine) for part in split(block, box))
    twins = block_mttkrps(factors[1], mode, weights, box)
    after = {(len(box) + number, place): patch for (number, place), patch in twins.items()}
    return block_mttkrps(factors[0], mode, values, box) | after
