"""Missing and weighted entries of data in memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._arrays import Floats
from npqn._tensor.gaps.base import Both, Gaps, WeightedContractor, slice_counts
from npqn._tensor.protocol import Contractor, Tensor
from npqn._tensor.storage.blocks import Box, Streamed, slices
from npqn._tensor.storage.dense import DenseTensor
from npqn._tensor.storage.sparse import SparseTensor
from npqn.kernels._dense import readable

# Up to this fraction, a list of the missing entries is cheaper than all the weights.
_FEW_MISSING = 0.12


class DenseGaps(Gaps):
    def __init__(
        self, tensor: DenseTensor, observed: NDArray[np.bool_], weights: NDArray[Any] | None
    ) -> None:
        values, engine = tensor.values, tensor.engine
        each = observed if weights is None else np.multiply(observed, weights, dtype=float)

        def split(block: Floats, box: Box) -> tuple[Floats, NDArray[Any]]:
            return block, each[slices(box)]

        super().__init__(Streamed(values, engine), split, slice_counts(observed), engine)
        self.unweighted_squares = tensor.squared_norm
        if weights is None:
            self.weighted, self.observed = tensor, observed
            self.complement = 1 - self.present <= _FEW_MISSING
        else:
            self.weighted = DenseTensor(readable(values * each), engine)
            self.mean_weight = float(each.mean())
        if self.complement:
            missing = np.nonzero(~observed)
            ones = np.ones(len(missing[0]))
            self.weights = SparseTensor(missing, ones, tensor.shape, engine)
        else:
            self.weights = DenseTensor(readable(each), engine)

    def contractor(self, ranks: tuple[int, int]) -> WeightedContractor:
        return _InStep(
            self.weighted.contractor(ranks[0]), self.weights.contractor(ranks[1])
        )

    def stand_in(self) -> Tensor:
        return self.around(self.outline().factors).project({})


class _InStep:
    def __init__(self, of_values: Contractor, of_weights: Contractor) -> None:
        self._of_values, self._of_weights = of_values, of_weights

    def contract(self, factors: Both) -> tuple[Both, Any]:
        first, of_values = self._of_values.contract(factors[0])
        second, of_weights = self._of_weights.contract(factors[1])
        return (first, second), (of_values, of_weights)

    def alternate(
        self, factors: Both, mttkrps: Both, partials: Any, modes: tuple[int, ...]
    ) -> Iterator[int]:
        first = self._of_values.alternate(factors[0], mttkrps[0], partials[0], modes)
        second = self._of_weights.alternate(factors[1], mttkrps[1], partials[1], modes)
        return (mode for mode, _ in zip(first, second, strict=True))
