"""The paper's modified backtracking."""

import math
from dataclasses import dataclass
from typing import Any

from npqn._core import checks
from npqn._solver.line_search.base import Line, LineSearch, Step
from npqn._solver.problem import Problem

# Enough to bring an unpreconditioned step down across the whole range of float64.
_RECOVERY_SHRINK = 1 / 256
_RECOVERY_TRIALS = 128


@dataclass(frozen=True)
class ModBT(LineSearch):
    """Modified backtracking: a few cheap trials, which may raise the objective at first.

    Steps of 1, 1/2, 1/4, ... are tried in turn. At iteration ``k`` the first is taken
    that raises the objective ``f`` by at most ``exp(-decay * k) * abs(f)``.

    Parameters
    ----------
    trials : int
        How many steps are tried.
    decay : float
        How fast the tolerated rise dies away; ``math.inf`` tolerates none.
    fallback : float
        If every trial fails, the method forgets its history and makes this fraction
        of one sweep's move (in the plain forms, of a gradient step).

    Examples
    --------
    >>> npqn.LBFGS(line_search=npqn.ModBT(fallback=1.0)).line_search
    ModBT(trials=3, decay=2.0, fallback=1.0)
    """

    trials: int = 3
    decay: float = 2.0
    fallback: float = 0.125

    def __post_init__(self) -> None:
        checks.integer("trials", self.trials)
        checks.number("decay", self.decay, ends="(]")
        checks.number("fallback", self.fallback, 0, 1, ends="(]")

    def _check(self, problem: Problem[Any]) -> None:
        """The objective is all that it needs."""

    def _search(self, line: Line, iteration: int) -> Step | None:
        origin = line.origin
        rise = math.exp(-self.decay * iteration) * abs(origin.objective)
        ceiling = origin.objective + rise + origin.problem.rounding(origin)
        for trial in range(self.trials):
            step = line.step(0.5**trial)
            if -math.inf < step.point.objective <= ceiling:
                return step
        return None

    def _recover(self, line: Line) -> Step | None:
        for trial in range(_RECOVERY_TRIALS):
            step = line.step(self.fallback * _RECOVERY_SHRINK**trial)
            if math.isfinite(step.point.objective):
                return step
        return None
