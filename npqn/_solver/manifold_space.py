"""A product of manifolds as the solver's space."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from npqn._core.arrays import Array, Layout
from npqn._solver.space import Curve, Space
from npqn.manifolds import _Manifold


class ManifoldSpace(Space):
    """Each array of the layout lies on its own manifold."""

    def __init__(self, manifolds: Sequence[_Manifold], layout: Layout) -> None:
        self.manifolds, self.layout = manifolds, layout

    def parts(self, *vectors: Array) -> Iterator[tuple[Any, ...]]:
        return zip(self.manifolds, *map(self.layout.unpack, vectors), strict=True)

    def curve(self, origin: Array, direction: Array) -> Curve:
        return _Geodesics(self, origin, direction)

    def away(self, origin: Array, other: Array) -> Array:
        if not np.isfinite(other).all():
            return other
        towards = self.layout.pack([m._log(x, y) for m, x, y in self.parts(origin, other)])
        return np.negative(towards, out=towards)

    def project(self, origin: Array, vector: Array) -> Array:
        return self.layout.pack(
            [m._project(x, v) for m, x, v in self.parts(origin, vector)]
        )

    def nearest(self, vector: Array) -> Array:
        if not np.isfinite(vector).all():
            return vector
        return self.layout.pack([m._nearest(x) for m, x in self.parts(vector)])


class _Geodesics(Curve):
    """The direction is projected first: one mixed from old tangents is not tangent."""

    def __init__(self, space: ManifoldSpace, origin: Array, direction: Array) -> None:
        self._layout = space.layout
        self._parts = [m._geodesic(x, v) for m, x, v in space.parts(origin, direction)]
        super().__init__(
            origin, self._layout.pack([part.direction for part in self._parts])
        )

    def at(self, step: float) -> Array:
        return self._layout.pack([part.at(step) for part in self._parts])

    def velocity(self, step: float) -> Array:
        return self._layout.pack([part.velocity(step) for part in self._parts])

    def transport(self, step: float, tangent: Array) -> Array:
        pairs = zip(self._parts, self._layout.unpack(tangent), strict=True)
        return self._layout.pack([part.transport(step, w) for part, w in pairs])
