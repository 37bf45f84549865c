"""Columns that only rise, or only fall."""

from dataclasses import dataclass

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array
from npqn.constraints._base import Constraint


@dataclass(frozen=True)
class Monotone(Constraint):
    """Each column only rises, or only falls: the product of a reaction, or a decay.

    A column may be negative. So it is only with non-negative modes that the direction
    means anything: otherwise another mode takes up the sign.

    Parameters
    ----------
    increasing : bool

    Examples
    --------
    >>> npqn.constraints.Monotone().project([[1.0], [3.0], [2.0]]).ravel()
    array([1. , 2.5, 2.5])
    """

    increasing: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "increasing", checks.flag("increasing", self.increasing))

    def project(self, A: Array) -> Array:
        """Return the isotonic regression of each column."""
        from scipy.optimize import isotonic_regression  # slow to import

        fits = (isotonic_regression(a, increasing=self.increasing) for a in np.transpose(A))
        return np.column_stack([fit.x for fit in fits])
