"""CP as a problem for the solver: half the squared residual, with ALS as the sweep."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from npqn._core.arrays import EPSILON, Array, factor_layout, norm, pair_numbers
from npqn._fitting.divergence import RUNAWAY_IN_GAPS, RUNAWAY_PAIR, Watch
from npqn._fitting.overshoot import lies_in_gaps
from npqn._fitting.problem import DWARFING, ComponentProblem
from npqn._models.cp.constraints import Constraints, project
from npqn._models.cp.degeneracy import SUSPECT
from npqn._models.cp.effort import coordinate_passes, longest_history
from npqn._models.cp.model import excess_ridge, normalized
from npqn._solver.problem import Point
from npqn._tensor.algebra.lifted import LiftedContractor
from npqn._tensor.data import Data
from npqn._tensor.gaps.base import Gaps, WeightedContractor
from npqn._tensor.protocol import Contractor
from npqn.kernels._runtime import Engine, chosen_isa, current_engine
from npqn.kernels._serial import Algebra, Contracted, WeightedAlgebra

_MOST_UNKNOWNS = 2**31 - 1  # BLAS counts in 32 bits
# Beside data of a safe magnitude, a ridge this large already leaves only the zero model.
_LARGEST_RIDGE = 1e120
_PROBING_SWEEPS = 10
_MOST_UPDATES, _SETTLED = 5000, 1e-11
# A model whose terms come to so many times the squared norm may have run away.
_CANCELLING = 100
# So small a share of the largest weight, or of the objective, is as good as none.
_FAINT = 1e-6


def cp_problem(
    data: Data,
    rank: int,
    sweep: str,
    constraints: Constraints,
    lifts: Mapping[int, Array] | None = None,
) -> "CPProblem":
    """Return the problem of some data; with `lifts`, of the data times these bases."""
    if (unknowns := rank * sum(data.tensor.shape)) > _MOST_UNKNOWNS:
        raise ValueError(
            f"rank={rank} with shape {data.tensor.shape} makes {unknowns} unknowns, "
            f"but there may be at most {_MOST_UNKNOWNS}"
        )
    kind = CPProblem if data.gaps is None else WeightedProblem
    return kind(data, rank, sweep, constraints, lifts)


class CPProblem(ComponentProblem[Contracted]):
    broyden_scaling = "unit"

    def __init__(
        self,
        data: Data,
        rank: int,
        sweep: str,
        constraints: Constraints,
        lifts: Mapping[int, Array] | None = None,
    ) -> None:
        self._lifts = lifts = lifts or {}
        sizes = enumerate(data.tensor.shape)
        shape = [len(lifts[mode]) if mode in lifts else size for mode, size in sizes]
        super().__init__(data, range(len(shape)), factor_layout(shape, rank), sweep)
        self.rank, self.constraints = rank, constraints
        self.kernels = constraints.kernels(self.layout, data)
        self.space = constraints.space(self.layout, self.kernels)
        # A free mode takes up any length. With none, the lengths are all there is to fit.
        swept = tuple(n for n in self.sweep_modes if n not in constraints.fixed)
        self.sweep_modes = tuple(n for n, _ in itertools.groupby(swept)) or (0,)
        self.factor_scale: float = data.scale ** (1 / len(shape))
        self.gradient_scale = data.scale / self.factor_scale * data.scale
        shrinkage = self.factor_scale / data.scale
        #: In the unit of this problem's data.
        self.ridge = min(constraints.ridge * shrinkage * shrinkage, _LARGEST_RIDGE)
        can_vanish = self.squared_norm and constraints.any
        self._vanished = EPSILON**2 * self.squared_norm if can_vanish else -math.inf
        self._algebra = self._new_algebra(
            shape,
            rank,
            self.ridge,
            constraints.nonnegative,
            constraints.fixed,
            self._directions(),
            *(current_engine.get() or Engine(chosen_isa(), 1)),
        )
        if self.kernels or constraints.damping is not None:
            damping = constraints.damping
            self._algebra.constrain(self.kernels, 0 if damping is None else damping)
        self._shrinking = constraints.shrinks
        #: Those of coordinate descent that a sweep gives each mode; 0 for an exact solve.
        self.passes = [coordinate_passes(data, size, rank) for size in shape]
        self.longest_history = longest_history(data, sum(shape), rank)

    @functools.cached_property
    def _contractor(self) -> Contractor:
        if self._lifts:
            return LiftedContractor(self.data.tensor, self._lifts, self.rank)
        return self.data.tensor.contractor(self.rank)

    def _new_algebra(self, *arguments: Any) -> Algebra:
        return Algebra(*arguments)

    def _directions(self) -> Array:
        """Return the fixed columns, and tiny ones to replace non-negative ones that die."""
        directions = np.zeros(self.layout.size)
        tiny = EPSILON * self.squared_norm ** (0.5 / len(self.modes))
        for mode in self.constraints.nonnegative:
            shrinking = self.constraints.shrinks_mode(mode)
            self.layout.view(directions, mode)[...] = 0 if shrinking else tiny
        self.clear_empty_slices(directions)
        for mode, units in self.constraints.fixed.items():
            self.layout.view(directions, mode)[...] = units
        return directions

    def clear_empty_slices(self, x: Array) -> None:
        """Zero the rows that have no data. No sweep or step will move them."""
        for mode, empty in enumerate(self.data.gaps.empty if self.data.gaps else ()):
            if empty.size and mode not in self.constraints.bridged:
                self.layout.view(x, mode)[empty] = 0

    def shaped(self, x: Array) -> Array:
        """Move a point within the bounds to the nearest that obeys all constraints."""
        project(self.kernels, self.layout, x, x)
        return x

    def column_ridges(self, x: Array, mode: int) -> Array:
        """Return what all penalties come to, as ridges, in a mode that has none itself."""
        return self._algebra.column_ridges(x, mode)

    def _contract(self, x: Array) -> tuple[Array, Any]:
        return self._contractor.contract(x)

    def _alternate(self, partials: Any, modes: tuple[int, ...]) -> Iterator[int]:
        als = self._algebra
        return self._contractor.alternate(als.factors, als.mttkrps, partials, modes)

    def evaluate(self, x: Array) -> tuple[float, Contracted]:
        return self.evaluated(x, *self._contract(x))

    def evaluated(
        self, x: Array, mttkrps: Array, partials: Any = None
    ) -> tuple[float, Contracted]:
        """Evaluate a point from its MTTKRPs. Without `partials` it cannot be swept."""
        work = self._algebra.evaluate(x, mttkrps, partials)
        misfit = 0.5 * (self.squared_norm + work.squared_model) - work.inner
        return misfit + work.penalty, work

    def gradient(self, point: Point[Contracted]) -> Array:
        return point.work.gradient

    def misfit_gradient(self, point: Point[Contracted]) -> Array:
        """Return the gradient of half the squared residual, ignoring the constraints."""
        return self._algebra.misfit_gradient(point.x, point.work.mttkrps)

    def row_matrices(self, point: Point[Contracted], mode: int) -> Array | None:
        """Return the normal matrix of each row of a factor; None if all are the same."""
        return None

    def updated(self, point: Point[Contracted], modes: tuple[int, ...]) -> Array:
        """Solve for some modes in turn, and return the factors until the next call."""
        als, work = self._algebra, point.work
        # A mode by itself has no later sweep to finish its work.
        passes = self.passes if len(modes) > 1 else None
        als.update(point.x, work.mttkrps, self._alternate(work.partials, modes), passes)
        return als.factors

    def alternation(
        self, point: Point[Contracted], sweeps: int
    ) -> tuple[Algebra, Iterator[int]]:
        """Begin some sweeps. The caller updates each mode that comes, in the algebra."""
        self._algebra.load(point.x, point.work.mttkrps)
        modes = self.sweep_modes * sweeps
        return self._algebra, self._alternate(point.work.partials, modes)

    def solved(self, point: Point[Contracted], mode: int) -> Array:
        """Update one mode until it settles, without a further pass over the data."""
        als, span = self._algebra, self.layout.spans[mode]
        x = self.updated(point, (mode,)).copy()
        for _ in range(_MOST_UPDATES):
            als.update(x, als.mttkrps.copy(), iter([mode]))
            x, last = als.factors.copy(), x
            if norm(x[span] - last[span]) <= _SETTLED * norm(x[span]):
                break
        return x

    def sweep(self, point: Point[Contracted]) -> Array:
        self.updated(point, self.sweep_modes)
        return self._algebra.finish(self._shrinking)

    def components(self, x: Array) -> tuple[Array, list[Array]]:
        return normalized(self.layout.unpack(x))

    def present(self, x: Array) -> list[Array]:
        return self.layout.unpack(x * self.factor_scale)

    def stationarity(self, point: Point[Contracted]) -> float:
        return self.slope_cosine(point, self.residual_norm(point))

    def slope_cosine(self, point: Point[Contracted], residual: float) -> float:
        squared_model = point.work.squared_model
        if squared_model <= self._vanished:
            return 0.0 if self._zero_is_best else math.inf
        plain = self.cosine(point.work.slope, squared_model, residual)
        if not 0 < (DWARFING * residual) ** 2 < squared_model:
            return plain
        dwarfed = self._algebra.dwarfed_slope(point.x, point.work.gradient, residual)
        return max(plain, dwarfed / (DWARFING * residual))

    @functools.cached_property
    def _zero_is_best(self) -> bool:
        """Whether the constraints allow nothing better than zero, as sweeps show."""
        rng, size = np.random.default_rng(0), self.squared_norm ** (0.5 / len(self.modes))
        factors = (rng.random(shape) / shape[0] ** 0.5 for shape in self.layout.shapes)
        fixed = self.constraints.fixed
        point = Point(
            self, size * self.layout.pack(list(map(fixed.get, self.modes, factors)))
        )
        for _ in range(_PROBING_SWEEPS):
            point = Point(self, point.swept)
        zero = Point(self, np.zeros(self.layout.size))
        return point.objective >= zero.objective - self.rounding(point)

    def rounding(self, point: Point[Contracted]) -> float:
        work = point.work
        return 4 * EPSILON * (self.squared_norm + work.magnitude + work.penalty)

    def divergence_watch(self) -> Callable[[Point[Contracted]], bool]:
        diverges, gapped = self.watch(), self.data.gaps is not None
        return lambda point: diverges(
            point.work, point.objective, gapped and self.lies_in_gaps(point)
        )

    def watch(self) -> Callable[[Contracted, float, bool], bool]:
        """Return a test for divergence, to be called with each iterate in turn."""
        in_pairs = Watch(self.squared_norm, RUNAWAY_PAIR)
        in_gaps = Watch(self.squared_norm, RUNAWAY_IN_GAPS)
        # A matrix's components can be rotated at will, and their congruence with them.
        suspect = SUSPECT if len(self.modes) > 2 else -math.inf

        def diverges(work: Contracted, objective: float, outside: bool) -> bool:
            if self._shrinking:  # with which there is always a best model
                return False
            cancelled = work.magnitude - work.squared_model
            return in_pairs.diverges(
                work.congruence < suspect, cancelled, objective
            ) or in_gaps.diverges(outside, work.squared_whole, objective)

        return diverges

    def lies_in_gaps(self, point: Point[Contracted]) -> bool:
        return lies_in_gaps(self.data, point.work.squared_whole)

    def may_run_away(self, point: Point[Contracted]) -> bool:
        cancelling = point.work.magnitude > _CANCELLING * self.squared_norm
        return cancelling or self.lies_in_gaps(point)

    def is_saddle(self, point: Point[Contracted]) -> bool:
        """Return whether a component has vanished, and sweeps would bring it back."""
        weights = normalized(self.layout.unpack(point.x))[0]
        if weights.min() > _FAINT * max(weights.max(), math.sqrt(self.squared_norm)):
            return False
        swept = Point(self, Point(self, point.swept).swept)
        gain = point.objective - swept.objective
        return gain > _FAINT * point.objective + self.rounding(point) + self.rounding(swept)

    def penalty(self, point: Point[Contracted]) -> float:
        excess = self.ridge and self.ridge * excess_ridge(self.layout.unpack(point.x))
        return point.work.penalty - excess

    def squared_residual(self, point: Point[Contracted]) -> float:
        return 2 * (point.objective - point.work.penalty)

    def exact_squared_residual(self, point: Point[Contracted]) -> float:
        return self._contractor.squared_distance(point.x)

    def slice_residuals(self, point: Point[Contracted], mode: int) -> Array:
        """Return each slice's squared residual, to rounding in its squared norm."""
        factors = self.layout.unpack(point.x)
        own, normals = factors.pop(mode), self.row_matrices(point, mode)
        if normals is None:
            fitted = own @ np.prod([factor.T @ factor for factor in factors], axis=0)
        else:
            fitted = np.einsum("irs,is->ir", normals, own)
        change = np.vecdot(own, fitted - 2 * self.layout.view(point.work.mttkrps, mode))
        sums: Array = np.maximum(self.data.slice_squares(mode) + change, 0)
        return sums


