"""Methods that take turns. Only "auto" does this."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

from npqn._core.arrays import norm
from npqn._solver.methods.base import Method, Stepper
from npqn._solver.problem import Point

_PATIENCE = 10


@dataclass(frozen=True)
class Relay(Method):
    """Hands over to the next method whenever one has stopped making progress."""

    methods: tuple[Method, ...]

    def _start(self, point: Point[Any]) -> Stepper:
        return _RelayStepper(self, point)


class _RelayStepper:
    def __init__(self, relay: Relay, point: Point[Any]) -> None:
        self._methods = itertools.cycle(relay.methods)
        self._stepper = next(self._methods)._start(point)
        self._lowest = self._least_residual = math.inf
        self._progressed = 0

    def advance(self, point: Point[Any], iteration: int) -> Point[Any] | None:
        residual = norm(point.residual)
        rounding = point.problem.rounding(point)
        if point.objective < self._lowest - rounding or residual < self._least_residual:
            self._lowest = min(self._lowest, point.objective)
            self._least_residual, self._progressed = residual, iteration
        elif iteration - self._progressed >= _PATIENCE:
            self._stepper, self._progressed = next(self._methods)._start(point), iteration
        return self._stepper.advance(point, iteration)
