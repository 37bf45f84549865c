"""L-BFGS, plain and nonlinearly preconditioned."""

from dataclasses import dataclass, replace
from typing import Any

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._solver.line_search import Exact, LineSearch
from npqn._solver.methods.base import Method, Stepper
from npqn._solver.methods.descent import (
    Descent,
    SecantPair,
    check_options,
    transport_secants,
)
from npqn._solver.problem import Point
from npqn.kernels._serial import Compact, TwoLoop

# Powell's damping keeps s'y at this fraction of s'Bs or more.
_LEAST_CURVATURE = 0.1


@dataclass(frozen=True)
class LBFGS(Method):
    """Limited-memory BFGS.

    Parameters
    ----------
    form : {"tp", "lp", "plain"}
        Transformation preconditioning, left preconditioning, or none.
    memory : int
        How many steps it remembers.
    line_search : {"modbt", "more-thuente", "exact"}, ModBT or MoreThuente
    transport_history : bool
        On a manifold, whether the remembered vectors are carried to each new point.

    Examples
    --------
    >>> npqn.LBFGS("lp", memory=2)
    LBFGS(form='lp', memory=2, line_search='modbt', transport_history=False)
    """

    form: str = "tp"
    memory: int = 10
    line_search: str | LineSearch = "modbt"
    transport_history: bool = False

    def __post_init__(self) -> None:
        check_options(self.form, self.line_search)
        checks.integer("memory", self.memory)
        checks.flag("transport_history", self.transport_history)

    def _start(self, point: Point[Any]) -> Stepper:
        return _LBFGSStepper(self, point)


class ThriftyLBFGS(LBFGS):
    """L-BFGS whose history is no longer than the problem asks."""

    def _start(self, point: Point[Any]) -> Stepper:
        memory = min(self.memory, point.problem.longest_history or self.memory)
        return _LBFGSStepper(replace(self, memory=memory), point)


class _LBFGSStepper(Descent):
    def __init__(self, method: LBFGS, point: Point[Any]) -> None:
        super().__init__(point.problem, "lbfgs", method.form, method.line_search)
        product = Compact if method.form == "tp" else TwoLoop
        self._secants: Compact | TwoLoop = product(point.x.size, method.memory)
        self._transport = method.transport_history
        # Under exact steps damping would break the equivalence with CG.
        self._damped = method.form != "tp" and not isinstance(self.line_search, Exact)

    def update(self, pair: SecantPair) -> None:
        if self._transport:
            transport_secants(self._secants, pair.step)
        s, y, z = pair.step.displacement(), pair.y, pair.z
        if self._damped:
            # The direction solved B p = -g, so B s is known without forming B.
            y = z = _damp(s, y, -pair.step.length * pair.old_g)
        self._secants.push(s, y, z)

    def direction(self, point: Point[Any], g: Array, h: Array) -> Array:
        return self._secants.direction(g, h)

    def reset(self) -> None:
        self._secants.clear()


def _damp(s: Array, y: Array, predicted: Array) -> Array:
    found, expected = float(s.dot(y)), float(s.dot(predicted))
    if not (expected > 0 and found < _LEAST_CURVATURE * expected):
        return y
    share = (1 - _LEAST_CURVATURE) * expected / (expected - found)
    return share * y + (1 - share) * predicted
