"""Contractions of a core times some bases, at about the cost of the core's own."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from npqn._core.arrays import Array, factor_layout
from npqn._tensor.algebra.models import cp_squared_norm
from npqn._tensor.protocol import Tensor
from npqn.kernels._serial import Lifts

_ALL = -1


class LiftedContractor:
    """A `Contractor` that projects the factors, and lifts what the core makes of them."""

    def __init__(self, core: Tensor, bases: Mapping[int, Array], rank: int) -> None:
        self.shape = tuple(
            len(bases[n]) if n in bases else size for n, size in enumerate(core.shape)
        )
        self._inner = core.contractor(rank)
        self._lifts = Lifts(core.shape, bases, rank)
        self._long = factor_layout(self.shape, rank)
        self._short = factor_layout(core.shape, rank)

    def _projected(self, factors: Array) -> Array:
        short = np.empty(self._short.size)
        self._lifts.project(factors, _ALL, short)
        return short

    def contract(self, factors: Array) -> tuple[Array, Any]:
        short = self._projected(factors)
        products, partials = self._inner.contract(short)
        mttkrps = np.empty(self._long.size)
        self._lifts.lift(products, _ALL, mttkrps)
        return mttkrps, (short, products, partials)

    def alternate(
        self, factors: Array, mttkrps: Array, partials: Any, modes: tuple[int, ...]
    ) -> Iterator[int]:
        short, products = partials[0].copy(), partials[1].copy()
        for mode in self._inner.alternate(short, products, partials[2], modes):
            self._lifts.lift(products, mode, mttkrps)
            yield mode
            self._lifts.project(factors, mode, short)

    def squared_distance(self, factors: Array) -> float:
        """Only for orthonormal bases."""
        short = self._projected(factors)
        whole = cp_squared_norm(self._long.unpack(factors))
        outside = whole - cp_squared_norm(self._short.unpack(short))
        return self._inner.squared_distance(short) + max(outside, 0)
