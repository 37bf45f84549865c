"""No negative entries."""

from dataclasses import dataclass

import numpy as np

from npqn._core.arrays import Array
from npqn.constraints._base import Constraint


@dataclass(frozen=True)
class Nonnegative(Constraint):
    """No entry is negative: the same as listing the mode in `nonnegative`."""

    _compiled = _nonnegative = _rowwise = True
    _bridges = False

    def project(self, A: Array) -> Array:
        """Return the matrix with zeros for its negative entries."""
        return np.maximum(A, 0.0)
