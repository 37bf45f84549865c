"""The limits of a run, and the watch for one that has stopped making progress."""

import math
from dataclasses import dataclass
from typing import Any, Self

from npqn._core import checks
from npqn._core.context import current
from npqn._solver.problem import Point
from npqn._solver.status import Status

# A healthy run may set no record for a while, and the longer it has run, the longer.
_PATIENCE = 30
_PATIENCE_PER_ITERATION = 0.25


@dataclass(frozen=True)
class Limits:
    """When one run stops. The deadline of the whole call is in its context."""

    tol: float
    max_iter: int

    @classmethod
    def checked(cls, tol: object, max_iter: object) -> Self:
        return cls(checks.number("tol", tol), checks.integer("max_iter", max_iter, 0))

    def inner(self, tol: float, max_iter: int) -> Self:
        """Return the limits of a solve within one step of this run."""
        # A little below our own tolerance leaves room for what that solve cannot see.
        return type(self)(max(tol, 0.3 * self.tol), max_iter)

    def explain(self, status: Status, n_iter: int, stationarity: float) -> str:
        """One sentence on why a run stopped and what to try."""
        after = _after(n_iter)
        short = (
            f"{after} at a stationarity of {stationarity:.1e}, short of tol={self.tol:g}"
        )
        return {
            Status.CONVERGED: f"Converged to tol={self.tol:g} {after}.",
            Status.CALLBACK: f"Interrupted {short}."
            if current().interrupted
            else f"Stopped by the callback {after}.",
            Status.MAX_ITER: f"Reached max_iter {short}; raise max_iter, or go on from "
            "this result.",
            Status.TIME_LIMIT: f"Reached time_limit {short}; raise time_limit, or go on "
            "from this result.",
            Status.DEGENERATE: stopped_as_degenerate(n_iter),
            Status.STALLED: f"Stalled {short}, as no step lowers the objective: near a "
            "solution that is rounding, so loosen tol; far from one, try another method or "
            "check any gradient, step or preconditioner that you gave.",
        }[status]


def stopped_as_degenerate(n_iter: int) -> str:
    """The model's own findings go on to say how."""
    return f"Stopped as degenerate {_after(n_iter)}."


def _after(n_iter: int) -> str:
    return f"after {n_iter} iteration{'' if n_iter == 1 else 's'}"


class Record:
    """The best point of a run so far, and when the run last made progress."""

    def __init__(self, point: Point[Any], stationarity: float) -> None:
        self.point = point
        self.stationarity = self._least_stationarity = stationarity
        self._lowest = self._milestone = point.objective
        self._progressed = 0

    def update(self, point: Point[Any], stationarity: float, iteration: int) -> None:
        rounding, objective = point.problem.rounding(point), point.objective
        # Objectives within rounding of each other are told apart by the gradient.
        as_low = objective <= self._lowest + rounding
        lower = objective < self.point.objective - rounding
        if lower or (as_low and stationarity < self.stationarity):
            self.point, self.stationarity = point, stationarity
        if objective < self._lowest:
            self._lowest = objective
        if objective < self._milestone - rounding:
            # A run that leaves a saddle must earn its small gradient anew.
            self._milestone, self._least_stationarity = objective, math.inf
        if stationarity < self._least_stationarity and as_low:
            self._least_stationarity, self._progressed = stationarity, iteration

    def stalled(self, iteration: int) -> bool:
        return (
            iteration - self._progressed > _PATIENCE + _PATIENCE_PER_ITERATION * iteration
        )
