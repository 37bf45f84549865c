"""Uncorrelated columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array
from npqn.constraints._base import ColumnConstraint, Constraint
from npqn.kernels._serial import OrthogonalShape
from npqn.kernels._tall import completed


@dataclass(frozen=True)
class Orthogonal(ColumnConstraint):
    """The columns are orthogonal, which rules out a degenerate fit to complete data.

    The mode must be at least as long as the rank, and can have no other constraint.
    """

    _kernel = OrthogonalShape
    _compiled = _alone = _even = True
    _comparable = _bridges = False

    def project(self, A: Array) -> Array:
        """Return a nearby matrix with orthogonal columns, by Procrustes's method."""
        self._for_mode(len(A), np.shape(A)[1], None)
        return super().project(A)

    def _for_mode(self, size: int, rank: int, labels: NDArray[Any] | None) -> Constraint:
        if size < rank:
            raise ValueError(
                f"'orthogonal' needs {rank} rows at rank {rank}, but its mode has only "
                f"{size}"
            )
        return self

    def _with_lost(self, units: Array, weights: Array) -> Array:
        order = np.argsort(weights == 0, kind="stable")
        return completed(units[:, weights > 0], len(weights))[:, order.argsort()]
