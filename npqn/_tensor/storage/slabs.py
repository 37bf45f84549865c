"""Slices that are contracted and projected in one read, from memory or block by block."""

import functools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from npqn._core.arrays import Array, Floats
from npqn._tensor.protocol import InMemory
from npqn._tensor.storage.blocks import Box, Patches, Task, slices
from npqn.kernels import _dense, khatri_rao
from npqn.kernels._parallel import mix_rows, project_slabs
from npqn.kernels._runtime import Engine

_Hold: TypeAlias = Callable[[Floats], InMemory]

# A stack has three times the rank for its slices. It may be this share of the data.
_LARGEST_STACK = 1 / 3


def roomy(length: int, rank: int) -> bool:
    return 3 * rank <= _LARGEST_STACK * length


class BlockSlabs:
    """`Slabs` of data whose passes are made by `run`.

    Blocks that are worked on `in_turn`, in this process, add straight to the stack.
    """

    def __init__(
        self,
        run: Callable[[Task], Patches],
        shape: tuple[int, ...],
        modes: Sequence[int],
        in_turn: bool,
        holding: _Hold,
        engine: Engine,
    ) -> None:
        """`modes` is the sliced one, and then the others from slowest to fastest."""
        self.mode, self.size = modes[0], math.prod(shape) // shape[modes[0]]
        self._run, self._shape, self._modes = run, shape, list(modes)
        self._in_turn, self._holding, self._engine = in_turn, holding, engine

    def project(self, basis: Array, stack: Array) -> None:
        self._pass(_Work(self._modes, basis, None), stack)

    def project_on_gradient(
        self, factors: Sequence[Array], offset: Array, stack: Array
    ) -> Array:
        others = [factors[mode] for mode in self._modes[1:]]
        return self._pass(_Work(self._modes, offset, others), stack)

    def _pass(self, work: "_Work", stack: Array) -> Array:
        patches = self._run(partial(work.add_to, stack if self._in_turn else None))
        if not self._in_turn:
            stack += patches.pop((1, ()))
        return np.vstack([patches[key] for key in sorted(patches)])

    def mix(self, stack: Array, mixing: Array) -> None:
        mix_rows(stack, np.ascontiguousarray(mixing), *self._engine)

    def folded(self, stack: Array) -> InMemory:
        stored = stack.reshape(-1, *(self._shape[mode] for mode in self._modes[1:]))
        return self._holding(stored.transpose(np.argsort(self._modes)))


class _Work:
    """That on one block. It is plain data, so that a cluster can be sent it."""

    def __init__(
        self, modes: list[int], weights: Array, others: list[Array] | None
    ) -> None:
        self._modes, self._weights, self._others = modes, weights, others

    @functools.cached_property
    def _product(self) -> Array | None:
        if self._others is None:
            return None
        return np.ascontiguousarray(khatri_rao(self._others).T)

    def add_to(
        self, stack: Array | None, block: Floats, box: Box, engine: Engine
    ) -> Patches:
        mode, *others = self._modes
        columns = _dense.memory_order(block) == [*others, mode]
        stored = np.ascontiguousarray(
            block.transpose([*others, mode] if columns else self._modes)
        )
        count = block.shape[mode]
        matrix = stored.reshape((-1, count) if columns else (count, -1))
        weights = self._weights[slices(box)[mode]].T.copy()
        out = np.zeros((len(weights), block.size // count)) if stack is None else stack
        project_slabs(matrix, columns, weights, self._product, out, *engine)
        return {(0, (box[mode],)): weights.T} | ({(1, ()): out} if stack is None else {})
