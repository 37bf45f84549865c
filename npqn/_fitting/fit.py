"""Running a decomposition problem under the options that all models share."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Self

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._core.warning import warn
from npqn._fitting.joining import Joining
from npqn._fitting.problem import SWEEPS, DecompositionProblem
from npqn._fitting.results.base import Decomposition
from npqn._solver.loop import Run, solve
from npqn._solver.methods import Method, as_method
from npqn._solver.problem import Point, Work
from npqn._solver.report import Callback, State, with_progress
from npqn._solver.status import ConvergenceWarning, DegeneracyWarning, Status
from npqn._solver.stopping import Limits

# A relative error of this fraction of `tol` leaves nothing to fit.
_EXACT = 0.01


@dataclass(frozen=True)
class Options:
    method: Method | None  # None is "auto"
    sweep: str
    n_starts: int
    limits: Limits
    rng: np.random.Generator
    callback: Callback | None
    progress: bool

    @classmethod
    def checked(
        cls,
        method: object,
        sweep: object,
        n_starts: object,
        limits: Limits,
        rng: object,
        callback: Callback | None,
        progress: object,
    ) -> Self:
        if callback is not None:
            checks.function("callback", callback)
        return cls(
            as_method(method),
            checks.choice("sweep", sweep, SWEEPS),
            checks.integer("n_starts", n_starts),
            limits,
            checks.generator(rng),
            callback,
            checks.flag("progress", progress),
        )


@dataclass(frozen=True)
class Fit(Generic[Work]):
    problem: DecompositionProblem[Work]
    run: Run[Work]
    relative_error: float
    other_errors: Sequence[float]  # of the starts that lost
    limits: Limits

    @property
    def lies_in_gaps(self) -> bool:
        return self.problem.lies_in_gaps(self.run.point)

    def moved_to(self, problem: DecompositionProblem[Work], x: Array) -> "Fit[Work]":
        """The same account of the run, with another point as its outcome."""
        run = dataclasses.replace(self.run, point=Point(problem, x))
        error = problem.relative_error(run.point)
        return Fit(problem, run, error, self.other_errors, self.limits)

    def summary(self) -> dict[str, Any]:
        """The fields of a `Decomposition` that do not depend on the kind of model."""
        run, problem = self.run, self.problem
        objective = problem.unscaled(run.history.objective)
        last = problem.loss(run.point, self.relative_error) + problem.penalty(run.point)
        return {
            "objective": float(problem.unscaled(last)),
            "relative_error": self.relative_error,
            "start_errors": np.sort([self.relative_error, *self.other_errors]),
            "status": run.status,
            "message": run.message,
            "n_iter": run.n_iter,
            "n_eval": run.n_eval,
            "seconds": self.limits.elapsed(),
            "history": dataclasses.replace(run.history, objective=objective),
        }


def fit(
    problem: DecompositionProblem[Work],
    starts: Iterable[Array],
    method: Method,
    options: Options,
) -> Fit[Work]:
    """Run the first `n_starts` starts, or those that there is time for."""
    limits = options.limits
    errors: list[float] = []
    best: tuple[Run[Work], int] | None = None
    joining = Joining(method)
    with with_progress(options.callback, options.progress) as callback:
        for start in itertools.islice(starts, options.n_starts):
            point = Point(problem, start)
            if not math.isfinite(point.objective):
                raise ValueError(
                    "init is so large that its objective overflows; scale it to X"
                )
            run = solve(point, joining, limits, callback and _unscaled(callback, problem))
            errors.append(problem.relative_error(run.point))
            run = _converged_if_exact(run, errors[-1], limits)
            if options.method is None:  # a named method is left as it is
                joining.note(run)
            if best is None or _better(run, best[0]):
                best = run, len(errors) - 1
            if run.interrupted or limits.elapsed() >= limits.time_limit:
                break
    assert best is not None
    return Fit(problem, best[0], errors.pop(best[1]), errors, limits)


def _converged_if_exact(run: Run[Work], error: float, limits: Limits) -> Run[Work]:
    """An exact fit that is not unique stalls, as its objective is lost in rounding."""
    if run.status != Status.STALLED or error > _EXACT * limits.tol:
        return run
    message = f"Converged to an exact fit after {run.n_iter} iterations."
    return dataclasses.replace(run, status=Status.CONVERGED, message=message)


def _better(run: Run[Work], other: Run[Work]) -> bool:
    """Between objectives that differ only by rounding, convergence decides."""
    point = run.point
    lead = other.point.objective - point.objective
    if abs(lead) <= point.problem.rounding(point) and run.status != other.status:
        return run.status == Status.CONVERGED
    return lead > 0


def _unscaled(callback: Callback, problem: DecompositionProblem[Any]) -> Callback:
    def tell(state: State) -> object:
        objective = problem.unscaled(state.objective)
        gradient_norm = state.gradient_norm * problem.gradient_scale
        return callback(
            dataclasses.replace(state, objective=objective, gradient_norm=gradient_norm)
        )

    return tell


def warn_about(result: Decomposition, options: Options, unsound: bool) -> None:
    """Issue any warning that a result calls for. `unsound` is for the gaps' sake."""
    if not options.limits.tol:
        return
    if unsound or result.status == Status.DEGENERATE:
        warn(result.message, DegeneracyWarning)
    if result.status in (Status.MAX_ITER, Status.TIME_LIMIT, Status.STALLED):
        warn(result.message, ConvergenceWarning)
