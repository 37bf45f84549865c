"""Fitting CP, or only new samples' rows, under whichever family a loss belongs to."""

import dataclasses
from typing import Any, cast

import numpy as np

from npqn._core.arrays import Array
from npqn._core.warning import warn
from npqn._fitting.fit import Fit, Options
from npqn._fitting.inputs import Input
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.losses.counts import CERTAIN, CountsProblem
from npqn._models.cp.losses.counts_runs import fit_counts
from npqn._models.cp.losses.observations import check_domain, dense
from npqn._models.cp.losses.robust import RobustProblem
from npqn._models.cp.losses.robust_runs import RobustRuns
from npqn._models.cp.model import balanced
from npqn._models.cp.runs import Outcome, Start
from npqn._models.cp.transform import row_residuals
from npqn._solver.loop import solve
from npqn._solver.methods import MONOTONE_LBFGS
from npqn._solver.problem import Point, Problem
from npqn._solver.status import DegeneracyWarning, Status
from npqn._solver.stopping import Limits, stopped_as_degenerate
from npqn._tensor.algebra.models import cp_array
from npqn._tensor.data import Data
from npqn.losses._base import Counting, Loss, Robust

_ROWS = Limits(1e-10, 1000)  # for new rows
# A slice with this fraction of the largest rate has had no counts.
_UNSEEN = 1e-9
_RUNAWAY = (
    "some odds grow without bound, as the model separates ones from zeros; its "
    "probabilities are sound, but for its factors give a small ridge, such as 0.1."
)


def fit_loss(
    X: Input,
    data: Data,
    rank: int,
    constraints: Constraints,
    automatic_ridge: bool,
    loss: Loss,
    start: Start,
    options: Options,
) -> Outcome:
    check_domain(data, loss)
    if isinstance(loss, Robust):
        runs = RobustRuns(dense(X, data, loss), data.scale, rank, constraints, options)
        found = runs.fit(loss, start, automatic_ridge)
        robust = found.problem
        assert isinstance(robust, RobustProblem)
        loss = loss._with_width(loss._width or (robust.robust._width or 0) * data.scale)
        return Outcome(found, robust.constraints, loss)
    assert isinstance(loss, Counting)
    problem = CountsProblem(X, data, rank, options.sweep, constraints, loss)
    best = fit_counts(problem, start, options)
    best = dataclasses.replace(best, others=tuple(map(_marked, best.others)))
    return Outcome(_marked(best), constraints, loss)


def _marked(fitted: Fit[Any]) -> Fit[Any]:
    """Return a fit to counts, marked as degenerate if its odds have run away."""
    least = {Status.DEGENERATE: CERTAIN, Status.CONVERGED: CERTAIN**2}
    largest = cast(CountsProblem, fitted.problem).largest_odds(fitted.x)
    if largest <= least.get(fitted.status, np.inf):
        return fitted
    message = f"{stopped_as_degenerate(fitted.n_iter)} In this model {_RUNAWAY}"
    return dataclasses.replace(fitted, status=Status.DEGENERATE, message=message)


class _Rows(Problem[Point[Any]]):
    """One mode of another problem, whose others stay as they are in a point."""

    def __init__(self, whole: CountsProblem | RobustProblem, x: Array, mode: int) -> None:
        self._whole: Any = whole
        self._x, self._mode, self._span = x, mode, whole.layout.spans[mode]
        self.space = whole.space

    def evaluate(self, x: Array) -> tuple[float, Point[Any]]:
        point = Point(self._whole, x)
        return point.objective, point

    def gradient(self, point: Point[Point[Any]]) -> Array:
        gradient = np.zeros(len(point.x))
        gradient[self._span] = point.work.gradient[self._span]
        return gradient

    def sweep(self, point: Point[Point[Any]]) -> Array:
        x = self._x.copy()
        x[self._span] = self._whole.updated(point.work, (self._mode,))[self._span]
        return x

    def present(self, x: Array) -> Array:
        return x.copy()

    def stationarity(self, point: Point[Point[Any]]) -> float:
        move, size = (
            np.linalg.norm(a[self._span]) for a in (point.preconditioned, point.x)
        )
        return float(move / (size or 1))

    def rounding(self, point: Point[Point[Any]]) -> float:
        return float(self._whole.rounding(point.work))


def _with_unseen(
    weights: Array, factors: list[Array], mode: int
) -> tuple[Array, list[Array]]:
    """Add a component for the slices of each mode in which the model expects no counts.

    It takes up any counts there, which say nothing of the other components.
    """
    rank = len(weights)
    for other in set(range(len(factors))) - {mode}:
        heights = factors[other][:, :rank] @ weights[:rank]
        if (unseen := heights <= _UNSEEN * heights.max()).any() and heights.any():
            columns = [
                unseen if n == other else np.ones(len(a)) for n, a in enumerate(factors)
            ]
            factors = [
                np.column_stack([a, new / np.linalg.norm(new)])
                for a, new in zip(factors, columns, strict=True)
            ]
            weights = np.append(weights, _UNSEEN**0.5 * weights.max())
    return weights, factors


def new_rows(
    X: Input,
    data: Data,
    weights: Array,
    factors: list[Array],
    mode: int,
    constraints: Constraints,
    loss: Loss,
) -> tuple[Array, Array]:
    """Return rows on the scale of the model's own factor, and their squared residuals."""
    check_domain(data, loss)
    own_rank, size = len(weights), data.tensor.shape[mode]
    if isinstance(loss, Counting):
        weights, factors = _with_unseen(weights, factors, mode)
    rank = len(weights)
    typical = np.abs(factors[mode]).mean(axis=0)
    factors = [
        np.tile(typical, (size, 1)) if n == mode else a for n, a in enumerate(factors)
    ]
    start = balanced(weights / data.scale, factors)
    problem: CountsProblem | RobustProblem
    if isinstance(loss, Robust):
        own = loss._with_width((loss._width or 0) / data.scale)
        problem = RobustProblem(
            dense(X, data, loss), data, rank, "forward", constraints, own
        )
        x = problem.layout.pack(start)
    else:
        assert isinstance(loss, Counting)
        problem = CountsProblem(X, data, rank, "forward", constraints, loss)
        # A count where the model has none must not make every row infinitely bad. The
        # added components stay in their slices, or a huge score could fit all the others.
        floor = 1e-12 * (np.arange(rank) < own_rank)
        x = np.sqrt(problem.layout.pack([a + floor * a.max(axis=0) for a in start]))
    rows = _Rows(problem, x, mode)
    x = solve(Point(rows, x), MONOTONE_LBFGS, _ROWS).point.swept
    if (
        isinstance(problem, CountsProblem)
        and problem.largest_odds(x, own_rank) > CERTAIN**2
    ):
        warn(f"For the new samples, {_RUNAWAY}", DegeneracyWarning)
    found = problem.layout.view(x if isinstance(loss, Robust) else x * x, mode)
    share = (weights / data.scale) ** (1 / len(factors))
    scores: Array = np.divide(found, share, np.zeros(found.shape), where=share > 0)
    if not isinstance(loss, Counting) or loss._linear:
        known = weights * (np.arange(rank) < own_rank)
        return scores[:, :own_rank], row_residuals(data, known, factors, mode, scores)
    values, given = dense(X, data, loss)
    model = cp_array([a[:, :own_rank] for a in problem.layout.unpack(x * x)])
    squares = (values.values - loss._expected(model)) ** 2
    squares *= 1 if given is None else given
    return scores[:, :own_rank], np.moveaxis(squares, mode, 0).reshape(size, -1).sum(axis=1)
