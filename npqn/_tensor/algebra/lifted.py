"""Contractions of a core times orthonormal bases, at about the cost of the core's own."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from npqn._arrays import Array, factor_layout
from npqn._tensor.algebra.models import cp_squared_norm
from npqn._tensor.protocol import Tensor


class LiftedContractor:
    """A `Contractor` that projects the factors, and lifts what the core makes of them."""

    def __init__(self, core: Tensor, bases: Mapping[int, Array], rank: int) -> None:
        self.shape = tuple(
            len(bases[n]) if n in bases else size for n, size in enumerate(core.shape)
        )
        self._inner = core.contractor(rank)
        self._bases = [bases.get(mode) for mode in range(len(self.shape))]
        self._long = factor_layout(self.shape, rank)
        self._short = factor_layout(core.shape, rank)

    def _project(self, factors: Array, mode: int, out: Array) -> None:
        basis, factor = self._bases[mode], self._long.view(factors, mode)
        self._short.view(out, mode)[...] = factor if basis is None else basis.T @ factor

    def _lift(self, mttkrps: Array, mode: int, out: Array) -> None:
        basis, mttkrp = self._bases[mode], self._short.view(mttkrps, mode)
        self._long.view(out, mode)[...] = mttkrp if basis is None else basis @ mttkrp

    def _projected(self, factors: Array) -> Array:
        short = np.empty(self._short.size)
        for mode in range(len(self.shape)):
            self._project(factors, mode, short)
        return short

    def contract(self, factors: Array) -> tuple[Array, Any]:
        short = self._projected(factors)
        products, partials = self._inner.contract(short)
        mttkrps = np.empty(self._long.size)
        for mode in range(len(self.shape)):
            self._lift(products, mode, mttkrps)
        return mttkrps, (short, products, partials)

    def alternate(
        self, factors: Array, mttkrps: Array, partials: Any, modes: tuple[int, ...]
    ) -> Iterator[int]:
        short, products = partials[0].copy(), partials[1].copy()
        for mode in self._inner.alternate(short, products, partials[2], modes):
            self._lift(products, mode, mttkrps)
            yield mode
            self._project(factors, mode, short)

    def squared_distance(self, factors: Array) -> float:
        short = self._projected(factors)
        whole = cp_squared_norm(self._long.unpack(factors))
        outside = whole - cp_squared_norm(self._short.unpack(short))
        return self._inner.squared_distance(short) + max(outside, 0)
