"""The start "auto" where a race would cost too much: one model under a falling ridge.

A strong ridge keeps components from cancelling, and so keeps the run out of swamps. At
equal work that gives a lower error than no ridge does.
"""

import dataclasses
import math

import numpy as np

from npqn._core.arrays import Array
from npqn._core.context import current
from npqn._models.cp.auto.choice import direct
from npqn._models.cp.auto.compression import Compression, rough_size
from npqn._models.cp.auto.projection import projection
from npqn._models.cp.light_ridge import ridge_of_share
from npqn._models.cp.model import balanced
from npqn._models.cp.problem import CPProblem, cp_problem
from npqn._models.cp.starts import data_norm, random_starts, workable
from npqn._solver.loop import solve
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn._tensor.algebra.spectrum import GRAM_RANGE
from npqn._tensor.costs import passes_are_cheap, projections_are_cheap
from npqn._tensor.data import Data
from npqn._tensor.protocol import Spectrum, Tensor
from npqn.kernels._serial import Contracted

# Each stage's penalty as a share of the loss, and its iterations.
_STAGES = (1, 10), (0.25, 15), (0.06, 20), (0.016, 30), (0.004, 30)
# A stage is left out if its share, times the squared relative error, exceeds this: its
# ridge would take too much off every weight.
_HARSHEST = 0.1
# Components that cannot cancel need no ridge to bound them. They go on without one for so
# many iterations, if the compression is so many times smaller than the data.
_UNBOUND, _SAVING = 500, 8
_TOL = 1e-4
# A compression may lose this share of the least squared residual that the rank allows.
_LOSS = 0.15
# A mode is cut if at most this share of it is left.
_WORTH_CUTTING = 0.75
# The whole spectrum is found of a mode up to so many times as long as what is wanted.
_LONG = 4
# A component with this fraction of the largest weight has been lost to the ridge.
_LOST = 1e-6


def falling_ridge_start(problem: CPProblem, compression: Compression) -> Array:
    """Return a start, after most of its iterations on a compression if there is one."""
    if (found := _compressed(problem, compression)) is None:
        return _fallen(problem, next(random_starts(problem)), _STAGES)
    small = projection(problem, *found)
    x = _fallen(small.problem, next(random_starts(small.problem)), _STAGES)
    if problem.data.gaps:  # which the compression has only filled roughly
        return _fallen(problem, small.to_full(x), _STAGES[-2:])
    if len(problem.constraints.nonnegative) == len(problem.modes):
        saving = math.prod(problem.data.tensor.shape) / math.prod(found[0].tensor.shape)
        if saving >= _SAVING:
            x = _solved(small.problem, x, _UNBOUND).x
    return small.to_full(x)


def _solved(problem: CPProblem, x: Array, iterations: int) -> Point[Contracted]:
    return solve(Point(problem, x), direct(problem), Limits(_TOL, iterations)).point


def _fallen(problem: CPProblem, x: Array, stages: tuple[tuple[float, int], ...]) -> Array:
    # In the unit of the user's data, the ridge might overflow.
    data = dataclasses.replace(problem.data, scale=1.0)
    levels = {
        n: level / problem.data.scale for n, level in problem.constraints.levels.items()
    }
    point = Point(problem, Point(problem, x).swept)
    for share, iterations in stages:
        squared = problem.squared_residual(point)
        if current().expired or not squared > 0:
            break
        if share * squared > _HARSHEST * problem.squared_norm:
            continue
        sizes = data_norm(problem), problem.rank, len(problem.modes)
        ridge = max(ridge_of_share(share, squared / 2, *sizes), problem.ridge)
        constraints = dataclasses.replace(problem.constraints, ridge=ridge, levels=levels)
        stage = cp_problem(
            data, problem.rank, problem.sweep_kind, constraints, problem._lifts
        )
        point = _solved(stage, point.x, iterations)
        weights, units = stage.components(point.x)
        if (lost := weights <= _LOST * weights.max()).any():
            anew = workable(stage, stage.layout.pack(balanced(weights * ~lost, units)))
            point = Point(problem, Point(problem, anew).swept)
    return point.x


def _spectrum(tensor: Tensor, mode: int, most: int) -> Spectrum:
    """Return a mode's leading directions, down to those that a Gram matrix resolves."""
    if tensor.shape[mode] > _LONG * most:
        return tensor.spectrum(mode, most)
    squares, vectors = tensor.spectrum(mode, floor=tensor.squared_norm)
    return Spectrum(squares[squares > GRAM_RANGE * squares.max(initial=0)][:most], vectors)


def _compressed(
    problem: CPProblem, compression: Compression
) -> tuple[Data, dict[int, Array]] | None:
    """Return a core and its bases: each mode's leading directions, as few as will do."""
    data, rank = problem.data, problem.rank
    if not projections_are_cheap(data.tensor):
        return None
    if not passes_are_cheap(data.tensor):
        rough = compression.rough(rank)
        return rough and (rough.core, rough.bases)
    tensor, bases = data.complete(), {}
    spectra = [_spectrum(tensor, n, rough_size(rank)) for n in problem.modes]
    tails = [tensor.squared_norm - np.cumsum(each.squares) for each in spectra]
    least = max((tail[rank - 1] for tail in tails if len(tail) >= rank), default=0)
    for mode, (tail, spectrum) in enumerate(zip(tails, spectra, strict=True)):
        size = min(1 + int(np.count_nonzero(tail > _LOSS * least)), len(tail))
        if 0 < size <= _WORTH_CUTTING * tensor.shape[mode]:
            bases[mode] = spectrum.vectors(size)
    return (
        (Data(tensor.project(bases), tensor.squared_norm, data.scale), bases)
        if bases
        else None
    )
