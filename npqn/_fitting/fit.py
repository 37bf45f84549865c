"""Running a decomposition problem under the options that all models share."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Self, cast

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._core.context import current
from npqn._fitting.known_minima import KnownMinima, Minimum
from npqn._fitting.problem import SWEEPS, DecompositionProblem
from npqn._fitting.side_by_side import side_by_side
from npqn._solver.loop import Run, solve
from npqn._solver.methods import Method, as_method
from npqn._solver.problem import Point, Work
from npqn._solver.report import Callback, History, State
from npqn._solver.status import Status
from npqn._solver.stopping import Limits
from npqn.kernels._runtime import running

# A relative error of this fraction of `tol` leaves nothing to fit.
_EXACT = 0.01


@dataclass(frozen=True)
class Options:
    """How the solver is to run."""

    limits: Limits
    method: Method | None = None  # None is "auto"
    sweep: str = "forward"
    n_starts: int = 1
    callback: Callback | None = None
    #: For a large problem, what makes a copy of it that another thread can work on.
    duplicate: Callable[[], DecompositionProblem[Any]] | None = None

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> Self:
        """Take them from the keyword arguments of a public function."""
        if given["callback"] is not None:
            checks.function("callback", given["callback"])
        return cls(
            Limits.checked(given["tol"], given["max_iter"]),
            as_method(given["method"]),
            checks.choice("sweep", given.get("sweep", "forward"), SWEEPS),
            checks.integer("n_starts", given["n_starts"]),
            given["callback"],
        )


@dataclass(frozen=True)
class Fit(Generic[Work]):
    """Where one start ended."""

    problem: DecompositionProblem[Work]
    x: Array
    status: Status
    message: str
    n_iter: int
    n_eval: int
    history: History
    #: This and the history's are in the problem's unit.
    objective: float
    relative_error: float
    lies_in_gaps: bool
    #: The evaluation at `x`. It may be large, so only the best start keeps it.
    evaluated: Point[Work] | None
    #: The starts that lost to this one, the best first.
    others: "tuple[Fit[Work], ...]" = ()

    @classmethod
    def of(cls, problem: DecompositionProblem[Work], run: Run[Work]) -> Self:
        account = run.status, run.message, run.n_iter, run.n_eval, run.history
        # A run may end on a rough stand-in for its problem.
        point = run.point if run.point.problem is problem else Point(problem, run.point.x)
        return cls(problem, point.x, *account, **_measures(problem, point))

    @property
    def point(self) -> Point[Work]:
        return self.evaluated or Point(self.problem, self.x)

    def moved_to(self, problem: DecompositionProblem[Work], x: Array) -> Self:
        """Return the same account of the run, with another point as its outcome."""
        return replace(self, problem=problem, x=x, **_measures(problem, Point(problem, x)))

    def lifted(
        self, problem: DecompositionProblem[Work], lift: Callable[[Array], Array]
    ) -> Self:
        """Return every start as one of the problem of which its own was a reduction."""
        others = tuple(replace(f, problem=problem, x=lift(f.x)) for f in self.others)
        return replace(self.moved_to(problem, lift(self.x)), others=others)

    def summary(self) -> dict[str, Any]:
        """Return the fields of a `Decomposition` that only the solver knows."""
        unscaled = self.problem.unscaled
        return {
            "objective": float(unscaled(self.objective)),
            "relative_error": self.relative_error,
            "start_errors": np.sort([f.relative_error for f in (self, *self.others)]),
            "status": self.status,
            "n_iter": self.n_iter,
            "n_eval": self.n_eval,
            "seconds": current().elapsed(),
            "history": replace(self.history, objective=unscaled(self.history.objective)),
        }


def _measures(problem: DecompositionProblem[Work], point: Point[Work]) -> dict[str, Any]:
    error = problem.relative_error(point)
    return {
        "objective": problem.loss(point, error) + problem.penalty(point),
        "relative_error": error,
        "lies_in_gaps": problem.lies_in_gaps(point),
        "evaluated": point,
    }


def fit(
    problem: DecompositionProblem[Work],
    starts: Iterable[Array],
    method: Method,
    options: Options,
) -> Fit[Work]:
    """Run the first `n_starts` starts, or those that there is time for.

    Of a large problem, the further starts run side by side, and a losing one is abandoned.
    """
    callback = options.callback and _unscaled(options.callback, problem)
    duplicate, width = options.duplicate, 1
    if duplicate and not callback:  # which is told of one start after another
        width = max(min(running().threads, options.n_starts - 1), 1)
    minima: list[Minimum] = []

    def task(start: Array, solved: DecompositionProblem[Work]) -> Callable[[], _End[Work]]:
        point = Point(solved, start)
        if not math.isfinite(point.objective):
            raise ValueError("init is so large that its objective overflows; scale it to X")
        known = KnownMinima(method, minima, options.limits.max_iter if duplicate else None)
        return functools.partial(_run, point, known, options.limits, callback)

    def note(end: _End[Work]) -> None:
        # A named method is left as it is.
        if options.method is None and end.may_win and end.fitted.status == Status.CONVERGED:
            minima.append(Minimum.at(end.fitted.point))

    def further() -> Iterator[Callable[[], _End[Work]]]:
        for _ in range(options.n_starts - 1):
            if end.interrupted or current().expired or (x := next(remaining, None)) is None:
                return
            yield task(x, duplicate() if duplicate and width > 1 else problem)

    # The first start is the most promising, and what it finds shortens all the others.
    remaining = iter(starts)
    note(end := task(next(remaining), problem)())
    best, others = end.fitted, []
    with closing(side_by_side(further(), width)) as ends:
        for end in ends:
            note(end)
            loser = end.fitted
            if end.may_win and _better(loser, best):
                best, loser = loser, best
            others.append(replace(loser, problem=problem, evaluated=None))
    return replace(best, others=tuple(sorted(others, key=lambda each: each.objective)))


class _End(NamedTuple, Generic[Work]):
    fitted: Fit[Work]
    may_win: bool
    interrupted: bool


def _run(
    point: Point[Work], known: KnownMinima, limits: Limits, callback: Callback | None
) -> _End[Work]:
    problem = cast(DecompositionProblem[Work], point.problem)
    run = solve(point, known, limits, callback)
    ended = Fit.of(problem, run)
    if known.reached:
        ended = _converged(ended, "the minimum of an earlier start")
    elif known.outrun and run.status == Status.STALLED:
        message = (
            f"Abandoned after {run.n_iter} iterations, as it was too slow to overtake an "
            "earlier start."
        )
        ended = replace(ended, status=Status.ABANDONED, message=message)
    elif run.status == Status.STALLED and ended.relative_error <= _EXACT * limits.tol:
        # An exact fit that is not unique stalls, as its objective is lost in rounding.
        ended = _converged(ended, "an exact fit")
    elif run.status == Status.CONVERGED and problem.is_saddle(run.point):
        # A gradient cannot see a component that has shrunk to zero, but a sweep can.
        message = (
            f"Stalled after {run.n_iter} iterations at a saddle point, where a "
            "component has shrunk to zero; try another init, or more starts."
        )
        ended = replace(ended, status=Status.STALLED, message=message)
    return _End(ended, not (known.reached or known.outrun), run.interrupted)


def _converged(fitted: Fit[Work], end: str) -> Fit[Work]:
    message = f"Converged to {end} after {fitted.n_iter} iterations."
    return replace(fitted, status=Status.CONVERGED, message=message)


def _better(fitted: Fit[Work], other: Fit[Work]) -> bool:
    """Between objectives that differ only by rounding, convergence decides."""
    point = fitted.point
    lead = other.point.objective - point.objective
    if abs(lead) <= point.problem.rounding(point) and fitted.status != other.status:
        return fitted.status == Status.CONVERGED
    return lead > 0


def _unscaled(callback: Callback, problem: DecompositionProblem[Any]) -> Callback:
    def tell(state: State) -> object:
        objective = problem.unscaled(state.objective)
        gradient_norm = state.gradient_norm * problem.gradient_scale
        return callback(replace(state, objective=objective, gradient_norm=gradient_norm))

    return tell
