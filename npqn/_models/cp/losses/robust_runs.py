"""The starts of CP under a robust loss, and the width that they leave it."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Indices
from npqn._core.context import current
from npqn._fitting.fit import Fit, Options, fit
from npqn._models.cp.auto.compression import Compression
from npqn._models.cp.auto.ridge import ridge_for
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.losses.observations import Dense
from npqn._models.cp.losses.robust import RobustProblem
from npqn._models.cp.problem import CPProblem, cp_problem
from npqn._models.cp.runs import Start, first_start, fit_starts
from npqn._models.cp.starts import random_starts
from npqn._solver.loop import solve
from npqn._solver.methods import MONOTONE_LBFGS
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn._tensor.algebra.models import cp_array, cp_entries
from npqn._tensor.intake import Source
from npqn.kernels._runtime import running
from npqn.kernels._serial import Contracted
from npqn.losses._base import Robust

# The median of a normal residual's size is its standard deviation over this.
_NORMAL = 1.4826
# A start cuts the data at so many times the distance from its median that holds a share.
_REACH, _SHARE = 2, 0.8
# The width is refined so many times at most, until it changes by less than this fraction.
_ROUNDS, _SETTLED = 8, 0.05
# It is at least this share of the data's size, which is all that an exact fit could tell.
_NARROWEST = 1e-7
# So many entries give a median to about 1%.
_SAMPLE = 1 << 13
_ROUGH = Limits(1e-2, 15)
# One value, such as 0, is no measurement if more than this share of the entries have it.
_TIES = 0.25


def _sample(chosen: NDArray[np.bool_]) -> Indices:
    """The seed is fixed, so that all starts get one width."""
    places = np.flatnonzero(chosen)
    if len(places) <= _SAMPLE:
        return places
    return np.sort(np.random.default_rng(0).choice(places, _SAMPLE))


class RobustRuns:
    def __init__(
        self,
        dense: Dense,
        scale: float,
        rank: int,
        constraints: Constraints,
        options: Options,
    ) -> None:
        self._dense, self._scale, self._rank = dense, scale, rank
        self._constraints, self._options = constraints, options
        values, weights = dense.tensor.values, dense.weights
        observed = np.ones(values.shape, bool) if weights is None else weights > 0
        seen = values.take(_sample(observed))
        distinct, counts = np.unique(seen, return_counts=True)
        if _TIES * len(seen) < counts.max() < len(seen) and counts.max() > 1:
            # A model can fit such entries exactly, so they tell nothing of the noise.
            observed &= values != distinct[counts.argmax()]
        places = _sample(observed)
        self._sample = list(np.unravel_index(places, values.shape))
        self._seen, middle = values.take(places), np.median(seen)
        if not (reach := _REACH * np.quantile(np.abs(seen - middle), _SHARE)):
            # Data that is mostly one value has no other scale than that of the rest.
            rest = values[(values != middle) & (True if weights is None else weights > 0)]
            reach = _REACH * np.median(np.abs(rest - middle) if rest.size else 0)
        self._tame = self._squared(values.clip(middle - reach, middle + reach))

    def _squared(self, values: Array) -> CPProblem:
        """Least squares on other values, in the same unit."""
        data = Source(values).data(running(), self._dense.weights)
        data = dataclasses.replace(data, scale=data.scale * self._scale)
        if data.scale != self._scale:
            raise ValueError(
                "X's outliers are more than 1e50 times the rest: mark them as missing"
            )
        return cp_problem(data, self._rank, "forward", self._constraints)

    def _problem(self, loss: Robust, constraints: Constraints) -> RobustProblem:
        return RobustProblem(
            self._dense, self._tame.data, self._rank, self._options.sweep, constraints, loss
        )

    def _least_squares(self, problem: CPProblem, start: Start) -> Array:
        compression = Compression(problem.data, self._rank)
        return fit_starts(problem, compression, start, Options(_ROUGH)).x

    def _deviation(self, problem: RobustProblem, x: Array) -> float:
        least = _NARROWEST * math.sqrt(
            problem.squared_norm / self._dense.tensor.values.size
        )
        residuals = self._seen - cp_entries(problem.layout.unpack(x), self._sample)
        return max(_NORMAL * float(np.median(np.abs(residuals))), least) or 1

    def _refined(self, problem: RobustProblem, x: Array, least: float) -> Array:
        """Rough fits, each with the width that the last one's residuals call for."""
        width = math.inf
        for _ in range(_ROUNDS):
            wanted = problem.robust._width_for(self._deviation(problem, x))
            last, width = width, max(wanted, least)
            problem.robust = problem.robust._with_width(width)
            if abs(width - last) < _SETTLED * width:
                break
            x = solve(Point(problem, x), MONOTONE_LBFGS, _ROUGH).point.x
        return x

    def _robust_start(self, problem: RobustProblem, start: Start, least: float) -> Array:
        """Cutting the data hides its peaks. So it is cut anew, around a first fit."""
        x = self._refined(problem, self._least_squares(self._tame, start), least)
        if start != "auto" or current().expired:
            return x
        model, reach = cp_array(problem.layout.unpack(x)), 3 * self._deviation(problem, x)
        cleaned = self._squared(
            self._dense.tensor.values.clip(model - reach, model + reach)
        )
        other = solve(
            Point(problem, self._least_squares(cleaned, start)),
            MONOTONE_LBFGS,
            _ROUGH,
        ).point
        better = other.objective < (1 - _SETTLED**2) * Point(problem, x).objective
        return self._refined(problem, other.x, least) if better else x

    def fit(self, loss: Robust, start: Start, automatic_ridge: bool) -> Fit[Contracted]:
        options, told = self._options, loss._width and loss._width / self._scale
        problem, x = self._problem(loss, self._constraints), None
        if start == "auto" or not told or automatic_ridge:
            with current().progress.phase("choosing a start"):
                own = "auto" if isinstance(start, str) else start
                x = self._robust_start(problem, own, told or 0)
        problem.robust = loss._with_width(told) if told else problem.robust
        if automatic_ridge and x is not None:
            ridge = ridge_for(self._tame, x, self._deviation(problem, x) ** 2)
            problem = self._problem(
                problem.robust, dataclasses.replace(self._constraints, ridge=ridge)
            )
        if start != "auto" or x is None:
            x = first_start(
                self._tame,
                Compression(self._tame.data, self._rank),
                start,
                options,
            )
        return fit(problem, self._starts(x), options.method or MONOTONE_LBFGS, options)

    def _starts(self, first: Array) -> Iterator[Array]:
        yield first
        for x in random_starts(self._tame):
            yield self._least_squares(self._tame, (None, self._tame.present(x)))
