"""A method is an immutable description, and a stepper that lasts for one run."""

import math
from abc import ABC, abstractmethod
from typing import Any, Protocol

from npqn._solver.problem import Point, Problem


class Stepper(Protocol):
    def advance(self, point: Point[Any], iteration: int) -> Point[Any] | None:
        """The next iterate, with a finite objective; None if there is no way on."""


class Method(ABC):
    @abstractmethod
    def _start(self, point: Point[Any]) -> Stepper:
        """Begin a run; raise `ValueError` if the problem lacks what the method needs."""


def require(problem: Problem[Any], name: str, *, gradient: bool, sweep: bool) -> None:
    if gradient and not problem.has_gradient:
        raise ValueError(
            f"method {name!r} needs the gradient: pass jac, or use an LP form such as "
            "'lbfgs-lp'"
        )
    if sweep and not problem.has_sweep:
        raise ValueError(
            f"method {name!r} needs an iteration to accelerate: pass step, or use a plain "
            "form such as 'lbfgs-plain'"
        )


def if_finite(point: Point[Any]) -> Point[Any] | None:
    return point if math.isfinite(point.objective) else None
