"""Tucker near the end of a sweep, as a flat problem with a linear preconditioner.

In the sweep's own singular vectors, what a further sweep would do is to first order a
division of the gradient by the separations of the squared singular values.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from npqn._arrays import Array, Layout
from npqn._solver.problem import Point, Problem
from npqn._tensor.algebra.compress import best_basis
from npqn._tucker.problem import Projected, TuckerProblem
from npqn.kernels._tall import combine, inner

# Added to each separation, as a fraction of the least squared singular value that is kept.
_LEAST_SEPARATION = 0.03
# Beyond this, orthonormalizing by a Cholesky factor would lose too many digits.
_LARGEST_CONDITION = 10


class Separations:
    """The preconditioner of one mode. Directions beyond `vectors` count as empty."""

    def __init__(self, squares: Array, vectors: Array, rank: int) -> None:
        kept = np.zeros(rank)
        kept[: len(squares)] = squares[:rank]
        shifted = kept + _LEAST_SEPARATION * squares[:rank].min(initial=np.inf)
        self._outside = np.ascontiguousarray(vectors[:, rank : len(squares)])
        # A direction that the data leaves open is not moved.
        self._plain = (kept > 0) / shifted
        self._extra = 1 / (shifted - squares[rank:, None]) - self._plain

    def divide(self, gradient: Array) -> Array:
        divided: Array = gradient * self._plain
        if self._extra.size:
            divided += combine(self._outside, self._extra * inner(self._outside, gradient))
        return divided


class _Spanned(NamedTuple):
    point: Point[Projected] | None  # None if a matrix has nearly lost its rank
    normalizers: list[Array]


class Spans(Problem[_Spanned]):
    """The unknowns are matrices that are free to lose their orthonormality.

    A mode without `separations` is no unknown: it gets its best basis at every point.
    """

    def __init__(
        self,
        problem: TuckerProblem,
        bases: Mapping[int, Array],
        separations: Mapping[int, Separations],
    ) -> None:
        self._problem, self._bases, self._separations = problem, bases, separations
        self._layout = Layout(bases[mode].shape for mode in separations)
        self.start = self._layout.pack([bases[mode] for mode in separations])

    def evaluate(self, x: Array) -> tuple[float, _Spanned]:
        problem, bases, normalizers = self._problem, dict(self._bases), []
        for mode, matrix in zip(self._separations, self._layout.unpack(x), strict=True):
            factor, failed = lapack.dpotrf(inner(matrix, matrix))
            normalizers.append(lapack.dtrtri(factor)[0])
            condition = np.abs(normalizers[-1]).max() * factor.diagonal().max()
            if failed or not condition < _LARGEST_CONDITION:
                return np.inf, _Spanned(None, [])
            bases[mode] = combine(matrix, normalizers[-1])
        for mode in bases.keys() - self._separations.keys():
            others = {n: basis for n, basis in bases.items() if n != mode}
            bases[mode] = best_basis(problem.data.tensor.project(others), mode, bases[mode])
        point = Point(problem, problem.pack(bases))
        return point.objective, _Spanned(point, normalizers)

    @staticmethod
    def placed(point: Point[_Spanned]) -> Point[Projected]:
        assert point.work.point is not None
        return point.work.point

    def gradient(self, point: Point[_Spanned]) -> Array:
        slopes = self._problem.unpack(self.placed(point).gradient)
        pairs = zip(self._separations, point.work.normalizers, strict=True)
        return self._layout.pack([combine(slopes[mode], n.T) for mode, n in pairs])

    def precondition(self, point: Point[_Spanned]) -> Array:
        pairs = zip(
            self._separations.values(), self._layout.unpack(point.gradient), strict=True
        )
        return self._layout.pack(
            [separations.divide(slope) for separations, slope in pairs]
        )

    def sweep(self, point: Point[_Spanned]) -> Array:
        return point.x - point.preconditioned

    def present(self, x: Array) -> list[Array]:
        return self._layout.unpack(x.copy())

    def stationarity(self, point: Point[_Spanned]) -> float:
        return self._problem.stationarity(self.placed(point))

    def rounding(self, point: Point[_Spanned]) -> float:
        return self._problem.rounding(self.placed(point))
