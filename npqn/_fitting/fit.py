"""Running a decomposition problem under the options that CP and Tucker share."""

import dataclasses
import math
import warnings
from dataclasses import dataclass
from typing import Any, Generic, Self

import numpy as np

from npqn import _checks
from npqn._arrays import Array
from npqn._fitting.problem import SWEEPS, DecompositionProblem
from npqn._fitting.result import Decomposition
from npqn._solver.loop import Run, solve
from npqn._solver.methods import Method, as_method
from npqn._solver.problem import Point, Work
from npqn._solver.report import Callback, State, with_progress
from npqn._solver.status import ConvergenceWarning, Status
from npqn._solver.stopping import Limits


@dataclass(frozen=True)
class Options:
    method: Method | None  # None is "auto"
    sweep: str
    limits: Limits
    rng: np.random.Generator
    callback: Callback | None
    progress: bool

    @classmethod
    def checked(
        cls,
        method: object,
        sweep: object,
        limits: Limits,
        rng: object,
        callback: Callback | None,
        progress: object,
    ) -> Self:
        if callback is not None:
            _checks.function("callback", callback)
        return cls(
            as_method(method),
            _checks.choice("sweep", sweep, SWEEPS),
            limits,
            _checks.generator(rng),
            callback,
            _checks.flag("progress", progress),
        )


@dataclass(frozen=True)
class Fit(Generic[Work]):
    problem: DecompositionProblem[Work]
    run: Run[Work]
    relative_error: float
    limits: Limits

    def moved_to(self, problem: DecompositionProblem[Work], x: Array) -> "Fit[Work]":
        """The same account of the run, with another point as its outcome."""
        run = dataclasses.replace(self.run, point=Point(problem, x))
        return Fit(problem, run, problem.relative_error(run.point), self.limits)

    def summary(self) -> dict[str, Any]:
        """The fields of a `Decomposition` that do not depend on the kind of model."""
        run, scale = self.run, self.problem.data.scale
        with np.errstate(over="ignore"):
            objective = run.history.objective * scale * scale
        return {
            "relative_error": self.relative_error,
            "status": run.status,
            "message": run.message,
            "n_iter": run.n_iter,
            "n_eval": run.n_eval,
            "seconds": self.limits.elapsed(),
            "history": dataclasses.replace(run.history, objective=objective),
        }


def fit(
    problem: DecompositionProblem[Work], start: Array, method: Method, options: Options
) -> Fit[Work]:
    point = Point(problem, start)
    if not math.isfinite(point.objective):
        raise ValueError("init is so large that its objective overflows; scale it to X")
    with with_progress(options.callback, options.progress) as callback:
        run = solve(
            point, method, options.limits, callback and _unscaled(callback, problem)
        )
    return Fit(problem, run, problem.relative_error(run.point), options.limits)


def _unscaled(callback: Callback, problem: DecompositionProblem[Any]) -> Callback:
    scale = problem.data.scale

    def tell(state: State) -> object:
        objective = state.objective * scale * scale
        gradient_norm = state.gradient_norm * problem.gradient_scale
        return callback(
            dataclasses.replace(state, objective=objective, gradient_norm=gradient_norm)
        )

    return tell


def warn_about(result: Decomposition, options: Options) -> None:
    """Issue any warning that a result calls for, in the name of the entry's caller."""
    if options.limits.tol > 0 and result.status not in (Status.CONVERGED, Status.CALLBACK):
        warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
