"""The first pass over data beyond memory, which finds its norm and its gaps."""

import math
from functools import partial

import numpy as np

from npqn._arrays import Array, Floats
from npqn._tensor.data import Data
from npqn._tensor.gaps.base import slice_counts
from npqn._tensor.gaps.chunked import ChunkedGaps, split
from npqn._tensor.scaling import divided, refuse_infinity, safe_scale
from npqn._tensor.storage.blocks import Blocks, Box, Patches, assembled
from npqn._tensor.storage.chunked import ChunkedTensor
from npqn.kernels._dense import sum_of_squares
from npqn.kernels._runtime import Engine


def surveyed(blocks: Blocks, engine: Engine) -> Data:
    def survey(scale: float) -> list[Array]:
        shapes = [(), *((size,) for size in blocks.shape)]
        return assembled(blocks.sum(partial(_survey, scale)), shapes)

    squares, *counts = survey(1)
    scale, squared_norm = safe_scale(float(squares), lambda rough: float(survey(rough)[0]))
    if counts[0].sum() == math.prod(blocks.shape):
        tensor = ChunkedTensor(blocks, partial(_scaled, scale), squared_norm, engine)
        return Data(tensor, squared_norm, scale)
    gaps = ChunkedGaps(blocks, scale, squared_norm, counts, engine)
    return Data(gaps.filled, squared_norm, scale, gaps)


def _scaled(scale: float, block: Floats, box: Box) -> Floats:
    return divided(block, scale)


def _survey(scale: float, block: Floats, box: Box, engine: Engine) -> Patches:
    squares = sum_of_squares(divided(block, scale), engine)
    counts: list[Array] = [np.full(size, block.size / size) for size in block.shape]
    if not math.isfinite(squares):
        refuse_infinity(block, [start for start, _ in box])
        values, observed = split(scale, block, box)
        squares, counts = sum_of_squares(values, engine), slice_counts(observed)
    patches: Patches = {(1 + n, (box[n],)): count for n, count in enumerate(counts)}
    return patches | {(0, ()): np.array(squares)}
