"""Half the squared residual, in the factors and the core.

The sweep solves for each factor in turn, and then for the core; turns the factors
against the core; and solves for all again. With gaps it first puts the model's values in
them.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from npqn._core.arrays import EPSILON, Array, Layout, norm
from npqn._fitting.divergence import RUNAWAY_IN_GAPS, Watch
from npqn._fitting.overshoot import lies_in_gaps
from npqn._fitting.problem import DecompositionProblem
from npqn._models.tucker.nonnegative.blocks import (
    along,
    best_columns,
    best_core,
    normal_matrix,
    orthonormal,
    times,
)
from npqn._models.tucker.nonnegative.turns import Solved, turned
from npqn._models.tucker.observed import unweighted
from npqn._models.tucker.sizes import Sizes
from npqn._solver.bounds import Bounded
from npqn._solver.problem import Point
from npqn._tensor.costs import passes_are_cheap
from npqn._tensor.data import Data
from npqn._tensor.gaps.tucker import tucker_misfit, tucker_model
from npqn._tensor.protocol import InMemory, Projections, Tensor
from npqn.kernels._tall import combine, inner


class Work(NamedTuple):
    gradient: Array  # without what the bounds forbid
    squared_model: float
    #: The whole gradient in each factor.
    slopes: Mapping[int, Array]
    #: Of complete data.
    projections: Projections | None


class NonnegativeProblem(DecompositionProblem[Work]):
    broyden_scaling = "unit"
    space = Bounded(0)

    def __init__(
        self, data: Data, sizes: Sizes, sweep: str, lifts: Mapping[int, Array] | None = None
    ) -> None:
        """With `lifts`, the model is fitted to the data times these bases."""
        self.sizes, self._lifts = sizes, lifts or {}
        ranks = tuple(sizes.asked.get(n, size) for n, size in enumerate(sizes.shape))
        # The lowest rank goes last, since `Momentum` multiplies the data by that factor.
        modes = sorted(sizes.asked, key=lambda mode: -ranks[mode])
        shapes = [(sizes.shape[mode], ranks[mode]) for mode in modes]
        super().__init__(data, modes, Layout([*shapes, ranks]), sweep)
        self.gradient_scale = data.scale * data.scale
        #: In this unit the core is of the same kind as unit columns.
        self.unit = math.sqrt(data.squared_norm) or 1.0
        self.turning_modes = tuple(self.modes)
        self._misfit = data.gaps and tucker_misfit(unweighted(data), ranks, modes)

    @functools.cached_property
    def _holding(self) -> Callable[[Array], InMemory]:
        tensor = self.data.tensor
        ones = {mode: np.ones((size, 1)) for mode, size in enumerate(tensor.shape)}
        return (self.data.gaps or tensor.project(ones)).holding

    def parts(self, x: Array) -> tuple[Array, dict[int, Array]]:
        """The core and the factors."""
        *factors, core = self.layout.unpack(x)
        return core * self.unit, dict(zip(self.modes, factors, strict=True))

    def placed(self, core: Array, factors: Mapping[int, Array]) -> Array:
        return self.layout.pack([*(factors[n] for n in self.modes), core / self.unit])

    def lowered(self, mode: int, factor: Array) -> Array:
        return inner(self._lifts[mode], factor) if mode in self._lifts else factor

    def _targets(self, projections: Projections, mode: int, core: Array) -> Array:
        slope = projections.slope(mode, self._holding(core))
        return combine(self._lifts[mode], slope) if mode in self._lifts else slope

    def _projections(self, tensor: Tensor, factors: Mapping[int, Array]) -> Projections:
        if len(factors) == 1:
            # Other storages find a lone mode's slope only for the core of a projection.
            tensor = tensor.project({})
        return tensor.projections({n: self.lowered(n, a) for n, a in factors.items()})

    def evaluate(
        self, x: Array, projections: Projections | None = None
    ) -> tuple[float, Work]:
        """Complete data's `projections` on these factors are used, if they are known."""
        core, factors = self.parts(x)
        grams = {mode: inner(factor, factor) for mode, factor in factors.items()}
        of_core = times(core, grams)
        squared_model = float(np.vdot(of_core, core))
        if self._misfit:
            squares, of_core, slopes = self._misfit(core, factors)
        else:
            projections = projections or self._projections(self.data.tensor, factors)
            projected, slopes = _projected(projections, self.modes[0]), {}
            for mode, factor in factors.items():
                fitted = combine(factor, normal_matrix(core, grams, mode))
                slopes[mode] = fitted - self._targets(projections, mode, core)
            of_core = of_core - projected
            overlap = float(np.vdot(projected, core))
            squares = self.squared_norm + squared_model - 2 * overlap
        gradient = self.layout.pack([*(slopes[n] for n in self.modes), of_core * self.unit])
        gradient[(x <= 0) & (gradient > 0)] = 0
        return 0.5 * squares, Work(gradient, squared_model, slopes, projections)

    def gradient(self, point: Point[Work]) -> Array:
        return point.work.gradient

    def sweep(self, point: Point[Work]) -> Array:
        core, factors = self.parts(point.x)
        tensor = self._filled(core, factors)
        projections = point.work.projections or self._projections(tensor, factors)
        best, _ = self._solved(core, factors, projections, self.sweep_modes)
        for core, factors in turned(best):
            projections = self._projections(tensor, factors)
            other, _ = self._solved(core, factors, projections, self.sweep_modes)
            if other.objective <= best.objective + self.rounding(point):
                return self.placed(other.core, other.factors)
        return self.placed(best.core, best.factors)

    def with_best_last_factor(self, point: Point[Work]) -> Array:
        """Solve for the last factor of a sweep, from the gradient and without the data."""
        (core, factors), mode = self.parts(point.x), self.sweep_modes[-1]
        grams = {n: inner(factor, factor) for n, factor in factors.items()}
        normal = normal_matrix(core, grams, mode)
        targets = combine(factors[mode], normal) - point.work.slopes[mode]
        best = best_columns(normal, targets.T, factors[mode].T).T
        core, factors[mode], _ = self.with_unit_columns(core, best, mode)
        return self.placed(core, factors)

    def with_best_others(self, x: Array) -> Point[Work]:
        """Solve for the other factors of a sweep and for the core, and evaluate that."""
        core, factors = self.parts(x)
        tensor = self._filled(core, factors)
        best, projections = self._solved(
            core, factors, self._projections(tensor, factors), self.sweep_modes[:-1]
        )
        swept = self.placed(best.core, best.factors)
        # Where passes are dear, new projections are all found in one.
        reusable = not self.data.gaps and passes_are_cheap(tensor)
        return Point(self, swept, self.evaluate(swept, projections if reusable else None))

    def _filled(self, core: Array, factors: Mapping[int, Array]) -> Tensor:
        gaps = self.data.gaps
        return gaps.filled_by(tucker_model(core, factors)) if gaps else self.data.tensor

    def _solved(
        self,
        core: Array,
        factors: dict[int, Array],
        projections: Projections,
        modes: Sequence[int],
    ) -> tuple[Solved, Projections]:
        """Solve for some factors and then the core. Return the new projections too."""
        grams = {mode: inner(factor, factor) for mode, factor in factors.items()}
        slopes = dict(factors)
        for mode in modes:
            targets = self._targets(projections, mode, core)
            normal = normal_matrix(core, grams, mode)
            best = np.array(best_columns(normal, targets.T, factors[mode].T).T, order="C")
            core, factors[mode], lengths = self.with_unit_columns(core, best, mode)
            slopes[mode] = (combine(best, normal) - targets) * lengths
            grams[mode] = inner(factors[mode], factors[mode])
            projections = projections.updated(mode, self.lowered(mode, factors[mode]))
        projected = _projected(projections, (modes or self.modes)[-1])
        core = best_core(core, grams, projected)
        of_core = times(core, grams) - projected
        objective = 0.5 * float(np.vdot(of_core - projected, core))
        return Solved(core, factors, grams, of_core, slopes, objective), projections

    def with_unit_columns(
        self, core: Array, factor: Array, mode: int
    ) -> tuple[Array, Array, Array]:
        """The same model, and the old lengths. A zero column becomes a constant one."""
        divisors = lengths = np.sqrt(np.vecdot(factor.T, factor.T))
        core = core * along(lengths, mode, core.ndim)
        if not lengths.all():
            present = self.data.gaps.counts[mode] > 0 if self.data.gaps else True
            factor = np.where(lengths > 0, factor, np.reshape(present, (-1, 1)))
            divisors = np.linalg.norm(factor, axis=0)
        return core, factor / divisors, lengths

    def normalized(self, core: Array, factors: Mapping[int, Array]) -> Array:
        """Return this model's point, with unit columns and zeros in rows without data."""
        units, gaps = {}, self.data.gaps
        for mode, factor in factors.items():
            factor = factor * (gaps.counts[mode][:, None] > 0) if gaps else factor
            core, units[mode], _ = self.with_unit_columns(core, factor, mode)
        return self.placed(core, units)

    def solution(self, point: Point[Work]) -> tuple[Array, list[Array]]:
        """Return the core, and unit columns in the order of the norms of its slices."""
        core, units = self.parts(self.normalized(*self.parts(point.x)))
        factors = []
        for mode in self.sizes.asked:
            squares = np.sum(core**2, tuple(n for n in range(core.ndim) if n != mode))
            order = np.argsort(-squares, kind="stable")
            core = core.take(order, mode)
            factors.append(np.ascontiguousarray(units[mode][:, order]))
        return np.ascontiguousarray(core), factors

    def unpack(self, x: Array) -> dict[int, Array]:
        return self.parts(x)[1]

    def present(self, x: Array) -> list[Array]:
        factors = self.unpack(x.copy())
        return [factors[mode] for mode in self.sizes.asked]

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


def _projected(projections: Projections, mode: int) -> Array:
    held = projections.but(mode).project({mode: projections.bases[mode]})
    return np.asarray(held.values, np.float64)
