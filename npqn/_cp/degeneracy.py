"""Components that grow without bound and cancel, so that no best model exists.

The congruence of two components is the product over the modes of their columns' cosines.
It goes towards -1 as they diverge. Healthy runs pass through such states too, and some
best models lie in one, so the congruence alone proves nothing.
"""

import math
from collections.abc import Sequence

import numpy as np

from npqn._arrays import Array
from npqn._cp.model import normalized
from npqn._solver.status import Status

SUSPECT = -0.85
# A run diverges once the squared size of what cancels grows by this factor,
_GROWTH = 1.5
# while the objective falls by less than this fraction of itself.
_DECREASE = 1e-5
# An objective below this fraction of the squared norm counts as that much.
_LEAST_OBJECTIVE = 1e-8
# Once what cancels is this many times the squared norm, rounding soon bars the way, and
# a larger fraction is too little.
_RUNAWAY, _RUNAWAY_DECREASE = 1e5, 0.1

IN_GAPS = (
    "The model is far larger in the gaps than on the data, so a component may be fitting "
    "a few entries and running away; try n_starts, a lower rank or ridge."
)


class Watch:
    """It follows one run."""

    def __init__(self, squared_norm: float) -> None:
        self._least, self._runaway = (
            _LEAST_OBJECTIVE * squared_norm,
            _RUNAWAY * squared_norm,
        )
        self._cancelled = self._objective = math.inf  # at the last milestone

    def diverges(self, congruence: float, cancelled: float, objective: float) -> bool:
        if not congruence < SUSPECT:
            self._cancelled = math.inf
        elif not self._cancelled <= cancelled < _GROWTH * self._cancelled:
            grown, fall = cancelled > self._cancelled, self._objective - objective
            enough = _RUNAWAY_DECREASE if self._cancelled > self._runaway else _DECREASE
            self._cancelled, self._objective = cancelled, objective
            return grown and 0 <= fall < enough * max(objective, self._least)
        return False


def worst_pair(factors: Sequence[Array]) -> tuple[float, int, int]:
    """The least congruence, and the two components that have it."""
    weights, units = normalized(factors)
    congruences = np.prod([a.T @ a for a in units], axis=0)
    congruences[weights == 0] = congruences[:, weights == 0] = 0
    first, second = sorted(np.unravel_index(congruences.argmin(), congruences.shape))
    return float(congruences[first, second]), int(first), int(second)


def explained(message: str, status: Status, factors: Sequence[Array]) -> str:
    """The message of a run, with whatever its components add to it."""
    if status in (Status.CONVERGED, Status.CALLBACK) or len(factors) < 3:
        return message
    congruence, first, second = worst_pair(factors)
    pair = f"components {first} and {second} (congruence {congruence:.3f})"
    advice = "try a lower rank, nonnegative or ridge."
    if status == Status.DEGENERATE:
        return f"{message}: {pair} diverge and cancel, so they mean nothing; {advice}"
    if congruence < SUSPECT:
        return f"{message} If {pair} go on cancelling, {advice}"
    return message
