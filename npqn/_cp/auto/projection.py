"""A CP problem on the data's projection on some bases.

An unconstrained mode is solved in the coordinates of its basis. A constraint would be
lost there, so such a mode keeps its own coordinates, and sees only the projected data.
"""

import dataclasses
from collections.abc import Mapping
from typing import Self

from npqn._arrays import Array
from npqn._cp.problem import Contracted, CPProblem
from npqn._solver.problem import Point
from npqn._tensor.algebra.models import cp_array
from npqn._tensor.data import Data


class Projection:
    def __init__(self, full: CPProblem, core: Data, bases: Mapping[int, Array]) -> None:
        free = full.constraints.unconstrained(len(full.modes))
        self._full = full
        self._confining = {n: basis for n, basis in bases.items() if n in free}
        lifts = {n: basis for n, basis in bases.items() if n not in free}
        #: Whether the core's objective is the full problem's, wherever the factors go.
        self.exact = not lifts and full.data.gaps is None
        #: What turns a change in the core's objective into one in the full problem's.
        self.weight = full.data.gaps.mean_weight if full.data.gaps else 1.0
        ridge = full.constraints.ridge / self.weight
        constraints = dataclasses.replace(full.constraints, ridge=ridge)
        self.problem = CPProblem(core, full.rank, full.sweep_kind, constraints, lifts)

    @classmethod
    def at(
        cls, full: CPProblem, point: Point[Contracted], bases: Mapping[int, Array]
    ) -> Self:
        """With the full gradient at a point, if the bases hold it and the factors."""
        gaps = full.data.gaps
        if gaps is None:
            return cls(full, full.data.projected(bases), bases)
        factors = full.layout.unpack(point.x)
        tensor = gaps.around(factors).project(bases)
        model = cp_array(
            [bases[n].T @ a if n in bases else a for n, a in enumerate(factors)]
        )
        # The residual counts in the stationarity, so the core gets the data's own.
        inside = float(((tensor.values - model) ** 2).sum())
        outside = max(full.squared_residual(point) / gaps.mean_weight - inside, 0)
        return cls(
            full, Data(tensor, tensor.squared_norm + outside, full.data.scale), bases
        )

    def from_full(self, x: Array) -> Array:
        factors = self._full.unpack(x)
        confined = {n: basis.T @ factors[n] for n, basis in self._confining.items()}
        return self.problem.pack(factors | confined)

    def to_full(self, x: Array) -> Array:
        lifted = self._full.lifted(self.problem.unpack(x), self._confining)
        self._full.clear_empty_slices(lifted)
        return lifted
