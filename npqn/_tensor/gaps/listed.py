"""Sparse data of which all entries that are not listed are missing."""

from collections.abc import Sequence

import numpy as np

from npqn._core.arrays import Array, Indices
from npqn._tensor.algebra.models import cp_entries
from npqn._tensor.gaps.base import Gaps
from npqn._tensor.gaps.pattern import Pattern
from npqn._tensor.protocol import Tensor
from npqn._tensor.storage.blocks import Patches, Task
from npqn._tensor.storage.sparse import SparseTensor
from npqn.kernels._runtime import Engine


class _NoBlocks:
    kind, in_turn = "listed", True

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, self.pieces = shape, (1,) * len(shape)
        self.order: Sequence[int] = range(len(shape))

    def sum(self, task: Task, whole: int | None = None) -> Patches:
        raise ValueError(
            "mask='listed' is only for CP: give this an array with NaN in its gaps"
        )


class ListedGaps(Gaps):
    """Everything takes time and memory in proportion to the entries."""

    sparse = True
    filled: SparseTensor

    def __init__(
        self,
        coordinates: Sequence[Indices],
        values: Array,
        shape: tuple[int, ...],
        engine: Engine,
    ) -> None:
        counts = [
            np.bincount(a, minlength=n).astype(np.float64)
            for a, n in zip(coordinates, shape, strict=True)
        ]
        pattern = Pattern.plain(shape)
        super().__init__(
            _NoBlocks(shape), lambda block, _: (block, block), counts, pattern, engine
        )
        self.coordinates, self.values = coordinates, values
        self.filled = self.weighted = self.listing(values)

    def listing(self, values: Array) -> SparseTensor:
        """The tensor with other values at the same places."""
        return SparseTensor(self.coordinates, values, self._blocks.shape, self.engine)

    @property
    def _listed(self) -> bool:
        return False  # as the scattered gaps would be

    def _every_weight(self) -> Tensor:
        return self.listing(np.ones(len(self.values)))

    def stand_in(self) -> Tensor:
        return self.listing(self.values / self.present)

    def cp_distance(self, factors: Sequence[Array]) -> float:
        misses = cp_entries(factors, self.coordinates) - self.values
        return float(misses @ misses)
