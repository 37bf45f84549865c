"""A fitted CP model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from npqn._core import checks, extras
from npqn._core.arrays import Array, Indices, is_matrix
from npqn._fitting.inputs import Input
from npqn._fitting.matching import Match
from npqn._fitting.results.tensor_model import TensorModel
from npqn._models.cp.components import Components
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.findings import of_matrix
from npqn._models.cp.general import transform as general
from npqn._models.cp.losses import fitting
from npqn._models.cp.model import normalized, peaks, slice_sizes
from npqn._models.cp.transform import new_rows, row_residuals, slice_residuals
from npqn._tensor.algebra.models import cp_array, cp_entries
from npqn._tensor.data import Data
from npqn.losses import Squared, _named
from npqn.losses._base import Loss

_SQUARED = Squared()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CPResult(Components, TensorModel):
    """A fitted CP model. It unpacks as ``weights, factors``.

    Attributes
    ----------
    weights : ndarray
        Non-negative and descending; in the given order with `fixed`, with `Known`, or
        with a constraint of your own that tells its columns apart.
    factors : list of ndarray
        One matrix for each mode, with columns of unit norm. A column's largest entry
        is positive, except in fixed modes and in the first that may be negative, which
        takes up the sign. Columns that a constraint gives a scale keep it.
    relative_error : float
        ``norm(X - model) / norm(X)``, over the observed entries and with their weights.
        Under the Bernoulli loss the model is that of the probabilities, not of the odds.
    objective : float
        The loss plus the ridge and penalties, in the data's unit.
    start_errors : ndarray
        That of every start, ascending.
    status : Status
    converged : bool
    message : str
        Why the run stopped, and what to try.
    findings : tuple of Finding
        The reasons to be careful with it. A sound fit has none.
    starts : tuple of CPResult
        The model of each start, the best first. A loaded result has none.
    n_iter, n_eval : int
        Iterations, and evaluations of the objective, of the start that won.
    seconds : float
        Of the whole call.
    history : History
    dims, labels : tuple or None
        The names of the modes and the labels along them, where the data had any.
    metadata : tuple of dict, or None
        What else the data told of the slices of each mode, as in `LabeledTensor`.
    preparation : sequence of steps
        What the functions of `npqn.prepare` had done to the data.
    nonnegative, fixed : tuple of int
        The modes that were constrained.
    constraints : dict
        From a mode's number to the list of its `npqn.constraints`.
    ridge : float
        The number that was used, also for "auto".
    loss : object of `npqn.losses`
        Huber's has the `delta` that was used.
    """

    _kind, _name = "cp", "CP"
    _parts = "weights", "factors"

    fixed: tuple[int, ...]
    loss: Loss = _SQUARED
    #: Whether it was fitted to a list of entries.
    _listed: bool = False

    def to_array(self) -> Array:
        return cp_array([self.factors[0] * self.weights, *self.factors[1:]])

    def _at(self, coordinates: list[Indices]) -> Array:
        return cp_entries([self.factors[0] * self.weights, *self.factors[1:]], coordinates)

    def _choices(self) -> dict[str, Any]:
        return super()._choices() | {"loss": self.loss}

    def _misfit(self) -> float:
        if self.loss._least_squares:
            return super()._misfit()
        return math.copysign(math.sqrt(abs(self.objective or 0)), self.objective or 0)

    def _expected(self, values: Array) -> Array:
        return self.loss._expected(values)

    def _misfits(self, data: Array, values: Array) -> Array | None:
        return None if self.loss._least_squares else 2 * self.loss._excess(data, values)

    def _checked_extra(self, extra: object) -> int:
        if (count := checks.integer("extra", extra, 0)) and is_matrix(self.shape):
            raise ValueError(
                "extra needs data of order 3 or more: in a matrix, free components could "
                "take any part of the model's own"
            )
        return count

    def _cure(self, extra: int) -> str:
        if is_matrix(self.shape):
            return ""
        return f" Try extra={extra + 1}, which fits free components beside the model's."

    def _new_rows(
        self, X: Input, data: Data, mode: int, found: Match, extra: int
    ) -> tuple[Array, Array]:
        rows, residuals = self._scores(X, data, mode, found, extra)
        if residuals is None:
            factors = found.factors(self.factors)
            residuals = row_residuals(data, self.weights, factors, mode, rows)
        return rows, residuals

    def _scores(
        self, X: Input, data: Data, mode: int, found: Match, extra: int = 0
    ) -> tuple[Array, Array | None]:
        """Do as `_new_rows` does, but give the residuals only where they come cheaply."""
        labels, loss = X.labels[mode] if X.labels else None, self.loss
        held = self._for_rows(found.modes[mode], X.shape[mode], found.modes, labels)
        factors = found.factors(self.factors)
        own = factors.pop(mode)
        sizes, units = normalized(factors)
        weights, (lengths, (unit,)) = self.weights * sizes, normalized([own])
        if extra or not held.are_fused(loss):
            units.insert(mode, own)
            return general.new_rows(X, data, weights, units, mode, held, loss, extra)
        units.insert(mode, unit)
        model = weights * lengths, units, mode, held
        if loss._least_squares:
            return new_rows(data, *model) * lengths, None
        rows, residuals = fitting.new_rows(X, data, *model, loss)
        return rows * lengths, residuals

    def _slice_sizes(self, mode: int) -> Array:
        return slice_sizes(self.weights, self.factors, mode)

    def to_tensorly(self) -> Any:
        """The model as TensorLy's ``CPTensor``."""
        tensorly = extras.load("tensorly")
        weights, *factors = (
            tensorly.tensor(a.copy()) for a in (self.weights, *self.factors)
        )
        return tensorly.cp_tensor.CPTensor((weights, factors))

    def to_pyttb(self) -> Any:
        """The model as pyttb's ``ktensor``."""
        factors = [np.array(factor, order="F") for factor in self.factors]
        return extras.load("pyttb").ktensor(factors, self.weights)

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {
            "fixed": self.fixed,
            "loss": _named.saved(self.loss),
            "listed": self._listed,
        }

    @classmethod
    def _members(
        cls, facts: Mapping[str, Any], arrays: Mapping[str, Any]
    ) -> dict[str, Any]:
        return super()._members(facts, arrays) | {
            "fixed": tuple(map(int, facts["fixed"])),
            "_listed": bool(facts.get("listed")),
            "loss": _named.restored(facts.get("loss", {"name": "squared"})),
        }

    def _upgrades(
        self, has_findings: bool, options: Mapping[str, Any] | None
    ) -> dict[str, Any]:
        fields = super()._upgrades(has_findings, options)
        if not has_findings and "not-unique" not in (f.kind for f in fields["findings"]):
            fixed = {mode: self.factors[mode] for mode in self.fixed}
            held = Constraints(fixed=fixed, shapes=self.constraints)
            fields["findings"] += tuple(of_matrix(self.factors, held))
        return fields

    def _summary(self) -> dict[str, Any]:
        return super()._summary() | {"loss": _named.saved(self.loss)}

    def _size(self) -> str:
        named = "" if self.loss._least_squares else f", {_named.title(self.loss)} loss"
        return super()._size() + named

    def _peaks(self) -> Array:
        return peaks(self.weights, self.factors, self._sample_mode)

    def _slice_residuals(self, data: Data, mode: int, found: Match) -> Array:
        if not self.loss._is_mean:
            raise ValueError(
                f"a {_named.title(self.loss)} model is compared only with an array: use "
                "X.toarray()"
            )
        return slice_residuals(data, self.weights, found.factors(self.factors), mode)

    def _slice(self, mode: int, index: int) -> Array:
        factors = list(self.factors)
        factors[mode] = factors[mode][[index]] * self.weights
        return cp_array(factors).squeeze(mode)
