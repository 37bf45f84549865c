"""An early end to starts that cannot beat a minimum where an earlier one converged."""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple, Self, cast

from npqn._fitting.problem import DecompositionProblem
from npqn._solver.methods.base import Method, Stepper
from npqn._solver.problem import Point

# A point has arrived if its objective exceeds a minimum by at most this fraction of the
# squared residual, which is also that of the error, and it is this nearly stationary.
_SAME, _STATIONARY = 1e-7, 1e-4
# Beyond this fraction it is at another minimum, if it stays there.
_APART = 2e-6
# The iterations over which a start's pace is measured.
_PACE = 10


class Minimum(NamedTuple):
    objective: float
    #: What differences from it are measured against.
    scale: float

    @classmethod
    def at(cls, point: Point[Any]) -> Self:
        problem = cast(DecompositionProblem[Any], point.problem)
        return cls(point.objective, problem.misfit_scale(point))

    def excess(self, objective: float) -> float:
        return (objective - self.objective) / self.scale if self.scale > 0 else 0.0


class KnownMinima(Method):
    """A method for one start of a series. If it stops the start, that cannot win."""

    def __init__(
        self, method: Method, minima: Sequence[Minimum], max_iter: int | None
    ) -> None:
        """Given `max_iter`, it also stops a start that is too slow to win by then."""
        self._method, self._minima, self._max_iter = method, tuple(minima), max_iter
        self._recent: deque[float] = deque(maxlen=_PACE + 1)
        #: Whether it stopped the start at a known minimum, or above the lowest.
        self.reached = self.outrun = False

    def _start(self, point: Point[Any]) -> Stepper:
        self._stepper = self._method._start(point)
        return self if self._minima else self._stepper

    def advance(self, point: Point[Any], iteration: int) -> Point[Any] | None:
        self._recent.append(point.objective)
        near = any(0 < each.excess(point.objective) < _SAME for each in self._minima)
        hopeless = near or self._is_too_slow(iteration)
        if hopeless and point.problem.stationarity(point) < _STATIONARY:
            self.reached, self.outrun = near, not near
            return None
        return self._stepper.advance(point, iteration)

    def _is_too_slow(self, iteration: int) -> bool:
        if self._max_iter is None or iteration <= _PACE:
            return False
        pace = abs(self._recent[0] - self._recent[-1]) / _PACE
        reach = self._recent[-1] - pace * (self._max_iter + 1 - iteration)
        return min(self._minima).excess(reach) > _APART
