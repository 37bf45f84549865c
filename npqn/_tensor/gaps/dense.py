"""Missing and weighted entries of data in memory."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Floats
from npqn._tensor.gaps.base import Gaps, cp_model, slice_counts
from npqn._tensor.gaps.pattern import Pattern, best_pattern
from npqn._tensor.protocol import Tensor
from npqn._tensor.storage.blocks import Box, Streamed, slices
from npqn._tensor.storage.dense import DenseTensor, Workspace
from npqn.kernels._dense import readable, slice_products


class DenseGaps(Gaps):
    filled: DenseTensor
    weighted: DenseTensor

    def __init__(
        self,
        filled: DenseTensor,
        observed: NDArray[np.bool_],
        weights: NDArray[Any] | None,
        pattern: Pattern | None = None,
    ) -> None:
        """`weights` broadcasts to the data. The pattern is found, unless it is known."""
        values, engine = filled.values, filled.engine
        each = observed if weights is None else np.multiply(observed, weights, dtype=float)

        def split(block: Floats, box: Box) -> tuple[Floats, NDArray[Any]]:
            return block, each[slices(box)]

        counts = slice_counts(observed)
        if pattern is None:
            fibres = {
                n: np.asarray(observed.any(n, keepdims=True)) for n in range(len(counts))
            }
            distinct = None if weights is None else _without_repeats(weights)
            pattern = best_pattern(fibres, counts, distinct)
        super().__init__(Streamed(values, engine), split, counts, pattern, engine)
        self.filled, self._each = filled, each
        if weights is None:
            self.weighted = filled
        else:
            self.weighted = filled.holding(values * each)
            self.mean_weight = float(each.mean())

    @property
    def squared_norm(self) -> float:
        """Of the data, with its weights."""
        if self.weighted is self.filled:
            return self.filled.squared_norm
        return float(np.sum(self.weighted.values * self.filled.values))

    def slice_squares(self, mode: int) -> Array:
        return slice_products(self.weighted.values, self.filled.values, mode)

    def _every_weight(self) -> Tensor:
        return DenseTensor(readable(self._each), self.engine)

    def stand_in(self) -> Tensor:
        return self.around(cp_model(self.outline().factors)).project({})


def _without_repeats(weights: NDArray[Any]) -> NDArray[Any]:
    """With a length of 1 in each mode along which they are constant."""
    for mode in range(weights.ndim):
        first = weights[(slice(None),) * mode + (slice(1),)]
        if not weights.strides[mode] or (weights == first).all():
            weights = first
    return weights


class Reweighted(DenseGaps):
    """Its owner rewrites `weights` and `weighted` between contractions."""

    def __init__(self, filled: Tensor, observed: NDArray[np.bool_]) -> None:
        filled = cast(DenseTensor, filled.project({}))
        super().__init__(filled, observed, None, Pattern.plain(filled.shape))
        self.weighted = Workspace(np.zeros(filled.shape), filled.engine)

    @property
    def _listed(self) -> bool:
        return False

    def _every_weight(self) -> Tensor:
        return Workspace(np.zeros(self.filled.shape), self.engine)
