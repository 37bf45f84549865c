"""Tucker near the end of a sweep, as a flat problem with a linear preconditioner.

In the sweep's own singular vectors, what a further sweep would do is to first order a
division of the gradient by the separations of the squared singular values.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from npqn._core.arrays import Array
from npqn._models.tucker.auto.slopes import Bases, slopes_for
from npqn._solver.problem import Point, Problem
from npqn._tensor.protocol import InMemory
from npqn.kernels._serial import Frames

# Added to each separation, as a fraction of the least squared singular value that is kept.
_LEAST_SEPARATION = 0.03
# Beyond this, orthonormalizing by a Cholesky factor would lose too many digits.
_LARGEST_CONDITION = 10


class Separations(NamedTuple):
    """The preconditioner of one mode: G times `plain`, and V (`extra` * V'G)."""

    plain: Array
    outside: Array  # V'
    extra: Array  # transposed


def separations(squares: Array, vectors: Array, rank: int) -> Separations:
    """Directions beyond `vectors` count as empty."""
    kept = np.zeros(rank)
    kept[: len(squares)] = squares[:rank]
    shifted = kept + _LEAST_SEPARATION * squares[:rank].min(initial=np.inf)
    plain = (kept > 0) / shifted  # a direction that the data leaves open is not moved
    extra = 1 / (shifted[:, None] - squares[rank:]) - plain[:, None]
    return Separations(plain, vectors[:, rank : len(squares)].T.copy(), extra)


class _Spanned(NamedTuple):
    bases: Array
    core: InMemory
    tangent: Array  # the gradient by the bases
    gradient: Array


class Spans(Problem[Any]):
    """The unknowns are matrices that are free to lose their orthonormality."""

    def __init__(self, bases: Bases, separations: Mapping[int, Separations]) -> None:
        self._bases, self._problem, self._layout = bases, bases.problem, bases.layout
        self._separations = [separations[mode] for mode in bases.ranks]
        self._frames, self._slopes = Frames(bases.layout.shapes), slopes_for(bases)

    def evaluate(self, x: Array) -> tuple[float, _Spanned | None]:
        if (found := self._frames.orthonormal(x, _LARGEST_CONDITION)) is None:
            return np.inf, None
        core, slopes = self._slopes(found[0])
        work = _Spanned(found[0], core, *self._frames.gradients(*found, slopes))
        return -0.5 * core.squared_norm, work

    def placed(self, point: Point[_Spanned]) -> dict[int, Array]:
        return self._bases.completed(point.work.bases)

    def gradient(self, point: Point[_Spanned]) -> Array:
        return point.work.gradient

    def precondition(self, point: Point[_Spanned]) -> Array:
        return self._frames.divided(point.gradient, self._separations)

    def sweep(self, point: Point[_Spanned]) -> Array:
        return point.x - point.preconditioned

    def present(self, x: Array) -> list[Array]:
        return self._layout.unpack(x.copy())

    def stationarity(self, point: Point[_Spanned]) -> float:
        work = point.work
        return self._problem.measure(point, work.tangent, self._bases.unpack, work.core)

    def rounding(self, point: Point[Any]) -> float:
        return self._problem.rounding(point)
