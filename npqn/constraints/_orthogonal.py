"""Uncorrelated columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from npqn._core.arrays import Array
from npqn.constraints._base import Constraint
from npqn.kernels._serial import OrthogonalShape
from npqn.kernels._tall import completed


@dataclass(frozen=True)
class Orthogonal(Constraint):
    """The columns are orthogonal, which rules out a degenerate fit to complete data.

    The mode must be at least as long as the rank, and can have no other constraint.
    """

    _kernel, _comparable = OrthogonalShape, False

    def _settings(self, share: float, level: float, size: int) -> dict[str, Any]:
        return {}

    def _least_rows(self, rank: int) -> int:
        return rank

    def _with_lost(self, units: Array, weights: Array) -> Array:
        order = np.argsort(weights == 0, kind="stable")
        return completed(units[:, weights > 0], len(weights))[:, order.argsort()]
