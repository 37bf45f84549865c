"""A sweep of HOOI that finds more singular vectors than it needs, and keeps them."""

from typing import cast

import numpy as np

from npqn._core.arrays import Array
from npqn._models.tucker.auto.spans import separations
from npqn._models.tucker.problem import Projected, TuckerProblem
from npqn._solver.problem import Point
from npqn._tensor.algebra.compress import replaced
from npqn._tensor.costs import affordable

# Singular vectors that a sweep finds, as a multiple of the rank.
_WIDTH = 3
# A mode is confined to them if that makes it this many times shorter.
_SHRINKAGE = 2.5


def _confined_width(squares: Array, size: int, rank: int) -> int | None:
    """How many singular vectors to confine a mode to, if that pays."""
    if len(squares) < _WIDTH * rank:
        return None
    # Those on a final plateau, such as noise makes, are no better than those left out.
    width = max(2 * rank, int(np.count_nonzero(squares > 2 * squares[-1])))
    return width if _SHRINKAGE * width <= size else None


class Sweep:
    """Its `core` is the data projected on the singular vectors of the `confined` modes.

    The new `bases`, and their `separations`, are in the coordinates of that.
    """

    def __init__(self, point: Point[Projected], confining: bool) -> None:
        problem = cast(TuckerProblem, point.problem)
        tensor, projections, spectra = problem.data.tensor, point.work.projections, {}
        for mode in problem.sweep_modes:
            basis = projections.bases[mode]
            squares, leading = projections.but(mode).spectrum(mode, _WIDTH * basis.shape[1])
            spectra[mode] = squares, leading(len(squares))
            projections = projections.updated(mode, replaced(basis, spectra[mode][1]))

        self.bases, self.separations = dict(projections.bases), {}
        found = {n: _confined_width(spectra[n][0], *self.bases[n].shape) for n in spectra}
        widths = {mode: width for mode, width in found.items() if width}
        if not (confining and affordable(tensor, widths)):
            widths = {}
        self.confined = {n: spectra[n][1][:, :width] for n, width in widths.items()}
        self.core = tensor.project(self.confined) if widths else tensor
        for mode, (squares, vectors) in spectra.items():
            rank = self.bases[mode].shape[1]
            if width := widths.get(mode):
                squares, vectors = squares[:width], np.eye(width)
                self.bases[mode] = np.eye(width, rank)
            self.separations[mode] = separations(squares, vectors, rank)
