"""Telling a model that grows without bound from one that is merely large."""

import math

# A run diverges once the squared size of what is suspect grows by this factor,
_GROWTH = 1.5
# while the objective falls by less than this fraction of itself.
_DECREASE = 1e-5
# An objective below this fraction of the squared norm counts as that much.
_LEAST_OBJECTIVE = 1e-8
# Once what cancels, or what lies in the gaps, is this many times the squared norm,
RUNAWAY_PAIR, RUNAWAY_IN_GAPS = 1e5, 1e16
# rounding soon bars the way, and even this fraction is too little.
_RUNAWAY_DECREASE = 0.1


class Watch:
    """It follows one size through one run."""

    def __init__(
        self, squared_norm: float, runaway: float, decrease: float = _RUNAWAY_DECREASE
    ) -> None:
        """Beyond `runaway` times the squared norm, `decrease` is too little."""
        self._decrease = decrease
        self._least = _LEAST_OBJECTIVE * squared_norm
        self._runaway = runaway * squared_norm
        self._size = self._objective = math.inf  # at the last milestone

    def diverges(self, suspect: bool, size: float, objective: float) -> bool:
        if not suspect:
            self._size = math.inf
        elif not self._size <= size < _GROWTH * self._size:
            grown, fall = size > self._size, self._objective - objective
            enough = self._decrease if self._size > self._runaway else _DECREASE
            self._size, self._objective = size, objective
            return grown and 0 <= fall < enough * max(objective, self._least)
        return False
