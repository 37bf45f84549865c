"""L-BFGS for Tucker, preconditioned by a linearized HOOI.

HOOI's eigenproblems and the geodesics cost several times as much as a gradient. So an
outer step makes one true sweep, and L-BFGS goes on from there with gradients alone. A
mode that is long beside its rank is meanwhile confined to its leading singular vectors.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from npqn._arrays import Array
from npqn._solver.loop import solve
from npqn._solver.methods import MONOTONE_LBFGS, Method
from npqn._solver.methods.base import Stepper
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn._tensor.algebra.compress import affordable
from npqn._tucker.auto.spans import Separations, Spans
from npqn._tucker.problem import Projected, TuckerProblem
from npqn._tucker.sizes import Sizes

# The history is as large as the factors, and a longer one saves no iterations.
_INNER_METHOD = dataclasses.replace(MONOTONE_LBFGS, memory=5)
# The separations go stale as the point moves.
_INNER_ITERATIONS = 50
# Singular vectors that a sweep finds, as a multiple of the rank.
_WIDTH = 3
# A mode is confined to them if that makes it this many times shorter,
_SHRINKAGE = 2.5
# and its core is then a local model, whose stationarity is cut by no more than this.
_REDUCTION = 0.02
# A mode is eliminated if its eigenproblem is at most this many times its rank.
_ELIMINABLE = 3


def _confined_width(squares: Array, size: int, rank: int) -> int | None:
    """How many singular vectors to confine a mode to, if that pays."""
    if len(squares) < _WIDTH * rank:
        return None
    # Those on a final plateau, such as noise makes, are no better than those left out.
    width = max(2 * rank, int(np.count_nonzero(squares > 2 * squares[-1])))
    return width if _SHRINKAGE * width <= size else None


def _widths(problem: TuckerProblem, squares: dict[int, Array]) -> dict[int, int]:
    """Those of the modes that are confined."""
    shape, ranks = problem.sizes.shape, problem.sizes.solved
    found = {n: _confined_width(squares[n], shape[n], ranks[n]) for n in squares}
    widths = {mode: width for mode, width in found.items() if width}
    return widths if affordable(problem.data.tensor, widths) else {}


def _eliminable(sizes: Sizes) -> int | None:
    """A mode that is cheaper to solve for at every point than to iterate on."""
    entries = math.prod(sizes.solved.get(n, size) for n, size in enumerate(sizes.shape))
    for mode, rank in sizes.solved.items():
        if entries // rank <= min(_ELIMINABLE * rank, sizes.shape[mode] // 2):
            return mode if len(sizes.solved) > 1 else None
    return None


@dataclass(frozen=True)
class Linearized(Method):
    limits: Limits

    def _start(self, point: Point[Any]) -> Stepper:
        return self

    def advance(self, point: Point[Projected], iteration: int) -> Point[Projected]:
        problem = cast(TuckerProblem, point.problem)
        projections, spectra = problem.swept(point, _WIDTH)
        start = dict(projections.bases)
        widths = _widths(problem, {mode: squares for mode, (squares, _) in spectra.items()})
        confined, separations = {}, {}
        for mode, (squares, vectors) in spectra.items():
            rank = start[mode].shape[1]
            if width := widths.get(mode):
                confined[mode], start[mode] = vectors[:, :width], np.eye(width, rank)
                squares, vectors = squares[:width], np.eye(width)
            separations[mode] = Separations(squares, vectors, rank)

        core = problem.on(problem.data.projected(confined))
        if (eliminated := _eliminable(core.sizes)) is not None:
            del separations[eliminated]
        spans = Spans(core, start, separations)
        enough = _REDUCTION * problem.stationarity(point) if confined else 0
        limits = self.limits.inner(enough, _INNER_ITERATIONS)
        run = solve(Point(spans, spans.start), _INNER_METHOD, limits)
        end = problem.lifted(core.unpack(spans.placed(run.point).x), confined)
        return Point(problem, problem.space.nearest(end))
