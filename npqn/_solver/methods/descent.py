"""What L-BFGS, L-Broyden and NCG share: a direction, a line search, and an update.

Each is written once, in two vectors: g, which plays the gradient, and h, which plays
the preconditioned gradient. The form says what they are.

    form     g                            h
    plain    gradient                     gradient
    lp       preconditioned gradient      preconditioned gradient
    tp       gradient                     preconditioned gradient
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._solver.line_search import MONOTONE, as_line_search
from npqn._solver.line_search.base import Line, Step
from npqn._solver.methods.base import require
from npqn._solver.problem import Point, Problem
from npqn.kernels._serial import Secants

FORMS = ("tp", "lp", "plain")


@dataclass(slots=True)
class SecantPair:
    """A step and the change in the gradients. Every vector is a tangent at its end."""

    step: Step
    old_g: Array
    old_h: Array
    y: Array  # the change in g
    z: Array  # the change in h


def check_options(form: object, line_search: object) -> None:
    checks.choice("form", form, FORMS)
    as_line_search(line_search)


def transport_secants(secants: Secants, step: Step) -> None:
    for kind in secants.vectors:
        for vector in kind[: secants.count]:
            vector[:] = step.transport(vector)


class Descent(ABC):
    """A stepper that searches along a direction."""

    def __init__(
        self, problem: Problem[Any], family: str, form: str, line_search: object
    ) -> None:
        require(problem, f"{family}-{form}", gradient=form != "lp", sweep=form != "plain")
        self.form = form
        self.line_search = as_line_search(line_search)
        self.line_search._check(problem)
        # Part of a sweep's move brings an entry ever nearer its bound, but never there.
        whole = problem.space.bounded and form != "plain"
        self._recovery = MONOTONE if whole else self.line_search
        self._last: tuple[Step, Array, Array] | None = None

    @abstractmethod
    def update(self, pair: SecantPair) -> None:
        """Take the last step into the method's memory."""

    @abstractmethod
    def direction(self, point: Point[Any], g: Array, h: Array) -> Array:
        """Return the direction to search along."""

    @abstractmethod
    def reset(self) -> None:
        """Clear that memory, after a step has failed."""

    def advance(self, point: Point[Any], iteration: int) -> Point[Any] | None:
        g = point.preconditioned if self.form == "lp" else point.gradient
        h = point.preconditioned if self.form == "tp" else g
        # The last step is studied only now, so that the final point is never swept.
        if self._last is not None:
            self.update(self._secant_pair(*self._last, g, h))
            self._last = None

        direction = self.direction(point, g, h)
        if not math.isfinite(direction.dot(direction)):
            self.reset()
            if not math.isfinite(h.dot(h)):
                return None
            direction = -h
        step = self.line_search._search(Line(point, direction), iteration)
        if step is None:
            self.reset()
            step = self._recovery._recover(Line(point, -h))
            if step is None:
                return None
        self._last = step, g, h
        return step.point

    def _secant_pair(
        self, step: Step, old_g: Array, old_h: Array, g: Array, h: Array
    ) -> SecantPair:
        curve = step.line.curve
        old_g = curve.transport(step.length, old_g)
        y = g - old_g
        if self.form != "tp":
            return SecantPair(step, old_g, old_g, y, y)
        old_h = curve.transport(step.length, old_h)
        return SecantPair(step, old_g, old_h, y, h - old_h)
