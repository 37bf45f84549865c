"""A CP problem on the data's projection on some bases.

An unconstrained mode is solved in the coordinates of its basis. A constraint would be
lost there, so such a mode keeps its own coordinates, and sees only the projected data.
"""

import dataclasses
from collections.abc import Mapping
from typing import Self, cast

import numpy as np

from npqn._core.arrays import Array
from npqn._models.cp.problem import CPProblem, cp_problem
from npqn._solver.problem import Point
from npqn._tensor.algebra.models import cp_array
from npqn._tensor.data import Data
from npqn._tensor.gaps.base import cp_model
from npqn._tensor.gaps.core import core_around, is_exact
from npqn.kernels._serial import Contracted


class Projection:
    def __init__(
        self, full: CPProblem, core: Data, bases: Mapping[int, Array], weight: float = 1
    ) -> None:
        """`weight` turns a change in the core's objective into one in the full's."""
        self._full, self.weight = full, weight
        free, gaps = full.constraints.unconstrained(len(full.modes)), full.data.gaps
        self._confining = {n: basis for n, basis in bases.items() if n in free}
        lifts = {n: basis for n, basis in bases.items() if n not in free}
        #: Whether all unknowns keep their own coordinates.
        self.in_place = not self._confining
        #: Whether the core's objective is the full problem's, wherever the factors go.
        self.exact = not lifts and (gaps is None or is_exact(gaps, bases))
        constraints = full.constraints.divided(weight)
        self.problem = cp_problem(core, full.rank, full.sweep_kind, constraints, lifts)

    @classmethod
    def at(cls, point: Point[Contracted], bases: Mapping[int, Array]) -> Self:
        """With the full gradient at a point, if the bases hold it and the factors."""
        full = cast(CPProblem, point.problem)
        core, weight = _core(full, point, bases)
        return cls(full, core, bases, weight)

    def from_full(self, x: Array) -> Array:
        factors = self._full.unpack(x)
        confined = {n: basis.T @ factors[n] for n, basis in self._confining.items()}
        return self.problem.pack(factors | confined)

    def to_full(self, x: Array) -> Array:
        lifted = self._full.lifted(self.problem.unpack(x), self._confining)
        self._full.clear_empty_slices(lifted)
        return lifted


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
