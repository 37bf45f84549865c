"""The observed entries of a tensor, for the losses that visit them one by one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from npqn._core.arrays import Array, Indices
from npqn._tensor.algebra.models import cp_array, cp_entries
from npqn._tensor.gaps.listed import ListedGaps
from npqn._tensor.intake import workspace
from npqn._tensor.protocol import Contractor
from npqn.kernels._runtime import running


class Entries(ABC):
    """Their values and any weights are vectors, in one order."""

    values: Array
    weights: Array | float = 1.0

    @abstractmethod
    def model(self, factors: Sequence[Array]) -> Array:
        """Return a CP model's values there."""

    @abstractmethod
    def contracted(self, values: Array, factors: Array, rank: int) -> Array:
        """Return every MTTKRP of the tensor that has other values there, and else zeros."""

    @abstractmethod
    def places(self) -> Sequence[Indices]:
        """Return their indices along each mode."""


class DenseEntries(Entries):
    def __init__(self, values: Array, weights: Array | None) -> None:
        """Both are in C order. A weight of 0 marks a missing entry."""
        self._chosen = slice(None) if weights is None else np.flatnonzero(weights)
        self.values = values.ravel()[self._chosen]
        self.weights = 1.0 if weights is None else weights.ravel()[self._chosen]
        self._buffer = np.zeros(values.shape)
        self._contractors: dict[int, Contractor] = {}

    def model(self, factors: Sequence[Array]) -> Array:
        return cp_array(factors).ravel()[self._chosen]

    def contracted(self, values: Array, factors: Array, rank: int) -> Array:
        if rank not in self._contractors:
            self._contractors[rank] = workspace(self._buffer, running()).contractor(rank)
        self._buffer.ravel()[self._chosen] = values
        return self._contractors[rank].contract(factors)[0]

    def places(self) -> Sequence[Indices]:
        numbers = np.arange(self._buffer.size)[self._chosen]
        return np.unravel_index(numbers, self._buffer.shape)


class ListedEntries(Entries):
    def __init__(self, gaps: ListedGaps) -> None:
        self._gaps, self.values = gaps, gaps.values

    def model(self, factors: Sequence[Array]) -> Array:
        return cp_entries(factors, self._gaps.coordinates)

    def contracted(self, values: Array, factors: Array, rank: int) -> Array:
        return self._gaps.listing(values).contractor(rank).contract(factors)[0]

    def places(self) -> Sequence[Indices]:
        return self._gaps.coordinates
