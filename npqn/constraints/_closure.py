"""Shares of a whole."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from npqn._core.arrays import Array
from npqn.constraints._base import Constraint


@dataclass(frozen=True)
class Closure(Constraint):
    """Each row is non-negative and sums to 1, as the shares in a mixture do.

    The result's factor has such rows, and not columns of unit norm.

    Examples
    --------
    >>> npqn.constraints.Closure().project([[0.5, 0.7], [2.0, -1.0]])
    array([[0.4, 0.6],
           [1. , 0. ]])
    """

    keeps_scale = True
    _nonnegative = _rowwise = _simplex = True

    def project(self, A: Array) -> Array:
        """Return the nearest such rows."""
        return _onto_simplex(np.asarray(A, np.float64), 1.0)

    def _given(self, known: Array | None) -> Callable[[Array], Array]:
        if not self._simplex:
            return super()._given(known)
        if known is None:
            return self.project
        free, rest = np.isnan(known), 1 - np.nansum(known, axis=1, keepdims=True)

        def project(A: Array) -> Array:
            lowest = A.min(axis=1, keepdims=True) - 2  # too low to get any share
            return np.where(free, _onto_simplex(np.where(free, A, lowest), rest), known)

        return project

    def _misfits(self, units: Array) -> tuple[Array, Array]:
        rank = units.shape[1]
        sizes = np.abs(np.linalg.lstsq(units, np.ones(len(units)))[0])
        typical = np.sqrt(len(units)) / rank
        return np.zeros((rank, rank)), np.outer(sizes.clip(typical / 100), np.ones(rank))


def _onto_simplex(A: Array, totals: Array | float) -> Array:
    """Project each row, by sorting (Held, Wolfe and Crowder, 1974)."""
    A = A - A.max(axis=1, keepdims=True)  # or large entries would round the total away
    sums = np.cumsum(-np.sort(-A, axis=1), axis=1)
    shifts = (sums - totals) / np.arange(1, A.shape[1] + 1)
    shares: Array = np.maximum(A - shifts.max(axis=1, keepdims=True), 0)
    return shares
