"""A fitted CP model."""

from dataclasses import dataclass

from npqn._arrays import Array
from npqn._cp.constraints import Constraints
from npqn._cp.transform import new_rows
from npqn._fitting.result import Decomposition
from npqn._io.stored import Stored
from npqn._tensor.data import Data
from npqn._tensor.models import cp_array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CPResult(Decomposition):
    """A fitted CP model. It unpacks as ``weights, factors``.

    Attributes
    ----------
    weights : ndarray
        Non-negative and descending; with `fixed`, in the order of the start.
    factors : list of ndarray
        One matrix for each mode, with columns of unit norm. A column's largest entry
        is positive, except in fixed modes and in the first unconstrained mode, which
        takes up the sign.
    relative_error : float
        ``norm(X - model) / norm(X)``, over the observed entries and with their weights.
    start_errors : ndarray
        That of every start, ascending.
    status : Status
    converged : bool
    message : str
        Why the run stopped, and what to try.
    n_iter, n_eval : int
        Iterations, and evaluations of the objective, of the start that won.
    seconds : float
        Of the whole call.
    history : History
    dims, labels : tuple or None
        The names of the modes and the labels along them, where the data had any.
    nonnegative, fixed : tuple of int
        The modes that were constrained.
    ridge : float
    """

    weights: Array
    nonnegative: tuple[int, ...]
    fixed: tuple[int, ...]
    ridge: float

    @property
    def rank(self) -> int:
        """The number of components."""
        return len(self.weights)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(factor) for factor in self.factors)

    def to_array(self) -> Array:
        return cp_array([self.factors[0] * self.weights, *self.factors[1:]])

    def _new_rows(self, data: Data, mode: int) -> Array:
        constraints = Constraints(self.nonnegative, ridge=self.ridge)
        return new_rows(data, self.weights, self.factors, mode, constraints)

    def _stored(self) -> Stored:
        modes = range(len(self.factors))
        return self._store(
            "cp", modes, nonnegative=self.nonnegative, fixed=self.fixed, ridge=self.ridge
        )

    def _pair(self) -> tuple[Array, list[Array]]:
        return self.weights, self.factors

    def _size(self) -> str:
        return f"rank {self.rank}"
