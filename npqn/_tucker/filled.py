"""Tucker with missing entries, whose values are unknowns beside the bases.

The objective is half the squared residual of the filled data. A sweep is HOOI on that
data, after which each missing entry takes the model's value.
"""

import math
from typing import cast

import numpy as np
from numpy.typing import NDArray

from npqn._arrays import Array, Layout, norm
from npqn._fitting.overshoot import lies_in_gaps
from npqn._fitting.problem import DecompositionProblem
from npqn._solver.manifold_space import ManifoldSpace
from npqn._solver.problem import Point
from npqn._tensor.data import Data
from npqn._tensor.protocol import InMemory
from npqn._tucker.problem import Projected, TuckerProblem
from npqn._tucker.sizes import Sizes
from npqn.kernels._tall import orthonormalize
from npqn.manifolds import Euclidean, Grassmann


def observed_part(data: Data) -> tuple[InMemory, NDArray[np.bool_]]:
    """The values and their mask, if these gaps are of a kind that Tucker takes."""
    if data.tensor.in_memory is None:
        raise ValueError(
            "Tucker takes missing entries only in data that is in memory: load X, or use cp"
        )
    if data.gaps is None or data.gaps.observed is None:
        raise ValueError("Tucker cannot weight entries: mask must hold only 0 and 1")
    return data.tensor.in_memory, data.gaps.observed


class FilledProblem(DecompositionProblem[Point[Projected]]):
    """A point's work is the same point of the complete problem on the filled data."""

    def __init__(self, data: Data, sizes: Sizes, sweep: str) -> None:
        (tensor, self._observed), gaps = observed_part(data), data.gaps
        assert gaps is not None
        # A slice without data counts as zeros. Its rows are then zero, at no cost.
        missing = ~self._observed
        for mode, empty in enumerate(gaps.empty):
            np.moveaxis(missing, mode, 0)[empty] = False
        self._missing, self._gaps = np.flatnonzero(missing), gaps
        self._values = np.ascontiguousarray(tensor.values, dtype=np.float64)
        self._tensor, self.sizes = tensor, sizes
        # In this unit the missing values are of the same kind as orthonormal bases.
        self._unit = math.sqrt(data.squared_norm) or 1.0

        shapes = [(sizes.shape[mode], rank) for mode, rank in sizes.solved.items()]
        super().__init__(
            data, list(sizes.solved), Layout([*shapes, self._missing.shape]), sweep
        )
        self.space = ManifoldSpace(
            [*(Grassmann(*s) for s in shapes), Euclidean()], self.layout
        )
        self.gradient_scale = data.scale * data.scale
        mean = self._values.sum() / self._observed.sum()
        self.mean_fill = np.full(len(self._missing), mean)
        #: The complete problem with zeros in the gaps, for what needs only its sizes.
        self.unfilled = TuckerProblem(data, sizes, sweep)

    def filled(self, fill: Array) -> TuckerProblem:
        """The complete problem, with these values in the gaps."""
        values = self._values.copy()
        values.reshape(-1)[self._missing] = fill
        tensor = self._tensor.holding(values)
        return TuckerProblem(
            Data(tensor, tensor.squared_norm, self.data.scale), self.sizes, self.sweep_kind
        )

    def fill_at(self, x: Array) -> Array:
        return x[self.layout.spans[-1]] * self._unit

    def fill_from(self, model: Array | None) -> Array:
        """From a model of the user's data, if there is one."""
        return (
            self.mean_fill if model is None else model.take(self._missing) / self.data.scale
        )

    def start(self, bases: Array, fill: Array) -> Array:
        """`bases` is a point of the complete problem."""
        bases = bases.copy()
        for mode, basis in self.unfilled.unpack(bases).items():
            empty = self._gaps.empty[mode]
            if 0 < len(empty) <= len(basis) - basis.shape[1]:
                rest = np.delete(np.arange(len(basis)), empty)
                basis[empty], basis[rest] = 0, orthonormalize(basis[rest])
        return np.concatenate([bases, fill / self._unit])

    def _model(self, core: InMemory, bases: Array) -> Array:
        lifts = {n: basis.T for n, basis in self.unfilled.unpack(bases).items()}
        return cast(Array, core.project(lifts).values)

    def evaluate(self, x: Array) -> tuple[float, Point[Projected]]:
        complete = self.filled(self.fill_at(x))
        point = Point(complete, x[: complete.layout.size])
        return 0.5 * complete.squared_norm + point.objective, point

    def gradient(self, point: Point[Point[Projected]]) -> Array:
        inner, unit = point.work, self._unit
        model = self._model(inner.work.core, inner.x).take(self._missing)
        return np.concatenate([inner.gradient, unit * (self.fill_at(point.x) - model)])

    def sweep(self, point: Point[Point[Projected]]) -> Array:
        complete = cast(TuckerProblem, point.work.problem)
        projections = complete.swept(point.work)[0]
        bases = complete.pack(projections.bases)
        model = self._model(complete.core(projections, -1), bases)
        return np.concatenate([bases, model.take(self._missing) / self._unit])

    def present(self, x: Array) -> list[Array]:
        return self.unfilled.present(x[: self.layout.spans[-1].start])

    def stationarity(self, point: Point[Point[Projected]]) -> float:
        return self.cosine(point, norm(point.gradient), -2 * point.work.objective)

    def lies_in_gaps(self, point: Point[Point[Projected]]) -> bool:
        return lies_in_gaps(self.data, point.work.work.core.squared_norm)

    def rounding(self, point: Point[Point[Projected]]) -> float:
        return point.work.problem.rounding(point.work)

    def squared_residual(self, point: Point[Point[Projected]]) -> float:
        return 2 * point.objective

    def exact_squared_residual(self, point: Point[Point[Projected]]) -> float:
        residual = self._model(point.work.work.core, point.work.x) - self._values
        return float(np.sum(residual * residual, where=self._observed))

    def relative_error(self, point: Point[Point[Projected]]) -> float:
        """The objective also counts the filled entries, until the run has converged."""
        return math.sqrt(
            self.exact_squared_residual(point) / (self.squared_norm or math.inf)
        )