class WeightedProblem(CPProblem):
    """Every contraction of the data has a twin: of the weights, with pairs of columns."""

    _algebra: WeightedAlgebra

    @property
    def _gaps(self) -> Gaps:
        assert self.data.gaps is not None
        return self.data.gaps

    @functools.cached_property
    def _both(self) -> WeightedContractor:
        pairs = self.rank * (self.rank + 1) // 2
        return self._gaps.contractor((self.rank, pairs), self._lifts)

    def _new_algebra(self, *arguments: Any) -> Algebra:
        return WeightedAlgebra(self._gaps.ceiling, *arguments)

    def _contract(self, x: Array) -> tuple[Array, Any]:
        als = self._algebra
        als.pair(x)
        (mttkrps, normals), partials = self._both.contract((x, als.pairs))
        als.normals[:] = normals
        return mttkrps, (normals, partials)

    def _alternate(self, partials: Any, modes: tuple[int, ...]) -> Iterator[int]:
        als = self._algebra
        als.normals[:] = partials[0]
        return self._both.alternate(
            (als.factors, als.pairs), (als.mttkrps, als.normals), partials[1], modes
        )

    def misfit_gradient(self, point: Point[Contracted]) -> Array:
        self._algebra.normals[:] = point.work.partials[0]
        return super().misfit_gradient(point)

    def row_matrices(self, point: Point[Contracted], mode: int) -> Array:
        size, rank = self.layout.shapes[mode]
        pairs = rank * (rank + 1) // 2
        start = self.layout.spans[mode].start // rank * pairs
        sums = point.work.partials[0][start : start + pairs * size].reshape(pairs, size)
        matrices: Array = sums.T[:, pair_numbers(rank)]
        return matrices

    def exact_squared_residual(self, point: Point[Contracted]) -> float:
        return self._gaps.cp_distance(self.layout.unpack(point.x))
