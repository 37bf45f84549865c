"""Tucker as a problem on a product of Grassmannians, with HOOI as the sweep.

For orthonormal factors the best core is the data's projection on them, and the
objective is minus half its squared norm.
"""

from typing import Any, NamedTuple

from npqn._core.arrays import EPSILON, Array, Layout
from npqn._fitting.problem import DecompositionProblem
from npqn._models.tucker.canonical import canonical
from npqn._models.tucker.sizes import Sizes
from npqn._models.tucker.stationarity import Unpack, stationarity
from npqn._solver.manifold_space import ManifoldSpace
from npqn._solver.problem import Point
from npqn._tensor.algebra.compress import best_basis
from npqn._tensor.data import Data
from npqn._tensor.protocol import InMemory, Projections
from npqn.kernels._tall import combine, inner
from npqn.manifolds import Grassmann


class Projected(NamedTuple):
    projections: Projections
    core: InMemory


class TuckerProblem(DecompositionProblem[Projected]):
    """Its unknowns are the bases of the modes in `sizes.solved`."""

    def __init__(self, data: Data, sizes: Sizes, sweep: str) -> None:
        shapes = [(sizes.shape[mode], rank) for mode, rank in sizes.solved.items()]
        super().__init__(data, list(sizes.solved), Layout(shapes), sweep)
        self.sizes = sizes
        self.gradient_scale = data.scale * data.scale
        self.space = ManifoldSpace([Grassmann(*shape) for shape in shapes], self.layout)

    def on(self, data: Data) -> "TuckerProblem":
        sizes = Sizes(data.tensor.shape, self.sizes.solved)
        return TuckerProblem(data, sizes, self.sweep_kind)

    def core(self, projections: Projections, place: int) -> InMemory:
        """By way of the projection that the sweep needs at that place."""
        if not self.modes:
            return self.data.tensor.project({})
        mode = self.sweep_modes[place]
        return projections.but(mode).project({mode: projections.bases[mode]})

    def evaluate(self, x: Array) -> tuple[float, Projected]:
        projections = self.data.tensor.projections(self.unpack(x))
        core = self.core(projections, 0)
        return -0.5 * core.squared_norm, Projected(projections, core)

    def gradient(self, point: Point[Projected]) -> Array:
        projections, core = point.work
        parts = {}
        for mode, basis in projections.bases.items():
            slope = projections.slope(mode, core)
            parts[mode] = combine(basis, inner(basis, slope)) - slope
        return self.pack(parts)

    def swept(self, point: Point[Projected]) -> Projections:
        projections = point.work.projections
        for mode in self.sweep_modes:
            basis = best_basis(projections.but(mode), mode, projections.bases[mode])
            projections = projections.updated(mode, basis)
        return projections

    def sweep(self, point: Point[Projected]) -> Array:
        return self.pack(self.swept(point).bases)

    def solution(self, point: Point[Projected]) -> tuple[Array, list[Array]]:
        """Return the core and the factors, as the user gets them."""
        return canonical(point.work.core, point.work.projections.bases, self.sizes)

    def present(self, x: Array) -> list[Array]:
        return self.sizes.padded(self.unpack(x.copy()))

    def stationarity(self, point: Point[Projected]) -> float:
        return self.measure(point, point.gradient, self.unpack, point.work.core)

    def measure(
        self, point: Point[Any], gradient: Array, unpack: Unpack, core: InMemory
    ) -> float:
        """The stationarity of a point of another problem that has this objective."""
        squared_model = -2 * point.objective
        return stationarity(self, point, gradient, unpack, core.values, squared_model)

    def rounding(self, point: Point[Projected]) -> float:
        return 16 * EPSILON * self.squared_norm

    def squared_residual(self, point: Point[Projected]) -> float:
        return self.squared_norm + 2 * point.objective

    def exact_squared_residual(self, point: Point[Projected]) -> float:
        core = point.work.core.values.astype(float, copy=False)
        return self.data.tensor.tucker_distance(core, point.work.projections.bases)
