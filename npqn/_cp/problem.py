"""CP as a problem for the solver: half the squared residual, with ALS as the sweep."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from npqn._arrays import EPSILON, Array, factor_layout
from npqn._cp.constraints import Constraints
from npqn._cp.degeneracy import Watch
from npqn._fitting.problem import DecompositionProblem
from npqn._solver.problem import Point
from npqn._tensor.data import Data, Gaps
from npqn._tensor.models import cp_squared_norm
from npqn.kernels._als import Algebra, WeightedAlgebra

_MOST_UNKNOWNS = 2**31 - 1  # BLAS counts in 32 bits
# Beside data of a safe magnitude, a ridge this large already leaves only the zero model.
_LARGEST_RIDGE = 1e120
_PROBING_SWEEPS = 10
# The mean square of a model over all entries, as a multiple of that of the data.
_OVERSHOOT = 10


class Contracted(NamedTuple):
    """All that one pass over the data gives at a point."""

    mttkrps: Array
    partials: Any
    gradient: Array
    inner: float  # of the data and the model
    squared_model: float
    magnitude: float  # of the terms that were summed to give `squared_model`
    penalty: float
    slope: float  # the largest over the modes of |gradient| |factor|
    congruence: float  # the least of any two components


def cp_problem(data: Data, rank: int, sweep: str, constraints: Constraints) -> "CPProblem":
    if (unknowns := rank * sum(data.tensor.shape)) > _MOST_UNKNOWNS:
        raise ValueError(
            f"rank={rank} with shape {data.tensor.shape} makes {unknowns} unknowns, "
            f"but there may be at most {_MOST_UNKNOWNS}"
        )
    if data.gaps is None:
        return CPProblem(data, rank, sweep, constraints)
    return _WeightedProblem(data, rank, sweep, constraints, data.gaps)


class CPProblem(DecompositionProblem[Contracted]):
    broyden_scaling = "unit"

    def __init__(self, data: Data, rank: int, sweep: str, constraints: Constraints) -> None:
        shape = data.tensor.shape
        super().__init__(data, range(len(shape)), factor_layout(shape, rank), sweep)
        self.rank, self.constraints = rank, constraints
        self.space = constraints.space(self.layout)
        # A free mode takes up any length. With none, the lengths are all there is to fit.
        swept = tuple(n for n in self.sweep_modes if n not in constraints.fixed)
        self.sweep_modes = tuple(n for n, _ in itertools.groupby(swept)) or (0,)
        self.factor_scale: float = data.scale ** (1 / len(shape))
        self.gradient_scale = data.scale / self.factor_scale * data.scale
        shrinkage = self.factor_scale / data.scale
        ridge = min(constraints.ridge * shrinkage * shrinkage, _LARGEST_RIDGE)
        self._contractor = data.tensor.contractor(rank)
        self._algebra = self._new_algebra(
            shape,
            rank,
            ridge,
            constraints.nonnegative,
            constraints.fixed,
            self._directions(),
        )

    def _new_algebra(self, *arguments: Any) -> Algebra:
        return Algebra(*arguments)

    def _directions(self) -> Array:
        """The fixed columns, and the tiny ones that replace any non-negative that die."""
        directions = np.zeros(self.layout.size)
        tiny = EPSILON * self.squared_norm ** (0.5 / len(self.modes))
        for mode in self.constraints.nonnegative:
            self.layout.view(directions, mode)[...] = tiny
        self.clear_empty_slices(directions)
        for mode, units in self.constraints.fixed.items():
            self.layout.view(directions, mode)[...] = units
        return directions

    def clear_empty_slices(self, x: Array) -> None:
        """Zero the rows that have no data. No sweep or step will move them."""
        for mode, empty in enumerate(self.data.gaps.empty if self.data.gaps else ()):
            if mode not in self.constraints.fixed:
                self.layout.view(x, mode)[empty] = 0

    def on(self, data: Data) -> "CPProblem":
        return cp_problem(data, self.rank, self.sweep_kind, self.constraints)

    def _contract(self, x: Array) -> tuple[Array, Any]:
        return self._contractor.contract(x)

    def _alternate(self, partials: Any, modes: tuple[int, ...]) -> Iterator[int]:
        als = self._algebra
        return self._contractor.alternate(als.factors, als.mttkrps, partials, modes)

    def evaluate(self, x: Array) -> tuple[float, Contracted]:
        mttkrps, partials = self._contract(x)
        work = Contracted(mttkrps, partials, *self._algebra.evaluate(x, mttkrps))
        misfit = 0.5 * (self.squared_norm + work.squared_model) - work.inner
        return misfit + work.penalty, work

    def gradient(self, point: Point[Contracted]) -> Array:
        return point.work.gradient

    def updated(self, point: Point[Contracted], modes: tuple[int, ...]) -> Array:
        """The factors after solving for some in turn, until this is next called."""
        als = self._algebra
        als.begin(point.x, point.work.mttkrps)
        for mode in self._alternate(point.work.partials, modes):
            als.update(mode)
        return als.factors

    def sweep(self, point: Point[Contracted]) -> Array:
        self.updated(point, self.sweep_modes)
        return self._algebra.finish()

    def present(self, x: Array) -> list[Array]:
        return self.layout.unpack(x * self.factor_scale)

    def stationarity(self, point: Point[Contracted]) -> float:
        vanished = point.work.squared_model <= EPSILON**2 * self.squared_norm
        if vanished and self.squared_norm and self.constraints.any:
            return 0.0 if self._zero_is_best else math.inf
        return self.cosine(point, point.work.slope, point.work.squared_model)

    @functools.cached_property
    def _zero_is_best(self) -> bool:
        """Constraints can leave nothing better. Sweeps from a sound start would find it."""
        rng, size = np.random.default_rng(0), self.squared_norm ** (0.5 / len(self.modes))
        factors = (rng.random(shape) / shape[0] ** 0.5 for shape in self.layout.shapes)
        fixed = self.constraints.fixed
        point = Point(
            self, size * self.layout.pack(list(map(fixed.get, self.modes, factors)))
        )
        for _ in range(_PROBING_SWEEPS):
            point = Point(self, point.swept)
        return point.objective >= 0.5 * self.squared_norm - self.rounding(point)

    def rounding(self, point: Point[Contracted]) -> float:
        work = point.work
        return 4 * EPSILON * (self.squared_norm + work.magnitude + work.penalty)

    def divergence_watch(self) -> Callable[[Point[Contracted]], bool]:
        watch = Watch(self.squared_norm)

        def diverges(point: Point[Contracted]) -> bool:
            work = point.work
            cancelled = work.magnitude - work.squared_model
            return watch.diverges(work.congruence, cancelled, point.objective)

        # With a ridge, and for a matrix, cancelling components are no sign of it.
        safe = self.constraints.ridge or len(self.modes) < 3
        return super().divergence_watch() if safe else diverges

    def lies_in_gaps(self, point: Point[Contracted]) -> bool:
        """Whether the model is far larger where entries are missing than on the data."""
        gaps = self.data.gaps
        # Weights may favour small values, so the data is then no measure of the model.
        if gaps is None or gaps.mean_weight != gaps.present:
            return False
        whole = cp_squared_norm(self.layout.unpack(point.x))
        return bool(whole * gaps.present > _OVERSHOOT * self.squared_norm)

    def squared_residual(self, point: Point[Contracted]) -> float:
        return 2 * (point.objective - point.work.penalty)

    def exact_squared_residual(self, point: Point[Contracted]) -> float:
        return self._contractor.squared_distance(point.x)


class _WeightedProblem(CPProblem):
    """Every contraction of the data has a twin: of the weights, with pairs of columns."""

    _algebra: WeightedAlgebra

    def __init__(
        self, data: Data, rank: int, sweep: str, constraints: Constraints, gaps: Gaps
    ) -> None:
        self._gaps, self._weights = gaps, gaps.weights.contractor(rank * (rank + 1) // 2)
        super().__init__(data, rank, sweep, constraints)

    def _new_algebra(self, *arguments: Any) -> Algebra:
        return WeightedAlgebra(self._gaps.complement, *arguments)

    def _contract(self, x: Array) -> tuple[Array, Any]:
        als = self._algebra
        als.pair(x)
        normals, of_weights = self._weights.contract(als.pairs)
        als.normals[:] = normals
        mttkrps, of_values = super()._contract(x)
        return mttkrps, (of_values, normals, of_weights)

    def _alternate(self, partials: Any, modes: tuple[int, ...]) -> Iterator[int]:
        als = self._algebra
        of_values, als.normals[:], of_weights = partials
        twins = self._weights.alternate(als.pairs, als.normals, of_weights, modes)
        return (n for n, _ in zip(super()._alternate(of_values, modes), twins, strict=True))

    def exact_squared_residual(self, point: Point[Contracted]) -> float:
        return self._gaps.squared_distance(self.layout.unpack(point.x))
