"""CP under a loss with the term -x log m, as a problem for the solver.

The unknowns are the square roots of the factors' entries. That leaves no bound, and makes
the sweep a scaled gradient step even where entries go to zero.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from npqn._core.arrays import EPSILON, Array
from npqn._fitting.divergence import RUNAWAY_IN_GAPS, Watch
from npqn._fitting.inputs import Input
from npqn._fitting.overshoot import lies_in_gaps
from npqn._fitting.problem import ComponentProblem
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.losses.observations import dense
from npqn._models.cp.model import excess_ridge
from npqn._models.cp.problem import cp_problem
from npqn._models.cp.starts import SCALE_MISMATCH
from npqn._solver.problem import Point
from npqn._tensor.algebra.models import cp_array, cp_squared_norm
from npqn._tensor.data import Data
from npqn._tensor.gaps.pattern import Pattern
from npqn._tensor.gaps.weights import PatternWeights
from npqn._tensor.intake import workspace
from npqn.kernels._runtime import running
from npqn.losses._base import Counting

# An exact fit has no deviance to measure the gradient against.
_LEAST_DEVIANCE = 1e-12
# Rows that hold this fraction of the squared gradient are not worth a Newton step,
# unless the rank is so low that it costs little more than a step of EM.
_NEGLIGIBLE, _CHEAP_HESSIANS = 0.1, 8
#: Odds this large make a one as good as certain.
CERTAIN = 1e4
# Beyond these, a start is out of all proportion even for a fit that has run away.
_LARGEST_ODDS = 1e50
#: What a message says of odds that have run away.
RUNAWAY = (
    "some odds grow without bound, as the model separates ones from zeros; its "
    "probabilities are sound, but for its factors give a small ridge, such as 0.1."
)


@dataclass
class Work:
    factors: Array
    #: The MTTKRPs of the slopes of the loss's concave part, and of the data over the model.
    #: A trial point that is rejected never pays for the latter.
    sums: Array
    partials: Any
    ratios: Callable[[], Array]
    penalty: float
    #: These are computed when first needed.
    slope: Array | None = None
    decrease: float | None = None


class CountsProblem(ComponentProblem[Work]):
    broyden_scaling = "unit"

    def __init__(
        self,
        X: Input,
        data: Data,
        rank: int,
        sweep: str,
        constraints: Constraints,
        loss: Counting,
    ) -> None:
        #: The same model under least squares, whose unknowns are the factors themselves.
        self.plain = plain = cp_problem(data, rank, sweep, constraints)
        super().__init__(data, plain.modes, plain.layout, sweep)
        self.rank, self.constraints, self._loss = rank, constraints, loss
        self.sweep_modes = plain.sweep_modes
        self.gradient_scale = data.scale / math.sqrt(plain.factor_scale)
        self._ridge = (
            constraints.ridge * plain.factor_scale / data.scale * plain.factor_scale
        )
        self._counts, self._held = data.tensor.counts(rank), np.empty(0)
        self.mixtures = self._counts.mixtures
        self._dense = None if loss._linear else dense(X, data, loss)
        #: Of a start's norm, over the data's. Odds may rightly dwarf zeros and ones.
        self.largest_size = SCALE_MISMATCH if loss._linear else _LARGEST_ODDS
        shape, gaps = data.tensor.shape, data.gaps
        #: How many entries an evaluation does.
        self.visited = math.prod(shape) if self._dense else self._counts.visited
        if self._dense:
            self._slopes = workspace(np.empty(shape), running())
            self._linear: Any = self._slopes.contractor(rank)
        else:
            weights = (
                gaps.weights
                if gaps
                else PatternWeights(Pattern.plain(shape), None, running())
            )
            self._linear = weights.contractor(rank)
        sums = data.tensor.contractor(1).contract(np.ones(sum(shape)))[0]
        #: The sums of the slices, by mode, and of all the data.
        self.totals = np.split(sums, np.cumsum(shape)[:-1])
        self.total = float(self.totals[0].sum())
        self._constant = -self.total * loss._linear
        if gaps and gaps.weighted is not gaps.filled:
            # The counts hold each x times its weight.
            logs = np.log(np.where(X.weights() > 0, X.weights(), 1))
            self._constant -= float(np.sum(data.tensor.project({}).values * logs))

    def _linearize(self, x: Array, factors: Array) -> float:
        """Return the sum of the loss's concave part, and keep its slopes at this point."""
        assert self._dense is not None
        self._held, model = x, cp_array(self.layout.unpack(factors))
        return self._loss._linearize(model, self._dense.weights, self._slopes.values)

    def evaluate(self, x: Array) -> tuple[float, Work]:
        factors, first = x * x, self.layout.spans[0]
        concave = self._dense and self._linearize(x, factors)
        sums, partials = self._linear.contract(factors)
        concave = float(factors[first] @ sums[first]) if concave is None else concave
        logs, ratios = self._counts.ratios(factors)
        penalty = 0.5 * self._ridge * float(factors @ factors)
        objective = concave + self._constant + logs + penalty
        return objective, Work(factors, sums, partials, ratios, penalty)

    def _slope(self, work: Work) -> Array:
        """Return the gradient in the factors. A fixed column can only change its length."""
        if work.slope is not None:
            return work.slope
        work.slope = slope = work.sums - work.ratios()
        if self._ridge:
            slope += self._ridge * work.factors
        for mode, units in self.constraints.fixed.items():
            own, lengths = self.layout.view(slope, mode), units.sum(axis=0)
            own[...] = (own * units).sum(axis=0) / lengths * (units > 0)
        return slope

    def gradient(self, point: Point[Work]) -> Array:
        return 2 * point.x * self._slope(point.work)

    def updated(self, point: Point[Work], modes: tuple[int, ...]) -> Array:
        """Return the point after improving some modes in turn."""
        work = point.work
        if self._dense and self._held is not point.x:
            self._linearize(point.x, work.factors)
        factors, sums = work.factors.copy(), work.sums.copy()
        # A lone mode, as of new samples, cannot be judged by the others' gradients.
        thrifty = len(modes) > 1 and self.rank > _CHEAP_HESSIANS
        negligible = _NEGLIGIBLE * self._decrease(work) if thrifty else 0
        for mode in self._linear.alternate(factors, sums, work.partials, modes):
            if mode in self.constraints.fixed:  # all are, and this is EM for the lengths
                own, linear, ratios = (
                    self.layout.view(a, mode) for a in (factors, sums, work.ratios())
                )
                first, share = (own * linear).sum(axis=0), (own * ratios).sum(axis=0)
                divisor = first + np.sqrt(
                    first**2 + 4 * self._ridge * (own**2).sum(axis=0) * share
                )
                own *= 2 * share / np.where(divisor > 0, divisor, 1)
            else:
                self._counts.improve(factors, mode, sums, self._ridge, negligible)
        return np.copysign(np.sqrt(factors), point.x)

    def sweep(self, point: Point[Work]) -> Array:
        swept = self.updated(point, self.sweep_modes)
        roots = self.layout.unpack(swept)
        lengths = np.array([np.vecdot(each.T, each.T) for each in (a * a for a in roots)])
        # A column that has vanished may come back, as long as the others have not.
        lengths[:, ~lengths.all(axis=0)] = 1
        logs = np.log(lengths) / 4
        for root, scales in zip(roots, np.exp(logs.mean(axis=0) - logs), strict=True):
            root *= scales
        return swept

    def components(self, x: Array) -> tuple[Array, list[Array]]:
        return self.plain.components(x * x)

    def present(self, x: Array) -> list[Array]:
        return self.plain.present(x * x)

    def _decrease(self, work: Work) -> float:
        """Return the gradient's squared norm, where counts have unit variance."""
        if work.decrease is not None:
            return work.decrease
        slope = self._slope(work)
        # An entry that should grow is judged as if it were not small.
        sizes = (slope < 0).astype(np.float64)
        for own, factor in zip(
            *map(self.layout.unpack, (sizes, work.factors)), strict=True
        ):
            own *= factor.mean(axis=0)
        sizes += work.factors
        curvatures = np.maximum(work.sums, work.ratios())
        if self._ridge:
            curvatures += self._ridge * sizes
        curvatures[curvatures <= 0] = np.inf
        sizes /= curvatures
        sizes *= slope
        work.decrease = float(sizes @ slope)
        return work.decrease

    def stationarity(self, point: Point[Work]) -> float:
        """Return a cosine, in the metric in which counts have unit variance."""
        deviance = max(self.misfit_scale(point), _LEAST_DEVIANCE * self.total)
        decrease = self._decrease(point.work)
        if deviance > 0:
            return math.sqrt(decrease / deviance)
        return math.inf if decrease else 0.0

    def rounding(self, point: Point[Work]) -> float:
        return 16 * EPSILON * (self.total + abs(point.objective))

    def _squared_model(self, point: Point[Work]) -> float:
        return cp_squared_norm(self.layout.unpack(point.work.factors))

    def lies_in_gaps(self, point: Point[Work]) -> bool:
        return self._loss._linear and lies_in_gaps(self.data, self._squared_model(point))

    def largest_odds(self, x: Array, rank: int | None = None) -> float:
        """Return the largest odds of the first components; 0 if none could run away."""
        largest = np.prod([a.max(axis=0) for a in self.layout.unpack(x * x)], axis=0)
        return 0 if self._loss._linear or self._ridge else float(largest[:rank].max())

    def divergence_watch(self) -> Callable[[Point[Work]], bool]:
        if self._ridge or not (self._dense or self.data.gaps):
            return super().divergence_watch()
        watch = Watch(self.squared_norm, RUNAWAY_IN_GAPS)
        return lambda point: watch.diverges(
            self.lies_in_gaps(point) or self.largest_odds(point.x) > CERTAIN,
            self._squared_model(point),
            point.objective,
        )

    def unscaled(self, objective: Any) -> Any:
        return objective * self.data.scale

    def penalty(self, point: Point[Work]) -> float:
        factors = self.layout.unpack(point.work.factors)
        return point.work.penalty - (self._ridge and self._ridge * excess_ridge(factors))

    def loss(self, point: Point[Work], relative_error: float) -> float:
        return max(point.objective - point.work.penalty, 0)

    def misfit_scale(self, point: Point[Work]) -> float:
        """Return the deviance."""
        return 2 * (point.objective - point.work.penalty)

    def exact_squared_residual(self, point: Point[Work]) -> float:
        if self._dense is None:
            return self.plain.exact_squared_residual(Point(self.plain, point.work.factors))
        model = self._loss._expected(cp_array(self.layout.unpack(point.work.factors)))
        squares, weights = (model - self._dense.tensor.values) ** 2, self._dense.weights
        return float(np.sum(squares if weights is None else squares * weights))

    def relative_error(self, point: Point[Work]) -> float:
        return math.sqrt(
            self.exact_squared_residual(point) / (self.squared_norm or math.inf)
        )
