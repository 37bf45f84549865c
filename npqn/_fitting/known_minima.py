"""An early end to starts that have arrived where an earlier one converged."""

from typing import Any, cast

from npqn._fitting.problem import DecompositionProblem
from npqn._solver.methods.base import Method, Stepper
from npqn._solver.problem import Point

# A point has arrived if its objective exceeds a minimum by at most this fraction of the
# squared residual, which is also that of the error, and it is this nearly stationary.
_SAME, _STATIONARY = 1e-7, 1e-4


class KnownMinima(Method):
    """A method for a series of starts on one problem. One that it stops cannot win."""

    def __init__(self, method: Method) -> None:
        self._method = method
        self._minima: list[tuple[float, float]] = []
        #: Whether it stopped the last run.
        self.reached = False

    def add(self, point: Point[Any]) -> None:
        if not self.reached:
            squared = cast(DecompositionProblem[Any], point.problem).misfit_scale(point)
            self._minima.append((point.objective, point.objective + _SAME * squared))

    def _start(self, point: Point[Any]) -> Stepper:
        self._stepper, self.reached = self._method._start(point), False
        return self if self._minima else self._stepper

    def advance(self, point: Point[Any], iteration: int) -> Point[Any] | None:
        near = any(low < point.objective < high for low, high in self._minima)
        self.reached = near and point.problem.stationarity(point) < _STATIONARY
        return None if self.reached else self._stepper.advance(point, iteration)
