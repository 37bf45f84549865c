"""The method "auto" for Tucker: L-BFGS, preconditioned by a linearized HOOI.

HOOI's eigenproblems and the geodesics cost several times as much as a gradient. So an
outer step makes one true sweep, and L-BFGS goes on from there with gradients alone. In
the sweep's own singular vectors, what a further sweep would do is to first order a
division of the gradient by the gaps between squared singular values. A mode that is
long beside its rank is meanwhile confined to its leading singular vectors.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.linalg import lapack

from npqn._arrays import Array
from npqn._solver.loop import solve
from npqn._solver.methods import MONOTONE_LBFGS, Method
from npqn._solver.methods.base import Stepper
from npqn._solver.problem import Point, Problem
from npqn._solver.stopping import Limits
from npqn._tucker.problem import Projected, TuckerProblem
from npqn.kernels._tall import combine, completed, inner

# The history is as large as the factors, and a longer one saves no iterations.
_INNER_METHOD = dataclasses.replace(MONOTONE_LBFGS, memory=5)
# The gaps go stale as the point moves.
_INNER_ITERATIONS = 25
# Singular vectors that a sweep finds, as a multiple of the rank.
_WIDTH = 3
# A mode is confined to them if that makes it this many times shorter,
_SHRINKAGE = 2.5
# and its core is then a local model, whose stationarity is cut by no more than this.
_REDUCTION = 0.01
# Added to each gap, as a fraction of the least squared singular value that is kept.
_LEAST_GAP = 0.03
# Beyond this, orthonormalizing by a Cholesky factor would lose too many digits.
_LARGEST_NORMALIZER = 10


class _Gaps:
    """The preconditioner of one mode. Directions beyond `vectors` count as empty."""

    def __init__(self, squares: Array, vectors: Array, rank: int) -> None:
        kept = np.zeros(rank)
        kept[: len(squares)] = squares[:rank]
        shifted = kept + _LEAST_GAP * squares[:rank].min(initial=np.inf)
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


class _Spans(Problem[_Spanned]):
    """Tucker over matrices that are free to lose their orthonormality."""

    def __init__(self, problem: TuckerProblem, gaps: list[_Gaps]) -> None:
        self._problem, self._layout, self._gaps = problem, problem.layout, gaps

    def evaluate(self, x: Array) -> tuple[float, _Spanned]:
        bases, normalizers = [], []
        for matrix in self._layout.unpack(x):
            gram = inner(matrix, matrix)
            factor, failed = lapack.dpotrf(gram)
            normalizers.append(lapack.dtrtri(factor)[0])
            condition = np.abs(normalizers[-1]).max() * factor.diagonal().max()
            if failed or not condition < _LARGEST_NORMALIZER:
                return np.inf, _Spanned(None, [])
            bases.append(combine(matrix, normalizers[-1]))
        point = Point(self._problem, self._layout.pack(bases))
        return point.objective, _Spanned(point, normalizers)

    @staticmethod
    def placed(point: Point[_Spanned]) -> Point[Projected]:
        assert point.work.point is not None
        return point.work.point

    def gradient(self, point: Point[_Spanned]) -> Array:
        slopes = self._layout.unpack(self.placed(point).gradient)
        pairs = zip(slopes, point.work.normalizers, strict=True)
        return self._layout.pack([combine(slope, n.T) for slope, n in pairs])

    def precondition(self, point: Point[_Spanned]) -> Array:
        pairs = zip(self._gaps, self._layout.unpack(point.gradient), strict=True)
        return self._layout.pack([gaps.divide(slope) for gaps, slope in pairs])

    def sweep(self, point: Point[_Spanned]) -> Array:
        return point.x - point.preconditioned

    def present(self, x: Array) -> list[Array]:
        return self._layout.unpack(x.copy())

    def stationarity(self, point: Point[_Spanned]) -> float:
        return self._problem.stationarity(self.placed(point))

    def rounding(self, point: Point[_Spanned]) -> float:
        return self._problem.rounding(self.placed(point))


def _confined_width(squares: Array, size: int, rank: int) -> int | None:
    """How many singular vectors to confine a mode to, if that pays."""
    if len(squares) < _WIDTH * rank:
        return None
    # Those on a final plateau, such as noise makes, are no better than those left out.
    width = max(2 * rank, int(np.count_nonzero(squares > 2 * squares[-1])))
    return width if _SHRINKAGE * width <= size else None


def _swept(
    point: Point[Projected],
) -> tuple[dict[int, Array], dict[int, tuple[Array, Array]]]:
    """The bases after a sweep, and the squares and vectors that it found for each mode."""
    problem = cast(TuckerProblem, point.problem)
    projections, spectra = point.work.projections, {}
    for mode in problem.sweep_modes:
        rank = problem.sizes.solved[mode]
        squares, vectors = projections.but(mode).spectrum(mode, _WIDTH * rank)
        spectra[mode] = squares, vectors(len(squares))
        basis = completed(spectra[mode][1][:, :rank], rank, projections.bases[mode])
        projections = projections.updated(mode, basis)
    return dict(projections.bases), spectra


@dataclass(frozen=True)
class Linearized(Method):
    limits: Limits

    def _start(self, point: Point[Any]) -> Stepper:
        return self

    def advance(self, point: Point[Projected], iteration: int) -> Point[Projected]:
        problem = cast(TuckerProblem, point.problem)
        start, spectra = _swept(point)
        confined, gaps = {}, []
        for mode, (squares, vectors) in spectra.items():
            size, rank = start[mode].shape
            if width := _confined_width(squares, size, rank):
                confined[mode], start[mode] = vectors[:, :width], np.eye(width, rank)
                squares, vectors = squares[:width], np.eye(width)
            gaps.append(_Gaps(squares, vectors, rank))

        core = cast(TuckerProblem, problem.compressed(confined))
        spans = _Spans(core, gaps)
        enough = _REDUCTION * problem.stationarity(point) if confined else 0
        limits = self.limits.inner(enough, _INNER_ITERATIONS)
        run = solve(Point(spans, core.pack(start)), _INNER_METHOD, limits)
        end = problem.lifted(core.unpack(spans.placed(run.point).x), confined)
        return Point(problem, problem.space.nearest(end))
