"""Half the squared residual, in the factors and the core.

The sweep solves for each factor in turn, and then for the core. With gaps it first puts
the model's values in them.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from npqn._arrays import EPSILON, Array, Layout, norm
from npqn._fitting.divergence import RUNAWAY_IN_GAPS, Watch
from npqn._fitting.overshoot import lies_in_gaps
from npqn._fitting.problem import DecompositionProblem
from npqn._solver.bounds import Bounded
from npqn._solver.problem import Point
from npqn._tensor.data import Data
from npqn._tensor.gaps.tucker import tucker_misfit, tucker_model
from npqn._tensor.protocol import InMemory, Projections, Tensor
from npqn._tucker.nonnegative.blocks import (
    best_columns,
    best_core,
    normal_matrix,
    orthonormal,
    times,
)
from npqn._tucker.observed import unweighted
from npqn._tucker.sizes import Sizes
from npqn.kernels._tall import combine, inner


class Work(NamedTuple):
    gradient: Array  # without what the bounds forbid
    squared_model: float
    #: Of complete data.
    projections: Projections | None
    projected: InMemory | None


class NonnegativeProblem(DecompositionProblem[Work]):
    broyden_scaling = "unit"
    space = Bounded(0)

    def __init__(
        self, data: Data, sizes: Sizes, sweep: str, lifts: Mapping[int, Array] | None = None
    ) -> None:
        """With `lifts`, the model is fitted to the data times these bases."""
        self.sizes, self._lifts = sizes, lifts or {}
        ranks = tuple(sizes.asked.get(n, size) for n, size in enumerate(sizes.shape))
        shapes = [(sizes.shape[mode], rank) for mode, rank in sizes.asked.items()]
        super().__init__(data, list(sizes.asked), Layout([*shapes, ranks]), sweep)
        self.gradient_scale = data.scale * data.scale
        #: In this unit the core is of the same kind as unit columns.
        self.unit = math.sqrt(data.squared_norm) or 1.0
        self._misfit = data.gaps and tucker_misfit(
            unweighted(data), ranks, list(self.modes)
        )

    def parts(self, x: Array) -> tuple[Array, dict[int, Array]]:
        """The core and the factors."""
        *factors, core = self.layout.unpack(x)
        return core * self.unit, dict(zip(self.modes, factors, strict=True))

    def placed(self, core: Array, factors: Mapping[int, Array]) -> Array:
        return self.layout.pack([*(factors[n] for n in self.modes), core / self.unit])

    def _lowered(self, mode: int, factor: Array) -> Array:
        return inner(self._lifts[mode], factor) if mode in self._lifts else factor

    def _targets(self, projections: Projections, mode: int, core: InMemory) -> Array:
        slope = projections.slope(mode, core)
        return combine(self._lifts[mode], slope) if mode in self._lifts else slope

    def _projections(self, tensor: Tensor, factors: Mapping[int, Array]) -> Projections:
        return tensor.projections({n: self._lowered(n, a) for n, a in factors.items()})

    def evaluate(self, x: Array) -> tuple[float, Work]:
        core, factors = self.parts(x)
        grams = {mode: inner(factor, factor) for mode, factor in factors.items()}
        of_core, projections, projected = times(core, grams), None, None
        squared_model = float(np.vdot(of_core, core))
        if self._misfit:
            squares, of_core, slopes = self._misfit(core, factors)
        else:
            projections = self._projections(self.data.tensor, factors)
            projected = _projected(projections, self.modes[0])
            held, slopes = projected.holding(core), {}
            for mode, factor in factors.items():
                fitted = combine(factor, normal_matrix(core, grams, mode))
                slopes[mode] = fitted - self._targets(projections, mode, held)
            of_core = of_core - projected.values
            overlap = float(np.vdot(projected.values, core))
            squares = self.squared_norm + squared_model - 2 * overlap
        gradient = self.layout.pack([*(slopes[n] for n in self.modes), of_core * self.unit])
        gradient[(x <= 0) & (gradient > 0)] = 0
        return 0.5 * squares, Work(gradient, squared_model, projections, projected)

    def gradient(self, point: Point[Work]) -> Array:
        return point.work.gradient

    def sweep(self, point: Point[Work]) -> Array:
        core, factors = self.parts(point.x)
        *_, projections, projected = point.work
        if gaps := self.data.gaps:
            filled = gaps.filled_by(tucker_model(core, factors))
            projections, holding = self._projections(filled, factors), gaps.holding
        else:
            assert projections is not None
            assert projected is not None
            holding = projected.holding
        grams = {mode: inner(factor, factor) for mode, factor in factors.items()}
        for mode in self.sweep_modes:
            targets = self._targets(projections, mode, holding(core))
            best = best_columns(
                normal_matrix(core, grams, mode), targets.T, factors[mode].T
            )
            core, factors[mode] = self.with_unit_columns(
                core, np.array(best.T, order="C"), mode
            )
            grams[mode] = inner(factors[mode], factors[mode])
            projections = projections.updated(mode, self._lowered(mode, factors[mode]))
        values = np.asarray(
            _projected(projections, self.sweep_modes[-1]).values, np.float64
        )
        return self.placed(best_core(core, grams, values), factors)

    def with_unit_columns(
        self, core: Array, factor: Array, mode: int
    ) -> tuple[Array, Array]:
        """The same model. A zero column becomes a constant one, which may be taken up."""
        lengths = np.sqrt(np.vecdot(factor.T, factor.T))
        core = core * lengths.reshape(-1, *[1] * (core.ndim - 1 - mode))
        if not lengths.all():
            present = self.data.gaps.counts[mode] > 0 if self.data.gaps else True
            factor = np.where(lengths > 0, factor, np.reshape(present, (-1, 1)))
            lengths = np.linalg.norm(factor, axis=0)
        return core, factor / lengths

    def present(self, x: Array) -> list[Array]:
        return list(self.parts(x.copy())[1].values())

    def stationarity(self, point: Point[Work]) -> float:
        """As for CP, with the core as one more factor."""
        gradient, squared_model = point.work[:2]
        if squared_model == 0:  # which is the best model of data that is not positive
            return math.inf if gradient.any() else 0.0
        slope = max(
            norm(gradient[span]) * norm(point.x[span]) for span in self.layout.spans
        )
        return self.cosine(slope, squared_model, self.residual_norm(point))

    def lies_in_gaps(self, point: Point[Work]) -> bool:
        return lies_in_gaps(self.data, point.work.squared_model)

    def divergence_watch(self) -> Callable[[Point[Work]], bool]:
        watch = Watch(self.squared_norm, RUNAWAY_IN_GAPS)
        return lambda point: watch.diverges(
            self.lies_in_gaps(point), point.work.squared_model, point.objective
        )

    def rounding(self, point: Point[Work]) -> float:
        return 16 * EPSILON * self.squared_norm

    def squared_residual(self, point: Point[Work]) -> float:
        return 2 * point.objective

    def exact_squared_residual(self, point: Point[Work]) -> float:
        if self._misfit:
            return 2 * point.objective
        core, factors = self.parts(point.x)
        bases, turns = orthonormal(factors)
        best = np.asarray(self.data.tensor.project(bases).values, np.float64)
        within = float(np.sum((best - times(core, turns)) ** 2))
        return self.data.tensor.tucker_distance(best, bases) + within


def _projected(projections: Projections, mode: int) -> InMemory:
    return projections.but(mode).project({mode: projections.bases[mode]})
