"""CP as a problem for the solver: half the squared residual, with ALS as the sweep."""

from typing import Any, NamedTuple

from npqn._arrays import EPSILON, Array, factor_layout
from npqn._fitting.problem import DecompositionProblem
from npqn._solver.problem import Point
from npqn._tensor.intake import Data
from npqn.kernels._als import Algebra


class Contracted(NamedTuple):
    """All that one pass over the data gives at a point."""

    mttkrps: Array
    partials: Any
    gradient: Array
    squared_model: float
    magnitude: float  # of the terms that were summed to give `squared_model`
    slope: float  # the largest over the modes of |gradient| |factor|


class CPProblem(DecompositionProblem[Contracted]):
    broyden_scaling = "unit"

    def __init__(self, data: Data, rank: int, sweep: str) -> None:
        shape = data.tensor.shape
        super().__init__(data, range(len(shape)), factor_layout(shape, rank), sweep)
        self.rank = rank
        self.factor_scale: float = data.scale ** (1 / len(shape))
        self.gradient_scale = data.scale / self.factor_scale * data.scale
        self._contractor = data.tensor.contractor(rank)
        self._algebra = Algebra(shape, rank)

    def on(self, data: Data) -> "CPProblem":
        return CPProblem(data, self.rank, self.sweep_kind)

    def evaluate(self, x: Array) -> tuple[float, Contracted]:
        mttkrps, partials = self._contractor.contract(x)
        gradient, inner, squared_model, magnitude, slope = self._algebra.evaluate(
            x, mttkrps
        )
        objective = 0.5 * (self.squared_norm + squared_model) - inner
        work = Contracted(mttkrps, partials, gradient, squared_model, magnitude, slope)
        return objective, work

    def gradient(self, point: Point[Contracted]) -> Array:
        return point.work.gradient

    def sweep(self, point: Point[Contracted]) -> Array:
        als, work = self._algebra, point.work
        als.begin(point.x, work.mttkrps)
        self._contractor.alternate(
            als.factors, als.mttkrps, work.partials, self.sweep_modes, als.update
        )
        return als.finish()

    def present(self, x: Array) -> list[Array]:
        return self.layout.unpack(x * self.factor_scale)

    def stationarity(self, point: Point[Contracted]) -> float:
        return self.cosine(point, point.work.slope, point.work.squared_model)

    def rounding(self, point: Point[Contracted]) -> float:
        return 4 * EPSILON * (self.squared_norm + point.work.magnitude)

    def squared_residual(self, point: Point[Contracted]) -> float:
        return 2 * point.objective

    def exact_squared_residual(self, point: Point[Contracted]) -> float:
        return self._contractor.squared_distance(point.x)
