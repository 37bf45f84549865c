"""Nonlinear conjugate gradients, plain and nonlinearly preconditioned."""

from dataclasses import dataclass
from typing import Any

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._solver.line_search import LineSearch
from npqn._solver.methods.base import Method, Stepper
from npqn._solver.methods.descent import Descent, SecantPair, check_options
from npqn._solver.problem import Point


def _polak_ribiere(g: Array, p: Array, last: SecantPair) -> float:
    return float(g.dot(last.z) / last.old_g.dot(last.old_h))


def _hestenes_stiefel(g: Array, p: Array, last: SecantPair) -> float:
    return float(g.dot(last.z) / last.y.dot(p))


def _hager_zhang(g: Array, p: Array, last: SecantPair) -> float:
    curvature = last.y.dot(p)
    return float(
        (g.dot(last.z) - 2 * p.dot(g) * last.y.dot(last.z) / curvature) / curvature
    )


_BETAS = {"pr": _polak_ribiere, "hs": _hestenes_stiefel, "hz": _hager_zhang}


@dataclass(frozen=True)
class NCG(Method):
    """Nonlinear conjugate gradients.

    Parameters
    ----------
    form : {"tp", "lp", "plain"}
        Transformation preconditioning, left preconditioning, or none.
    beta : {"hs", "pr", "hz"}
        The formula of Hestenes and Stiefel, Polak and Ribière, or Hager and Zhang.
    restart : int or None
        It forgets its direction every so many iterations; None for never.
    line_search : {"more-thuente", "modbt", "exact"}, MoreThuente or ModBT
    """

    form: str = "tp"
    beta: str = "hs"
    restart: int | None = 20
    line_search: str | LineSearch = "more-thuente"

    def __post_init__(self) -> None:
        check_options(self.form, self.line_search)
        checks.choice("beta", self.beta, _BETAS)
        if self.restart is not None:
            checks.integer("restart", self.restart)

    def _start(self, point: Point[Any]) -> Stepper:
        return _NCGStepper(self, point)


class _NCGStepper(Descent):
    def __init__(self, method: NCG, point: Point[Any]) -> None:
        super().__init__(point.problem, "ncg", method.form, method.line_search)
        self._beta = _BETAS[method.beta]
        self._restart = method.restart
        self._steps = 0
        self._previous: SecantPair | None = None

    def update(self, pair: SecantPair) -> None:
        self._steps += 1
        due = self._restart is not None and self._steps % self._restart == 0
        self._previous = None if due else pair

    def direction(self, point: Point[Any], g: Array, h: Array) -> Array:
        if self._previous is None:
            return -h
        step = self._previous.step
        p = step.line.curve.velocity(step.length)
        direction = max(self._beta(g, p, self._previous), 0.0) * p - h
        return direction if direction.dot(point.residual) < 0 else -h

    def reset(self) -> None:
        self._previous = None
