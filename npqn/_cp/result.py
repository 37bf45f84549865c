"""A fitted CP model."""

from dataclasses import dataclass

import numpy as np

from npqn._arrays import Array
from npqn._fitting.result import Decomposition
from npqn.kernels import khatri_rao


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CPResult(Decomposition):
    """A fitted CP model. It unpacks as ``weights, factors``.

    Attributes
    ----------
    weights : ndarray
        Non-negative and descending.
    factors : list of ndarray
        One matrix for each mode, with columns of unit norm. A column's largest entry
        is positive, except in the first mode, which takes up the sign.
    relative_error : float
        ``norm(X - model) / norm(X)``.
    status : Status
    converged : bool
    message : str
        Why the run stopped, and what to try.
    n_iter, n_eval : int
        Iterations, and evaluations of the objective.
    seconds : float
        Of the whole call.
    history : History
    """

    weights: Array

    @property
    def rank(self) -> int:
        """The number of components."""
        return len(self.weights)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(factor) for factor in self.factors)

    def to_array(self) -> Array:
        sizes = np.cumprod(self.shape, dtype=np.float64)
        cut = 1 + int(np.argmin(sizes[:-1] + sizes[-1] / sizes[:-1]))
        rows = khatri_rao(self.factors[:cut]) * self.weights
        return (rows @ khatri_rao(self.factors[cut:]).T).reshape(self.shape)

    def _pair(self) -> tuple[Array, list[Array]]:
        return self.weights, self.factors

    def _size(self) -> str:
        return f"rank {self.rank}"
