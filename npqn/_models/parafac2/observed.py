"""PARAFAC2 with gaps, whose values are further unknowns.

At a minimum they are the model's own, and the objective is that of the observed entries.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from npqn._core.arrays import Array, Indices, Layout, norm
from npqn._fitting.problem import DecompositionProblem
from npqn._models.parafac2.problem import Parafac2Problem
from npqn._solver.problem import Point
from npqn.kernels._serial import Contracted

#: The point of the problem with the gaps filled, the rows of its P's, and the gradient
#: here.
Filled: TypeAlias = tuple[Point[Contracted], Array, Array]

# The model lies in the gaps if its mean square there is this many times the data's.
_OVERSHOOT = 100


class ObservedProblem(DecompositionProblem[Filled]):
    """A point is that of the `complete` problem, followed by the values in the gaps."""

    def __init__(self, complete: Parafac2Problem, gaps: Indices) -> None:
        """Its matrix is ours to write to, and has zeros at the `gaps`."""
        self.complete, self._gaps = complete, gaps
        self._entries, self._known = (
            complete.slices.matrix.reshape(-1),
            complete.layout.size,
        )
        # In this unit they are about as large as the factors' entries, as plain methods
        # need.
        self._unit = complete.squared_norm ** (1 / 3) or 1.0
        layout = Layout([*complete.layout.shapes, (len(gaps),)], "F")
        super().__init__(complete.data, complete.modes, layout, "forward")
        self.space = complete.constraints.space(layout, complete.kernels)
        self.gradient_scale = complete.gradient_scale
        self.broyden_scaling = complete.broyden_scaling

    def extended(self, x: Array, filling: Array) -> Array:
        return np.concatenate([x, filling / self._unit])

    def fill(self, x: Array) -> Array:
        """Put a point's values in the gaps, and return the rest of it."""
        self._entries[self._gaps] = x[self._known :] * self._unit
        return x[: self._known]

    def _in_gaps(self, x: Array, projections: Array) -> Array:
        model = self.complete.rows(x, projections) @ self.layout.view(x, 2).T
        return model.take(self._gaps)

    def evaluate(self, x: Array) -> tuple[float, Filled]:
        factors, filling = self.fill(x), x[self._known :] * self._unit
        projections = self.complete.projections(factors)
        inner = Point(self.complete, factors)
        slope = (filling - self._in_gaps(factors, projections)) * self._unit
        gradient = np.concatenate([inner.gradient, slope])
        return inner.objective + 0.5 * float(filling @ filling), (
            inner,
            projections,
            gradient,
        )

    def gradient(self, point: Point[Filled]) -> Array:
        return point.work[2]

    def sweep(self, point: Point[Filled]) -> Array:
        inner, projections, _ = point.work
        self.fill(point.x)
        return self.extended(inner.swept, self._in_gaps(inner.swept, projections))

    def present(self, x: Array) -> list[Array]:
        return self.complete.present(x[: self._known])

    def stationarity(self, point: Point[Filled]) -> float:
        residual = self.residual_norm(point)
        in_gaps = (
            norm(point.gradient[self._known :]) / self._unit / residual if residual else 0
        )
        return max(self.complete.slope_cosine(point.work[0], residual), in_gaps)

    def rounding(self, point: Point[Filled]) -> float:
        return self.complete.rounding(point.work[0])

    def divergence_watch(self) -> Callable[[Point[Filled]], bool]:
        diverges = self.complete.watch()
        return lambda point: diverges(point.work[0].work, point.objective, False)

    def lies_in_gaps(self, point: Point[Filled]) -> bool:
        filling, present = (
            point.x[self._known :] * self._unit,
            self._entries.size - len(self._gaps),
        )
        return bool(np.mean(filling**2) > _OVERSHOOT * self.squared_norm / present)

    def penalty(self, point: Point[Filled]) -> float:
        return self.complete.penalty(point.work[0])

    def squared_residual(self, point: Point[Filled]) -> float:
        misses = point.gradient[self._known :] / self._unit
        return 2 * (point.objective - point.work[0].work.penalty) - float(misses @ misses)

    def exact_squared_residual(self, point: Point[Filled]) -> float:
        return float(self.row_residuals(point).sum())

    def row_residuals(self, point: Point[Filled]) -> Array:
        inner, projections, _ = point.work
        self._entries[self._gaps] = self._in_gaps(inner.x, projections)
        rows = self.complete.rows(inner.x, projections)
        return self.complete.slices.row_residuals(rows, self.layout.view(inner.x, 2))
