"""PARAFAC2 as a problem for the solver.

Each slice's orthonormal P is solved for at every point. What is left is CP on the slices
P'X: its gradient and its sweep are ours, and so is its objective.
"""

from typing import Any

import numpy as np

from npqn._core.arrays import Array
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.problem import CPProblem
from npqn._models.parafac2.slices import Slices
from npqn._solver.problem import Point
from npqn.kernels._serial import Contracted


class Parafac2Problem(CPProblem):
    turning_modes = (1,)

    def __init__(self, slices: Slices, rank: int, constraints: Constraints) -> None:
        self.slices, self._stack = slices, slices.stack(rank)
        # The contractions read this in place. It is that of the point that was `_held`
        # last.
        self._projected = np.zeros((slices.count, rank, slices.matrix.shape[1]))
        self._held: Array | None = None
        lifts = {} if slices.basis is None else {2: slices.basis}
        super().__init__(
            slices.as_data(self._projected), rank, "forward", constraints, lifts
        )

    def on(self, slices: Slices) -> "Parafac2Problem":
        """The same unknowns, for a compression of the slices."""
        return Parafac2Problem(slices, self.rank, self.constraints)

    def own(self, columns: Array) -> Array:
        """In the coordinates of the slices' rows."""
        return columns if self.slices.basis is None else self.slices.basis.T @ columns

    def _project(self, x: Array, projections: Array | None = None) -> None:
        self._held = factors = x
        if self.slices.basis is not None:
            columns = self.own(self.layout.view(x, 2)).ravel("F")
            factors = np.concatenate([x[: self.layout.spans[2].start], columns])
        self._stack.project(factors, self._projected, projections)

    def projections(self, x: Array) -> Array:
        """The rows of every P."""
        self._project(x, found := np.empty((len(self.slices.matrix), self.rank)))
        return found

    def rows(self, x: Array, projections: Array) -> Array:
        """The model of the slices' matrix is this times the transposed C."""
        a, b, _ = self.layout.unpack(x)
        weighted: Array = projections @ b * a[self.slices.owners]
        return weighted

    def _contract(self, x: Array) -> tuple[Array, Any]:
        if self._held is not x:
            self._project(x)
        return super()._contract(x)

    def updated(self, point: Point[Contracted], modes: tuple[int, ...]) -> Array:
        if self._held is not point.x:
            self._project(point.x)
        return super().updated(point, modes)

    def exact_squared_residual(self, point: Point[Contracted]) -> float:
        columns = self.layout.view(point.x, 2)
        rows, own = self.rows(point.x, self.projections(point.x)), self.own(columns)
        total = self.slices.row_residuals(rows, own).sum()
        if self.slices.basis is not None:  # what the model has outside it
            outside = columns - self.slices.basis @ own
            total += np.sum((rows.T @ rows) * (outside.T @ outside))
        return float(total)
