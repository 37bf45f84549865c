"""The first pass over data beyond memory, which finds its norm and its gaps."""

import math
from functools import partial

import numpy as np

from npqn._core.arrays import Array, Floats
from npqn._tensor.data import Data
from npqn._tensor.gaps.base import slice_counts
from npqn._tensor.gaps.chunked import ChunkedGaps, split
from npqn._tensor.gaps.pattern import best_pattern
from npqn._tensor.scaling import divided, refuse_infinity, safe_scale
from npqn._tensor.storage.blocks import Blocks, Box, Patches, assembled, slices
from npqn._tensor.storage.chunked import ChunkedTensor
from npqn.kernels._dense import sum_of_squares
from npqn.kernels._runtime import Engine

# Fibres are looked at for a pattern along a mode that has no more of them than this.
_MOST_FIBRES = 1 << 24


def surveyed(blocks: Blocks, engine: Engine) -> Data:
    shape, entries = blocks.shape, math.prod(blocks.shape)
    sharable = [mode for mode, size in enumerate(shape) if entries <= size * _MOST_FIBRES]

    def survey(scale: float) -> tuple[list[Array], Patches]:
        """The squared norm and each mode's counts; and what there is of the fibres."""
        patches = blocks.sum(partial(_survey, scale, sharable))
        fibres = {key: patches.pop(key) for key in list(patches) if key[0] > len(shape)}
        return assembled(patches, [(), *((size,) for size in shape)]), fibres

    (squares, *counts), patches = survey(1)
    scale, squared_norm = safe_scale(float(squares), lambda s: float(survey(s)[0][0]))
    if counts[0].sum() == entries:
        tensor = ChunkedTensor(blocks, partial(_scaled, scale), squared_norm, engine)
        return Data(tensor, squared_norm, scale)
    fibres = {n: np.zeros((*shape[:n], 1, *shape[n + 1 :]), bool) for n in sharable}
    for (number, box), seen in patches.items():
        fibres[number - 1 - len(shape)][slices(box)] |= seen
    pattern = best_pattern(fibres, counts)
    gaps = ChunkedGaps(blocks, scale, squared_norm, counts, pattern, engine)
    return Data(gaps.filled, squared_norm, scale, gaps)


def _scaled(scale: float, block: Floats, box: Box) -> Floats:
    return divided(block, scale)


def _survey(
    scale: float, sharable: list[int], block: Floats, box: Box, engine: Engine
) -> Patches:
    squares = sum_of_squares(divided(block, scale), engine)
    counts: list[Array] = [np.full(size, block.size / size) for size in block.shape]
    observed = np.ones((1,) * block.ndim, bool)
    if not math.isfinite(squares):
        refuse_infinity(block, [start for start, _ in box])
        values, observed = split(scale, block, box)
        squares, counts = sum_of_squares(values, engine), slice_counts(observed)
    patches: Patches = {(1 + n, (box[n],)): count for n, count in enumerate(counts)}
    for mode in sharable:  # adding booleans is their "or", and they travel as bytes
        place = (*box[:mode], (0, 1), *box[mode + 1 :])
        patches[1 + len(box) + mode, place] = observed.any(mode, keepdims=True)
    return patches | {(0, ()): np.array(squares)}
