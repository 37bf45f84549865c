"""An early end to runs of high rank whose components cancel more and more.

The usual watch waits for the objective to stand still. At high rank it never does, as there
are always other components that improve.
"""

from dataclasses import dataclass, replace
from typing import Any, cast

from npqn._fitting.divergence import Watch
from npqn._fitting.fit import Fit
from npqn._models.cp.problem import CPProblem
from npqn._solver.methods.base import Method, Stepper
from npqn._solver.problem import Point
from npqn._solver.status import Status
from npqn._solver.stopping import stopped_as_degenerate
from npqn.kernels._serial import Contracted

_HIGH_RANK = 10
# What cancels is suspect beyond this many times the squared norm. Fits of lower rank are
# cheap, and more often have a minimum, so they get more: the second over the squared rank.
_HEAVY, _HEAVY_AT_RANK_1 = 4, 1600
# It diverges if it grows by half while the objective falls by less than this fraction.
_DECREASE = 0.01


def watched(method: Method, problem: CPProblem) -> Method:
    """Return a method that gives up once components diverge."""
    free = len(problem.constraints.nonnegative) < len(problem.modes)
    possible = free and len(problem.modes) > 2 and not problem.constraints.shrinks
    return _Watched(method) if possible and problem.rank >= _HIGH_RANK else method


def marked(fitted: Fit[Contracted]) -> Fit[Contracted]:
    """Return the fit of a watched method, as degenerate if it gave up for that."""
    if fitted.status != Status.STALLED or not _cancels_heavily(fitted.point):
        return fitted
    message = stopped_as_degenerate(fitted.n_iter)
    return replace(fitted, status=Status.DEGENERATE, message=message)


def _cancelled(point: Point[Contracted]) -> float:
    return point.work.magnitude - point.work.squared_model


def _cancels_heavily(point: Point[Contracted]) -> bool:
    problem = cast(CPProblem, point.problem)
    heavy = max(_HEAVY, _HEAVY_AT_RANK_1 / problem.rank**2)
    return point.work.congruence < 0 and _cancelled(point) > heavy * problem.squared_norm


@dataclass(frozen=True)
class _Watched(Method):
    method: Method

    def _start(self, point: Point[Any]) -> Stepper:
        return _Watcher(self.method._start(point), cast(CPProblem, point.problem))


class _Watcher:
    def __init__(self, stepper: Stepper, problem: CPProblem) -> None:
        self._stepper, self._watch = stepper, Watch(problem.squared_norm, 0, _DECREASE)

    def advance(self, point: Point[Contracted], iteration: int) -> Point[Any] | None:
        if self._watch.diverges(
            _cancels_heavily(point), _cancelled(point), point.objective
        ):
            return None
        return self._stepper.advance(point, iteration)
