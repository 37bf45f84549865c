"""The one loop. It owns stopping, the history, progress and the callback."""

from dataclasses import dataclass
from typing import Generic

import numpy as np

from npqn._core.arrays import norm
from npqn._core.context import current
from npqn._solver.methods.base import Method
from npqn._solver.problem import Point, Work
from npqn._solver.report import Callback, History, State
from npqn._solver.status import Status
from npqn._solver.stopping import Limits, Record


@dataclass(frozen=True)
class Run(Generic[Work]):
    """The outcome of `solve`."""

    point: Point[Work]
    status: Status
    message: str
    n_iter: int
    n_eval: int
    history: History
    interrupted: bool  # by the callback, perhaps just as it converged


# A wild trial point may overflow: it is rejected, and no cause for a warning.
@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def solve(
    point: Point[Work], method: Method, limits: Limits, callback: Callback | None = None
) -> Run[Work]:
    """Iterate from a point with a finite objective until there is a reason to stop."""
    problem, context = point.problem, current()
    earlier_evaluations = problem.n_eval - 1
    stepper = method._start(point)
    stationarity = problem.stationarity(point)
    record = Record(point, stationarity)
    diverges = problem.divergence_watch()
    rows: list[tuple[float, float, float]] = []
    iteration = 0
    interrupted = stuck = False

    def reason_to_stop() -> Status | None:
        if stationarity <= limits.tol:
            return Status.CONVERGED
        if interrupted or context.interrupted:
            return Status.CALLBACK
        if limits.tol > 0 and diverges(point):
            return Status.DEGENERATE
        if limits.tol > 0 and (stuck or record.stalled(iteration)):
            return Status.STALLED
        if iteration >= limits.max_iter:
            return Status.MAX_ITER
        return Status.TIME_LIMIT if context.expired else None

    while (status := reason_to_stop()) is None:
        iteration += 1
        following = stepper.advance(point, iteration)
        stuck = following is None
        point = following or point
        stationarity = problem.stationarity(point)
        record.update(point, stationarity, iteration)
        seconds = context.elapsed()
        rows.append((point.objective, stationarity, seconds))
        context.progress.iterated(stationarity)
        if callback is not None:
            state = State(
                iteration,
                point.objective,
                norm(point.residual),
                stationarity,
                problem.n_eval - earlier_evaluations,
                seconds,
                problem.present(point.x),
            )
            interrupted = bool(callback(state))

    if status != Status.CONVERGED and not interrupted:
        point, stationarity = record.point, record.stationarity
    return Run(
        point,
        status,
        limits.explain(status, iteration, stationarity),
        iteration,
        problem.n_eval - earlier_evaluations,
        History(*np.array(rows).reshape(-1, 3).T.copy()),
        interrupted or context.interrupted,
    )
