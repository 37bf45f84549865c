"""What ``ridge=None`` does with a fit that diverges: it goes on under a light ridge."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np

from npqn._core.context import current
from npqn._core.findings import Finding
from npqn._core.warning import numbered
from npqn._fitting.fit import Options
from npqn._models.cp.components import Components
from npqn._models.cp.degeneracy import SUSPECT, worst_pair
from npqn._models.cp.model import normalized
from npqn._solver.report import History, State
from npqn._solver.status import Status
from npqn._solver.stopping import Limits
from npqn.losses import Bernoulli

Result = TypeVar("Result", bound=Components)

# The penalty of a model in which nothing cancels, as a share of the loss.
_LIGHT = 1e-3
# The ridge is doubled while a weight exceeds the data's norm so many times.
_HEAVIEST, _MOST_RAISES = 2.8, 12
# Weights beyond that are first pulled back by stronger ridges, each for a rough fit.
_STAGES, _ROUGH = (64, 16, 4), Limits(1e-3, 30)
# The model is not the minimum of anything that was asked for. So a costly run ends at this
# stationarity, or once its last quarter, and at least so many iterations, have lowered the
# objective by this fraction.
_LOOSE, _WINDOW, _LITTLE = 1e-3, 40, 1e-3
# A one in the data stands for odds of about this.
_SURE_ODDS = 100
# A run is costly from so many entries times the rank on.
_COSTLY = 2_000_000


def ridge_of_share(share: float, loss: float, norm: float, rank: int, order: int) -> float:
    """Return the ridge that costs equal, orthogonal components some share of the loss."""
    return float(
        2 * share * loss / (order * rank * (norm / math.sqrt(rank)) ** (2 / order))
    )


def bounded(
    result: Result,
    refit: Callable[[Result, float, Options], Result],
    options: Options,
    norm: float,
) -> Result:
    """Return a result as it is; or if it has diverged, what a light ridge makes of it.

    `refit` goes on from a result, under some ridge. `norm` is the data's, without gaps.
    """
    if result.status != Status.DEGENERATE:
        return result
    if isinstance(getattr(result, "loss", None), Bernoulli):
        norm *= _SURE_ODDS
    size = norm, result.rank, len(result.factors)
    ridge = ridge_of_share(_LIGHT, abs(result.objective or 0), *size)
    if not 0 < ridge < math.inf or result.n_iter >= options.limits.max_iter:
        return result
    course = _Course(result, refit, options, norm)
    with current().progress.phase("bounding the weights"):
        course.bound(ridge)
        lower = course.last.relative_error < result.relative_error
        if lower and worst_pair(_live(course.last))[0] > SUSPECT and not course.is_costly:
            # The ridge has led out of a swamp, to where there may be a minimum.
            course.go_on(0)
            if course.last.status == Status.DEGENERATE:
                course.bound(ridge)
    return course.ended()


def _live(result: Components) -> list[Any]:
    return [result.factors[0] * (result.weights > 0), *result.factors[1:]]


class _Course(Generic[Result]):
    """Runs that follow each other, told to the user as one."""

    def __init__(
        self,
        diverged: Result,
        refit: Callable[[Result, float, Options], Result],
        options: Options,
        norm: float,
    ) -> None:
        self._runs, self._refit = [diverged], refit
        self._options, self._norm = options, norm
        self.is_costly = math.prod(diverged.shape) * diverged.rank > _COSTLY
        self._stopped = False

    @property
    def last(self) -> Result:
        return self._runs[-1]

    def _is_heavy(self, weights: Any) -> bool:
        return bool(weights.max() > _HEAVIEST * self._norm)

    def _weights(self) -> Any:
        return self.last.weights * normalized(self.last.factors)[0]

    def bound(self, ridge: float) -> None:
        if self._is_heavy(self._weights()):
            for multiple in _STAGES:
                self.go_on(multiple * ridge, _ROUGH)
        for _ in range(_MOST_RAISES):
            self.go_on(ridge)
            if not self._is_heavy(self._weights()):
                break
            ridge *= 2

    def go_on(self, ridge: float, limits: Limits | None = None) -> None:
        """Make one more run, if the user's limits leave room for it."""
        asked, done = self._options, sum(run.n_iter for run in self._runs)
        limits, objectives = limits or asked.limits, []
        if self._stopped or done >= asked.limits.max_iter or current().expired:
            return

        def watch(state: State) -> bool:
            if asked.callback:
                told = replace(state, iteration=done + state.iteration)
                self._stopped = bool(asked.callback(told))
            objectives.append(state.objective)
            window = max(_WINDOW, len(objectives) // 4)
            if not (ridge and self.is_costly and len(objectives) > window):
                return self._stopped
            settled = objectives[-window - 1] - state.objective < _LITTLE * state.objective
            return self._stopped or settled or self._is_heavy(normalized(state.x)[0])

        most = min(limits.max_iter, asked.limits.max_iter - done)
        loose = _LOOSE if ridge and self.is_costly else 0
        own = Limits(max(limits.tol, asked.limits.tol, loose), most)
        options = replace(asked, limits=own, n_starts=1, callback=watch)
        self._runs.append(self._refit(self.last, ridge, options))

    def ended(self) -> Result:
        """Return the last run's model, with the account of them all."""
        first, last, runs = self._runs[0], self.last, self._runs
        if last is first:
            return first
        histories = zip(*(vars(run.history).values() for run in runs), strict=True)
        errors = np.delete(
            first.start_errors, abs(first.start_errors - first.relative_error).argmin()
        )
        result = replace(
            last,
            n_iter=sum(run.n_iter for run in runs),
            n_eval=sum(run.n_eval for run in runs),
            history=History(*map(np.concatenate, histories)),
            start_errors=np.sort([last.relative_error, *errors]),
        )
        if last.ridge:
            findings = _findings(first, last)
            message = " ".join(each.message for each in findings)
            result = replace(
                result, status=Status.DEGENERATE, findings=findings, message=message
            )
        return result._with_starts(first.starts[1:])


def _findings(diverged: Components, bounded: Components) -> tuple[Finding, ...]:
    """Return why the fit diverged, in the bounded model's numbering, and the rest."""
    causes = [f for f in diverged.findings if f.kind in ("degenerate", "in-gaps")]
    note = f"The fit went on under a light ridge of {bounded.ridge:.3g}, which bounds it."
    if causes[0].components:
        congruence, *pair = worst_pair(_live(bounded))
        remedy = "more constraints" if bounded.nonnegative else "nonnegative"
        cause = Finding(
            "degenerate",
            f"The fit is degenerate: {numbered('component', pair)} (congruence "
            f"{congruence:.3f}) would diverge and cancel, so they mean nothing. {note} To "
            f"interpret the components, try ridge='auto', {remedy} or a lower rank.",
            components=tuple(pair),
        )
    elif any(each.kind == "in-gaps" for each in causes):
        cause = Finding(
            "degenerate",
            f"The fit is degenerate: the model would grow without bound in the gaps. "
            f"{note} Leave out slices with little data, or try a larger ridge or a lower "
            "rank.",
        )
    else:
        cause = replace(causes[0], message=f"{causes[0].message} {note}")
    told = "not-converged", "degenerate"
    return cause, *(each for each in bounded.findings if each.kind not in told)
