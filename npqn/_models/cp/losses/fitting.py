"""The families of losses that have a sweep of their own, by the name of that sweep."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from npqn._core.arrays import Array
from npqn._fitting.fit import Fit, Options
from npqn._fitting.inputs import Input
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.losses import counts_transform, robust_transform
from npqn._models.cp.losses.counts import CERTAIN, RUNAWAY, CountsProblem
from npqn._models.cp.losses.counts_runs import fit_counts
from npqn._models.cp.losses.observations import check_domain, dense
from npqn._models.cp.losses.robust import RobustProblem
from npqn._models.cp.losses.robust_runs import RobustRuns
from npqn._models.cp.runs import Outcome, Start
from npqn._solver.status import Status
from npqn._solver.stopping import stopped_as_degenerate
from npqn._tensor.data import Data
from npqn.losses._base import Counting, Loss, Robust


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
    """Fit CP by the sweep that a loss names."""
    check_domain(X, data, loss)
    fit = _FAMILIES[loss._sweep].fit
    return fit(X, data, rank, constraints, automatic_ridge, loss, start, options)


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
    check_domain(X, data, loss)
    family = _FAMILIES[loss._sweep]
    return family.new_rows(X, data, weights, factors, mode, constraints, loss)


def _fit_robust(
    X: Input,
    data: Data,
    rank: int,
    constraints: Constraints,
    automatic_ridge: bool,
    loss: Robust,
    start: Start,
    options: Options,
) -> Outcome:
    runs = RobustRuns(dense(X, data, loss), data.scale, rank, constraints, options)
    fitted = runs.fit(loss, start, automatic_ridge)
    problem = cast(RobustProblem, fitted.problem)
    width = loss._width or (problem.robust._width or 0) * data.scale
    return Outcome(fitted, problem.constraints, loss._with_width(width))


def _fit_counts(
    X: Input,
    data: Data,
    rank: int,
    constraints: Constraints,
    automatic_ridge: bool,
    loss: Counting,
    start: Start,
    options: Options,
) -> Outcome:
    problem = CountsProblem(X, data, rank, options.sweep, constraints, loss)
    best = fit_counts(problem, start, options)
    best = dataclasses.replace(best, others=tuple(map(_marked, best.others)))
    return Outcome(_marked(best), constraints, loss)


def _marked(fitted: Fit[Any]) -> Fit[Any]:
    return judged_by_odds(
        fitted, cast(CountsProblem, fitted.problem).largest_odds(fitted.x)
    )


def judged_by_odds(fitted: Fit[Any], largest: float) -> Fit[Any]:
    """Return a fit, marked as degenerate if its largest odds have run away."""
    least = {Status.DEGENERATE: CERTAIN, Status.CONVERGED: CERTAIN**2}
    if largest <= least.get(fitted.status, np.inf):
        return fitted
    message = f"{stopped_as_degenerate(fitted.n_iter)} In this model {RUNAWAY}"
    return dataclasses.replace(fitted, status=Status.DEGENERATE, message=message)


class _Family(NamedTuple):
    fit: Callable[..., Outcome]
    new_rows: Callable[..., tuple[Array, Array]]


_FAMILIES: dict[str | None, _Family] = {
    "counts": _Family(_fit_counts, counts_transform.new_rows),
    "reweighting": _Family(_fit_robust, robust_transform.new_rows),
}
