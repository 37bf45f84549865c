"""A Tucker model against data with gaps, a block at a time."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Floats
from npqn._tensor.gaps.base import Gaps, Model, Split
from npqn._tensor.storage import blocks
from npqn._tensor.storage.blocks import Box, Patches, slices
from npqn._tensor.storage.chunked import local_bases
from npqn.kernels._dense import memory_order
from npqn.kernels._runtime import Engine
from npqn.kernels._tall import stack_cross, stack_product


class Misfit(NamedTuple):
    squared_residual: float
    #: The gradient of half of that.
    of_core: Array
    of_factors: dict[int, Array]


class _Products:
    """From a core to a block's model one mode at a time, and the same way back."""

    def __init__(self, block: Floats, ranks: tuple[int, ...], modes: list[int]) -> None:
        self._order = order = memory_order(block)
        self._back = np.argsort(order).tolist()
        self._ranks, shape = [ranks[n] for n in order], [ranks[n] for n in order]
        self._steps = []
        # The mode that grows most is the last, so that all before it are small.
        for mode in sorted(modes, key=lambda n: block.shape[n] / ranks[n]):
            axis = order.index(mode)
            self._steps.append(
                (mode, math.prod(shape[:axis]), math.prod(shape[axis + 1 :]))
            )
            shape[axis] = block.shape[mode]
        self._shape = shape

    def model(self, core: Array, factors: Mapping[int, Array]) -> tuple[Array, list[Array]]:
        """It is laid out as the block is. The list has what each factor multiplied."""
        product, stages = np.array(core.transpose(self._order), order="C"), []
        for mode, before, after in self._steps:
            stages.append(product.reshape(before, -1, after))
            product = stack_product(stages[-1], factors[mode])
        return product.reshape(self._shape).transpose(self._back), stages

    def misfit(
        self,
        values: Floats,
        weights: NDArray[Any],
        core: Array,
        factors: Mapping[int, Array],
    ) -> Misfit:
        residual, stages = self.model(core, factors)
        residual -= values
        residual *= weights
        slope, slopes = residual.transpose(self._order), {}
        squares = float(np.vdot(slope, slope))
        for mode, before, after in reversed(self._steps):
            slope = slope.reshape(before, -1, after)
            slopes[mode] = stack_cross(slope, stages.pop())
            slope = stack_product(slope, factors[mode].T)
        return Misfit(squares, slope.reshape(self._ranks).transpose(self._back), slopes)


def tucker_misfit(
    gaps: Gaps, ranks: tuple[int, ...], modes: list[int]
) -> Callable[[Array, Mapping[int, Array]], Misfit]:
    """A function of a core of this shape, and of factors for these modes.

    The weights must be 0 and 1.
    """
    shape, whole = gaps.filled.shape, gaps.filled.in_memory
    if whole is not None and whole.values.size <= blocks.BLOCK:
        parts = gaps.split(whole.values, tuple((0, size) for size in shape))
        return partial(_Products(whole.values, ranks, modes).misfit, *parts)

    def misfit(core: Array, factors: Mapping[int, Array]) -> Misfit:
        shapes = [(), ranks, *((shape[mode], ranks[mode]) for mode in modes)]
        task = partial(_block_misfit, gaps.split, core, {n: factors[n] for n in modes})
        squares, of_core, *others = gaps.total(task, shapes)
        return Misfit(float(squares), of_core, dict(zip(modes, others, strict=True)))

    return misfit


def tucker_model(core: Array, factors: Mapping[int, Array]) -> Model:
    return partial(_block_model, core, dict(factors))


def _block_model(
    core: Array, factors: Mapping[int, Array], block: Floats, box: Box
) -> Array:
    local, place = local_bases(factors, box)
    part = core[slices(place)]
    return _Products(block, part.shape, list(local)).model(part, local)[0]


def _block_misfit(
    split: Split,
    core: Array,
    factors: Mapping[int, Array],
    block: Floats,
    box: Box,
    engine: Engine,
) -> Patches:
    local, place = local_bases(factors, box)
    part = core[slices(place)]
    products = _Products(block, part.shape, list(local))
    found = products.misfit(*split(block, box), part, local)
    patches = {(2 + k, (box[n],)): found.of_factors[n] for k, n in enumerate(factors)}
    return patches | {(0, ()): np.array(found.squared_residual), (1, place): found.of_core}
