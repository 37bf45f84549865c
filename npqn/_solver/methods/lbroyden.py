"""L-Broyden, plain and nonlinearly preconditioned."""

from dataclasses import dataclass
from typing import Any

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._solver.line_search import LineSearch
from npqn._solver.methods.base import Method, Stepper
from npqn._solver.methods.descent import (
    Descent,
    SecantPair,
    check_options,
    transport_secants,
)
from npqn._solver.problem import Point
from npqn.kernels._serial import Broyden


@dataclass(frozen=True)
class LBroyden(Method):
    """The limited-memory form of Broyden's good method.

    Parameters
    ----------
    form : {"tp", "lp", "plain"}
        Transformation preconditioning, left preconditioning, or none.
    memory : int
        How many steps it remembers.
    line_search : {"modbt", "more-thuente", "exact"}, ModBT or MoreThuente
    scaling : {"auto", "unit", "gamma"}
        The initial inverse Jacobian is the identity, or the identity scaled as in
        L-BFGS. "auto" is the paper's choice: "unit" for preconditioned CP, and
        "gamma" otherwise.
    transport_history : bool
        On a manifold, whether the remembered vectors are carried to each new point.
    """

    form: str = "tp"
    memory: int = 2
    line_search: str | LineSearch = "modbt"
    scaling: str = "auto"
    transport_history: bool = False

    def __post_init__(self) -> None:
        check_options(self.form, self.line_search)
        checks.integer("memory", self.memory)
        checks.choice("scaling", self.scaling, ("auto", "unit", "gamma"))
        checks.flag("transport_history", self.transport_history)

    def _start(self, point: Point[Any]) -> Stepper:
        return _LBroydenStepper(self, point)


class _LBroydenStepper(Descent):
    def __init__(self, method: LBroyden, point: Point[Any]) -> None:
        super().__init__(point.problem, "lbroyden", method.form, method.line_search)
        scaling = method.scaling
        if scaling == "auto":
            scaling = "gamma" if method.form == "plain" else point.problem.broyden_scaling
        self._secants = Broyden(
            point.x.size, method.memory, method.form == "tp", scaling == "gamma"
        )
        self._transport = method.transport_history

    def update(self, pair: SecantPair) -> None:
        if self._transport:
            transport_secants(self._secants, pair.step)
        s = pair.step.displacement()
        # TP needs -s in the preconditioner's inverse metric; the paper takes g for it.
        self._secants.push(s, pair.y, pair.z, pair.old_g if self.form == "tp" else -s)

    def direction(self, point: Point[Any], g: Array, h: Array) -> Array:
        return self._secants.direction(g, h)

    def reset(self) -> None:
        self._secants.clear()
