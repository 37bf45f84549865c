"""Any loss of a CP model, as a term. Its equations are those of Fisher scoring."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from npqn._blocks.entries import Entries
from npqn._blocks.equations import Equations
from npqn._blocks.terms import (
    Evaluation,
    Term,
    gram_of_others,
    normal_matrices,
    packed,
    pairs,
)
from npqn._core.arrays import Array, factor_layout
from npqn.losses._base import Loss

# A model that must be positive is at least this fraction of the data's mean size.
_FLOOR = 1e-30
# An entry that the model only needs to keep small has the curvature of one at this fraction
# of the mean. Its own might be so large that it would hold its row at zero for good.
_SMALL = 1e-3


class AnyLoss(Term):
    """The weighted sum of a loss over some entries."""

    def __init__(self, entries: Entries, uses: Sequence[int], loss: Loss) -> None:
        self.entries, self.uses, self.loss = entries, tuple(uses), loss
        self.typical = float(np.abs(entries.values).mean()) or 1.0

    def model(self, factors: Sequence[Array]) -> Array:
        model = self.entries.model(factors)
        return np.maximum(model, _FLOOR * self.typical) if self.loss.nonnegative else model

    def at(self, matrices: Sequence[Array]) -> Evaluation:
        return _Scored(self, matrices)

    def check(self, factors: Sequence[Array]) -> None:
        """Refuse a loss that is not finite at a model. At a trial step it need not be."""
        self.loss._checked("value", self.entries.values, self.model(factors))

    def _squares(self, factors: Sequence[Array]) -> Array:
        misses = self.entries.values - self.loss._expected(self.entries.model(factors))
        return self.entries.weights * misses**2

    def squared_residual(self, factors: Sequence[Array]) -> float:
        """Return the weighted squared distance of the data from the model's mean."""
        return float(self._squares(factors).sum())

    def slice_residuals(self, factors: Sequence[Array], mode: int) -> Array:
        """Return each slice's part of that."""
        places, size = self.entries.places()[mode], len(factors[mode])
        return np.bincount(places, self._squares(factors), size).astype(np.float64)


class _Scored(Evaluation):
    def __init__(self, term: AnyLoss, factors: Sequence[Array]) -> None:
        self._term, self._factors, self._model = term, factors, term.model(factors)
        entries = term.entries
        terms = term.loss._checked("value", entries.values, self._model, finite=False)
        self.value = float(np.sum(entries.weights * terms))

    @functools.cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        """The first and the second, of each entry and with its weight."""
        term, model, entries = self._term, self._model, self._term.entries
        slopes = term.loss._checked("derivative", entries.values, model)
        if term.loss.nonnegative:
            model = np.maximum(model, (_SMALL * term.typical) * (slopes > 0))
        curvatures = term.loss._checked("curvature", entries.values, model)
        if term.loss.nonnegative:
            # Below the data such a loss bends as -log m does: more than it is expected to.
            curvatures = curvatures + np.maximum(-slopes, 0) / model
        return entries.weights * slopes, entries.weights * curvatures

    @functools.cached_property
    def _contracted(self) -> tuple[list[Array], Array]:
        factors, entries, (slopes, curvatures) = (
            self._factors,
            self._term.entries,
            self._derivatives,
        )
        rank = factors[0].shape[1]
        gradient = entries.contracted(slopes, packed(factors), rank)
        sums = entries.contracted(curvatures, pairs(factors), math.comb(rank + 1, 2))
        return factor_layout(map(len, factors), rank).unpack(gradient), sums

    def equations(self, place: int) -> Equations:
        gradients, sums = self._contracted
        gram = gram_of_others(self._factors, place)
        normals = normal_matrices(sums, self._factors, place)
        return Equations(gradients[place], normals, np.zeros(len(gram)), gram)

    @functools.cached_property
    def sizes(self) -> tuple[float, float]:
        slopes, curvatures = self._derivatives
        steps = slopes / np.where(curvatures > 0, curvatures, np.inf)
        return float((curvatures * self._model) @ self._model), float(slopes @ steps)

    @property
    def magnitude(self) -> float:
        return abs(self.value) + self.sizes[0]
