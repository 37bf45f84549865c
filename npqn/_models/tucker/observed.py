"""Tucker over the observed entries, where the core is an unknown beside the bases.

The objective is half the squared residual. A sweep puts the model's values in the gaps,
and is HOOI on that data.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from npqn._core.arrays import EPSILON, Array, Floats, Layout, norm
from npqn._fitting.divergence import RUNAWAY_IN_GAPS, Watch
from npqn._fitting.overshoot import lies_in_gaps
from npqn._fitting.problem import DecompositionProblem
from npqn._models.tucker.canonical import canonical
from npqn._models.tucker.problem import TuckerProblem
from npqn._models.tucker.sizes import Sizes
from npqn._models.tucker.stationarity import stationarity
from npqn._solver.manifold_space import ManifoldSpace
from npqn._solver.problem import Point
from npqn._tensor.data import Data
from npqn._tensor.gaps.base import Gaps, Model, cp_model
from npqn._tensor.gaps.tucker import Misfit, tucker_misfit, tucker_model
from npqn.kernels._tall import combine, inner, orthonormalize
from npqn.manifolds import Euclidean, Grassmann


def unweighted(data: Data) -> Gaps:
    assert data.gaps is not None
    if data.gaps.weighted is not data.gaps.filled:
        raise ValueError("Tucker cannot weight entries: mask must hold only 0 and 1")
    return data.gaps


class ObservedProblem(DecompositionProblem[Misfit]):
    def __init__(self, data: Data, sizes: Sizes, sweep: str) -> None:
        self.gaps, self.sizes = unweighted(data), sizes
        ranks = tuple(sizes.solved.get(n, size) for n, size in enumerate(sizes.shape))
        shapes = [(sizes.shape[mode], rank) for mode, rank in sizes.solved.items()]
        super().__init__(data, list(sizes.solved), Layout([*shapes, ranks]), sweep)
        manifolds = [*(Grassmann(*shape) for shape in shapes), Euclidean()]
        self.space = ManifoldSpace(manifolds, self.layout)
        self.gradient_scale = data.scale * data.scale
        #: In this unit the core is of the same kind as orthonormal bases.
        self.unit = math.sqrt(data.squared_norm) or 1.0
        self.misfit = tucker_misfit(self.gaps, ranks, list(sizes.solved))

    def parts(self, x: Array) -> tuple[Array, dict[int, Array]]:
        """The core and the bases."""
        *bases, core = self.layout.unpack(x)
        return core * self.unit, dict(zip(self.modes, bases, strict=True))

    def placed(self, core: Floats, bases: Mapping[int, Array]) -> Array:
        return self.layout.pack(
            [
                *(bases[mode] for mode in self.modes),
                np.divide(core, self.unit, dtype=np.float64),
            ]
        )

    def model(self, x: Array) -> Model:
        return tucker_model(*self.parts(x))

    def mean(self) -> Model:
        """The constant that the data has on average."""
        ones = [np.ones((size, 1)) for size in self.sizes.shape]
        total = self.data.tensor.project(dict(enumerate(ones))).values.item()
        return cp_model([ones[0] * (total / self.gaps.counts[0].sum()), *ones[1:]])

    def filled(self, model: Model) -> TuckerProblem:
        """The complete problem, with a model's values in the gaps."""
        tensor = self.gaps.filled_by(model)
        data = Data(tensor, tensor.squared_norm, self.data.scale)
        return TuckerProblem(data, self.sizes, self.sweep_kind)

    def start(self, filled: TuckerProblem, x: Array) -> Array:
        """From a point of that problem. Rows without data are zero, and stay so."""
        bases = filled.unpack(x.copy())
        for mode, basis in bases.items():
            empty = self.gaps.empty[mode]
            if 0 < len(empty) <= len(basis) - basis.shape[1]:
                rest = np.delete(np.arange(len(basis)), empty)
                basis[empty], basis[rest] = 0, orthonormalize(basis[rest])
        return self.placed(filled.data.tensor.project(bases).values, bases)

    def evaluate(self, x: Array) -> tuple[float, Misfit]:
        misfit = self.misfit(*self.parts(x))
        return 0.5 * misfit.squared_residual, misfit

    def gradient(self, point: Point[Misfit]) -> Array:
        """The core makes up for any turn of a basis within its span."""
        slopes, bases = point.work.of_factors, self.parts(point.x)[1]
        outside = [slopes[n] - combine(a, inner(a, slopes[n])) for n, a in bases.items()]
        return self.layout.pack([*outside, point.work.of_core * self.unit])

    def sweep(self, point: Point[Misfit]) -> Array:
        filled, old = self.filled(self.model(point.x)), self.parts(point.x)[1]
        projections = filled.swept(Point(filled, filled.pack(old)))
        new = projections.bases
        # Each basis is turned to lie nearest the old, so that the cores can be compared.
        turns = {mode: orthonormalize(inner(new[mode], old[mode])) for mode in new}
        core = filled.core(projections, -1).project(turns).values
        bases = {mode: combine(new[mode], turns[mode]) for mode in new}
        return self.placed(core, bases)

    def solution(self, point: Point[Misfit]) -> tuple[Array, list[Array]]:
        """Return the core and the factors, as the user gets them."""
        core, bases = self.parts(point.x)
        return canonical(self.gaps.holding(core), bases, self.sizes)

    def present(self, x: Array) -> list[Array]:
        return self.sizes.padded(self.parts(x.copy())[1])

    def stationarity(self, point: Point[Misfit]) -> float:
        core = self.layout.view(point.x, -1) * self.unit
        gradient, squared = point.gradient, self._squared_model(point)
        return stationarity(
            self, point, gradient, lambda g: self.parts(g)[1], core, squared
        )

    def _squared_model(self, point: Point[Misfit]) -> float:
        return (norm(point.x[self.layout.spans[-1]]) * self.unit) ** 2

    def lies_in_gaps(self, point: Point[Misfit]) -> bool:
        return lies_in_gaps(self.data, self._squared_model(point))

    def divergence_watch(self) -> Callable[[Point[Misfit]], bool]:
        watch = Watch(self.squared_norm, RUNAWAY_IN_GAPS)
        return lambda point: watch.diverges(
            self.lies_in_gaps(point), self._squared_model(point), point.objective
        )

    def rounding(self, point: Point[Misfit]) -> float:
        """Each entry of the residual is right to the data's rounding."""
        size = math.sqrt(self.squared_norm)
        return 8 * EPSILON * size * (math.sqrt(2 * point.objective) + EPSILON * size)

    def squared_residual(self, point: Point[Misfit]) -> float:
        return point.work.squared_residual

    exact_squared_residual = squared_residual
