"""The first pass over data beyond memory, which finds its norm and its gaps."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from npqn._arrays import Array, Floats
from npqn._tensor.blocks import Blocks, Box, Patches, assembled
from npqn._tensor.chunked import ChunkedTensor, rows_in
from npqn._tensor.data import Data, Gaps, divided, refuse_infinity, safe_scale
from npqn._tensor.gaps import checked_counts, slice_counts, weighted_distance
from npqn._tensor.protocol import Tensor
from npqn.kernels._dense import readable, sum_of_squares
from npqn.kernels._runtime import Engine


def surveyed(blocks: Blocks, engine: Engine) -> Data:
    def survey(scale: float) -> list[Array]:
        shapes = [(), *((size,) for size in blocks.shape)]
        return assembled(blocks.sum(partial(_survey, scale)), shapes)

    squares, *counts = survey(1)
    scale, squared_norm = safe_scale(float(squares), lambda rough: float(survey(rough)[0]))
    present, size = counts[0].sum(), math.prod(blocks.shape)
    if present == size:
        tensor = ChunkedTensor(blocks, partial(divided, scale=scale), squared_norm, engine)
        return Data(tensor, squared_norm, scale)

    def distance(factors: Sequence[Array]) -> float:
        return float(assembled(blocks.sum(partial(_distance, scale, factors)), [()])[0])

    def stand_in() -> Tensor:
        ones = {mode: np.ones((length, 1)) for mode, length in enumerate(blocks.shape)}
        level, stretch = tensor.project(ones).values.item() / present, size / present
        squares = size * level**2 + stretch**2 * max(squared_norm - present * level**2, 0)
        return ChunkedTensor(
            blocks, partial(_stretched, scale, level, stretch), squares, engine
        )

    tensor = ChunkedTensor(blocks, partial(_filled, scale), squared_norm, engine)
    weights = ChunkedTensor(blocks, _weights, present, engine)
    gaps = Gaps(
        weights,
        False,
        present / size,
        present / size,
        checked_counts(counts),
        distance,
        stand_in,
    )
    return Data(tensor, squared_norm, scale, gaps)


def _survey(scale: float, block: Floats, box: Box, engine: Engine) -> Patches:
    squares = sum_of_squares(divided(block, scale), engine)
    counts: list[Array] = [np.full(size, block.size / size) for size in block.shape]
    if not math.isfinite(squares):
        refuse_infinity(block, [start for start, _ in box])
        squares = sum_of_squares(_filled(scale, block), engine)
        counts = slice_counts(~np.isnan(block))
    patches: Patches = {(1 + n, (box[n],)): count for n, count in enumerate(counts)}
    return patches | {(0, ()): np.array(squares)}


def _filled(scale: float, block: Floats) -> Floats:
    return divided(readable(np.where(np.isnan(block), 0, block)), scale)


def _stretched(scale: float, level: float, stretch: float, block: Floats) -> Floats:
    departures = divided(block, scale) - np.float64(level)
    return level + stretch * _filled(1, departures)


def _weights(block: Floats) -> Floats:
    return readable(~np.isnan(block))


def _distance(
    scale: float, factors: Sequence[Array], block: Floats, box: Box, engine: Engine
) -> Patches:
    return weighted_distance(_filled(scale, block), ~np.isnan(block), rows_in(factors, box))
