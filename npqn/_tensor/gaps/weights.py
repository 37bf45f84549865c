"""The weights of a tensor's entries, contracted without an array of the tensor's size."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from npqn._core.arrays import Array, Indices, factor_layout
from npqn._tensor.algebra.lifted import LiftedContractor
from npqn._tensor.gaps.pattern import Pattern
from npqn._tensor.protocol import Contracts, InMemory
from npqn._tensor.storage.dense import DenseTensor
from npqn._tensor.storage.sparse import SparseTensor
from npqn.kernels._dense import readable
from npqn.kernels._runtime import Engine


class PatternWeights:
    """A pattern, less any scattered gaps at some coordinates."""

    def __init__(self, pattern: Pattern, scattered: Indices | None, engine: Engine) -> None:
        self._across = DenseTensor(readable(pattern.across), engine)
        self._along = {mode: slices[:, None] for mode, slices in pattern.along.items()}
        self._scattered = None
        if scattered is not None:
            values = np.broadcast_to(pattern.across, pattern.shape)[tuple(scattered)]
            self._scattered = SparseTensor(list(scattered), values, pattern.shape, engine)

    def contractor(self, rank: int) -> Contracts:
        whole = LiftedContractor(self._across, self._along, rank)
        if self._scattered is None:
            return whole
        spans = factor_layout(whole.shape, rank).spans
        return _Difference(whole, self._scattered.contractor(rank), spans)

    def project(self, bases: Mapping[int, Array]) -> InMemory:
        """In all modes."""
        summed = {mode: slices.T @ bases[mode] for mode, slices in self._along.items()}
        whole = self._across.project({**bases, **summed})
        if self._scattered is None:
            return whole
        return whole.holding(whole.values - self._scattered.project(bases).values)


class _Difference:
    def __init__(
        self, first: LiftedContractor, second: Contracts, spans: list[slice]
    ) -> None:
        self._first, self._second, self._spans = first, second, spans

    def contract(self, factors: Array) -> tuple[Array, Any]:
        mttkrps, of_first = self._first.contract(factors)
        taken, of_second = self._second.contract(factors)
        mttkrps -= taken
        return mttkrps, (of_first, of_second, taken)

    def alternate(
        self, factors: Array, mttkrps: Array, partials: Any, modes: tuple[int, ...]
    ) -> Iterator[int]:
        # A lifted contractor writes even the first mode's MTTKRP anew.
        taken = partials[2].copy()
        first = self._first.alternate(factors, mttkrps, partials[0], modes)
        second = self._second.alternate(factors, taken, partials[1], modes)
        for mode, _ in zip(first, second, strict=True):
            span = self._spans[mode]
            mttkrps[span] -= taken[span]
            yield mode
