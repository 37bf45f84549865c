"""A CP problem on the data's projection on some bases.

An unconstrained mode is solved in the coordinates of its basis. A constraint would be
lost there, so such a mode keeps its own coordinates, and sees only the projected data.
"""

import dataclasses
from collections.abc import Mapping
from typing import cast

import numpy as np

from npqn._core.arrays import Array
from npqn._fitting.reduction import Coordinates, Reduction
from npqn._models.cp.problem import CPProblem, cp_problem
from npqn._solver.problem import Point
from npqn._tensor.algebra.models import cp_array
from npqn._tensor.data import Data
from npqn._tensor.gaps.base import cp_model
from npqn._tensor.gaps.core import core_around, is_exact
from npqn.kernels._serial import Contracted


def projection(
    full: CPProblem, core: Data, bases: Mapping[int, Array], weight: float = 1.0
) -> Reduction[CPProblem]:
    """Return the problem on a core, which is the data projected on these bases."""
    free, gaps = full.constraints.unconstrained(len(full.modes)), full.data.gaps
    lifts = {n: basis for n, basis in bases.items() if n not in free}
    coordinates = {n: _coordinates(full, n, bases[n]) for n in bases if n in free}
    constraints = full.constraints.divided(weight)
    problem = cp_problem(core, full.rank, full.sweep_kind, constraints, lifts)
    exact = not lifts and (gaps is None or is_exact(gaps, bases))
    return Reduction(full, problem, coordinates, exact, weight)


def projection_at(
    point: Point[Contracted], bases: Mapping[int, Array]
) -> Reduction[CPProblem]:
    """Return one with the full gradient at a point, if the bases hold it and the point."""
    full = cast(CPProblem, point.problem)
    core, weight = _core(full, point, bases)
    return projection(full, core, bases, weight)


def _coordinates(full: CPProblem, mode: int, basis: Array) -> Coordinates:
    """Return those in a basis, with exact zeros for the slices that have no data."""
    if (gaps := full.data.gaps) and gaps.empty[mode].size:
        basis = basis.copy()
        basis[gaps.empty[mode]] = 0
    return Coordinates.in_basis(basis)


def _core(
    full: CPProblem, point: Point[Contracted], bases: Mapping[int, Array]
) -> tuple[Data, float]:
    if full.data.gaps is None:
        return full.data.projected(bases), 1.0
    factors = full.layout.unpack(point.x)
    core, weight = core_around(full.data, cp_model(factors), bases)
    if is_exact(full.data.gaps, bases):
        return core, weight
    # The residual counts in the stationarity, so the core gets the data's own.
    small = [bases[n].T @ a if n in bases else a for n, a in enumerate(factors)]
    if core.gaps is None:
        inside = float(np.sum((core.tensor.project({}).values - cp_array(small)) ** 2))
    else:
        inside = core.gaps.squared_distance(cp_model(small))
    outside = max(full.squared_residual(point) / weight - inside, 0)
    return dataclasses.replace(core, squared_norm=core.squared_norm + outside), weight
