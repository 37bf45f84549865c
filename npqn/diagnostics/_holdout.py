"""Entries that a fit does not see, and how well it predicts them."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Indices
from npqn._core.labeled import LabeledTensor
from npqn._fitting.inputs import Input
from npqn.losses._base import Loss

# Of small data, one share after another is held out, until there are enough entries.
_LEAST, _ENOUGH, _MOST_SHARES = 30, 1000, 10
# A count where the model has none would be infinitely bad. So a prediction is at least this
# share of the data's mean.
_FLOOR = 1e-3


class Predictions(NamedTuple):
    data: Array
    model: Array
    weights: Array

    def roots(self, loss: Loss, scale: float) -> Array:
        """Of twice each entry's weighted loss, which itself might overflow."""
        if loss._least_squares:
            return np.abs(self.data - self.model) / scale * np.sqrt(self.weights)
        model = self.model
        if loss.nonnegative:
            model = np.maximum(model, _FLOOR * (self.data.mean() or 1))
        terms = loss._excess(self.data, model)
        roots: Array = np.sqrt(2 * terms * self.weights) / scale
        return roots


class Fold(NamedTuple):
    #: What is left to fit, and its mask.
    X: LabeledTensor
    mask: NDArray[Any] | None
    places: Indices
    values: Array
    weights: Array


class Holdout:
    """Only data that can have gaps: dense in memory, or listed."""

    def __init__(self, X: Input, share: float, rng: np.random.Generator) -> None:
        self._X, self._held = X, []
        self._entries = X.listed_entries() if share else None
        if self._entries is None and not (X.is_dense and share):
            return
        self._weights = (
            X.weights() if self._entries is None else ~np.isnan(self._entries.data)
        )
        draws = np.where(self._weights > 0, _draws(self._weights.shape, rng), np.nan)
        present = np.count_nonzero(self._weights)
        wanted = min(
            math.ceil(_ENOUGH / max(share * present, 1)), _MOST_SHARES, int(1 / share)
        )
        held = [(draws >= n * share) & (draws < (n + 1) * share) for n in range(wanted)]
        counts = list(map(np.count_nonzero, held))
        self._held = held if sum(counts) >= _LEAST and max(counts) < present else []

    def __len__(self) -> int:
        return len(self._held)

    def __iter__(self) -> Iterator[Fold]:
        dims, labels, entries = self._X.dims, self._X.labels, self._entries
        for held in self._held:
            weights = self._weights[held].astype(np.float64)
            if entries is None:
                values = np.asarray(self._X.array(""))
                rest, places = LabeledTensor(values, dims, labels), np.argwhere(held)
                yield Fold(
                    rest,
                    self._weights * ~held,
                    places,
                    values[held] * np.float64(1),
                    weights,
                )
            else:
                kept = np.where(held, np.nan, entries.data), entries.coords
                rest = LabeledTensor(
                    type(entries)(kept, entries.shape), dims, labels, listed=True
                )
                places = np.transpose(entries.coords)[held]
                yield Fold(rest, None, places, entries.data[held] * np.float64(1), weights)


def _draws(shape: tuple[int, ...], rng: np.random.Generator) -> NDArray[np.float32]:
    """Draw a number for each entry: the same in any order of modes of unequal length."""
    order = np.argsort(shape, kind="stable")
    return rng.random(np.take(shape, order), np.float32).transpose(np.argsort(order))
