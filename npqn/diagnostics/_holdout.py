"""Entries that a fit does not see, and how well it predicts them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Indices
from npqn._core.labeled import LabeledTensor
from npqn._fitting.inputs import Input
from npqn._models.cp.components import Components
from npqn.losses import Poisson
from npqn.losses._base import Loss

# Of small data, one share after another is held out, until there are enough entries.
_LEAST, _ENOUGH, _MOST_SHARES = 30, 1000, 10
# A count where the model has none would be infinitely bad. So a prediction is at least this
# share of the data's mean.
_FLOOR = 1e-3
# Beyond this, float64 cannot tell whether a number is whole.
_LARGEST_COUNT = 2**53


class Predictions(NamedTuple):
    data: Array
    model: Array
    weights: Array
    #: Of sparse counts: how many zeros were held out too, and the model's sum over them.
    zeros: float = 0
    sum_at_zeros: float = 0

    def roots(self, loss: Loss, scale: float) -> Array:
        """Of twice each entry's weighted loss, which itself might overflow.

        The loss at the zeros is shared out, so that the mean is that over all entries.
        """
        if loss._least_squares:
            return np.abs(self.data - self.model) / scale * np.sqrt(self.weights)
        model, count = self.model, len(self.data)
        share = count / (count + self.zeros)
        if loss.nonnegative:
            model = np.maximum(model, _FLOOR * (share * self.data.mean() or 1))
        terms = loss._excess(self.data, model) + self.sum_at_zeros / count
        roots: Array = np.sqrt(2 * share * terms * self.weights) / scale
        return roots

    @classmethod
    def joined(cls, parts: "Sequence[Predictions]") -> "Predictions":
        data, model, weights, zeros, sums = zip(*parts, strict=True)
        arrays = np.concatenate(data), np.concatenate(model), np.concatenate(weights)
        return cls(*arrays, sum(zeros), sum(sums))


@dataclass(frozen=True)
class Fold:
    #: What is left to fit, and its mask.
    X: LabeledTensor
    mask: NDArray[Any] | None
    #: What is held out.
    places: Indices
    values: Array
    weights: Array

    def predictions(self, fitted: Components) -> Predictions:
        return Predictions(self.values, fitted.at(self.places), self.weights)


@dataclass(frozen=True)
class _Thinned(Fold):
    #: The expected counts that are held out, over those that are left.
    odds: float

    def predictions(self, fitted: Components) -> Predictions:
        model = self.odds * fitted.at(self.places)
        sums = np.prod([factor.sum(axis=0) for factor in fitted.factors], axis=0)
        rest = max(self.odds * float(fitted.weights @ sums) - model.sum(), 0)
        zeros = math.prod(fitted.shape) - len(model)
        return Predictions(self.values, model, self.weights, zeros, rest)


def folds(X: Input, share: float, loss: Loss, rng: np.random.Generator) -> list[Fold]:
    """Hold out a share of the data, or of small data several in turn, where that can be."""
    if not share:
        return []
    if (entries := X.listed_entries()) is not None:
        weights = ~np.isnan(entries.data)
        return [_listed_fold(X, entries, held) for held in _shares(weights, share, rng)]
    if X.is_dense:
        values, weights = np.asarray(X.array("")), X.weights()
        whole = LabeledTensor(values, X.dims, X.labels)
        return [
            Fold(
                whole,
                weights * ~held,
                np.argwhere(held),
                values[held].astype(np.float64),
                weights[held].astype(np.float64),
            )
            for held in _shares(weights, share, rng)
        ]
    if loss == Poisson() and (entries := X.nonzeros()) is not None:
        return _thinned(X, entries, share, rng)
    return []


def _shares(
    weights: NDArray[Any], share: float, rng: np.random.Generator
) -> list[NDArray[np.bool_]]:
    draws = np.where(weights > 0, _draws(weights.shape, rng), np.nan)
    present = np.count_nonzero(weights)
    wanted = min(math.ceil(_ENOUGH / max(share * present, 1)), _MOST_SHARES, int(1 / share))
    held = [(draws >= n * share) & (draws < (n + 1) * share) for n in range(wanted)]
    counts = list(map(np.count_nonzero, held))
    return held if sum(counts) >= _LEAST and max(counts) < present else []


def _listed_fold(X: Input, entries: Any, held: NDArray[np.bool_]) -> Fold:
    kept = np.where(held, np.nan, entries.data), entries.coords
    rest = LabeledTensor(type(entries)(kept, entries.shape), X.dims, X.labels, listed=True)
    places = np.transpose(entries.coords)[held]
    return Fold(rest, None, places, entries.data[held], np.ones(len(places)))


def _thinned(X: Input, entries: Any, share: float, rng: np.random.Generator) -> list[Fold]:
    """Hold out each counted event with some probability: binomial thinning.

    Poisson counts then fall into two independent tensors, both sparse and without gaps,
    whose means are in proportion (Neufeld et al., JMLR 25, 2024, 1-35).
    """
    counts = entries.data
    if not np.all((counts >= 0) & (counts <= _LARGEST_COUNT) & (counts == counts.round())):
        return []
    held = rng.binomial(counts.astype(np.int64), share).astype(np.float64)
    some, left = held > 0, held < counts
    if np.count_nonzero(some) < _LEAST or not left.any():
        return []
    kept = (counts - held)[left], tuple(each[left] for each in entries.coords)
    rest = LabeledTensor(type(entries)(kept, entries.shape), X.dims, X.labels)
    places, odds = np.transpose(entries.coords)[some], share / (1 - share)
    return [_Thinned(rest, None, places, held[some], np.ones(len(places)), odds)]


def _draws(shape: tuple[int, ...], rng: np.random.Generator) -> NDArray[np.float32]:
    """Draw a number for each entry: the same in any order of modes of unequal length."""
    order = np.argsort(shape, kind="stable")
    return rng.random(np.take(shape, order), np.float32).transpose(np.argsort(order))
