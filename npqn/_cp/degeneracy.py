"""Components that grow without bound, so that no best model exists.

They either cancel each other, or grow where the data is missing. The congruence of two
components is the product over the modes of their columns' cosines, and goes towards -1
as they cancel. Healthy runs pass through such states too, and some best models lie in
one, so neither the congruence nor the size alone proves anything.
"""

import math
from collections.abc import Sequence

import numpy as np

from npqn._arrays import Array
from npqn._cp.model import normalized
from npqn._solver.status import Status
from npqn._tensor.data import Data

SUSPECT = -0.85
# A run diverges once the squared size of what is suspect grows by this factor,
_GROWTH = 1.5
# while the objective falls by less than this fraction of itself.
_DECREASE = 1e-5
# An objective below this fraction of the squared norm counts as that much.
_LEAST_OBJECTIVE = 1e-8
# Once what cancels is this many times the squared norm, rounding soon bars the way, and
# a larger fraction is too little.
_RUNAWAY, _RUNAWAY_DECREASE = 1e5, 0.1
# The mean square of a model over all entries, as a multiple of that of the data.
_OVERSHOOT = 10


class Watch:
    """It follows one size through one run."""

    def __init__(self, squared_norm: float, *, cancelling: bool) -> None:
        self._least = _LEAST_OBJECTIVE * squared_norm
        self._runaway = _RUNAWAY * squared_norm if cancelling else math.inf
        self._size = self._objective = math.inf  # at the last milestone

    def diverges(self, suspect: bool, size: float, objective: float) -> bool:
        if not suspect:
            self._size = math.inf
        elif not self._size <= size < _GROWTH * self._size:
            grown, fall = size > self._size, self._objective - objective
            enough = _RUNAWAY_DECREASE if self._size > self._runaway else _DECREASE
            self._size, self._objective = size, objective
            return grown and 0 <= fall < enough * max(objective, self._least)
        return False


def lies_in_gaps(data: Data, squared_whole: float) -> bool:
    """Whether a model of this squared norm is far larger in the gaps than the data is."""
    gaps = data.gaps
    # Weights may favour small values, so the data is then no measure of the model.
    if gaps is None or gaps.mean_weight != gaps.present:
        return False
    return squared_whole * gaps.present > _OVERSHOOT * data.squared_norm


def worst_pair(factors: Sequence[Array]) -> tuple[float, int, int]:
    """The least congruence, and the two components that have it."""
    weights, units = normalized(factors)
    congruences = np.prod([a.T @ a for a in units], axis=0)
    congruences[weights == 0] = congruences[:, weights == 0] = 0
    first, second = sorted(np.unravel_index(congruences.argmin(), congruences.shape))
    return float(congruences[first, second]), int(first), int(second)


def explained(message: str, status: Status, factors: Sequence[Array], in_gaps: bool) -> str:
    """The message of a run, with whatever its components add to it."""
    if in_gaps:
        cause = (
            "model is far larger in the gaps than on the data, so a component may be "
            "fitting a few entries and running away; leave out slices with little data, or "
            "try ridge, n_starts or a lower rank."
        )
        joint = ": the" if status == Status.DEGENERATE else " The"
        return f"{message}{joint} {cause}"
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
