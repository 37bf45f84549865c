"""Centring and scaling that keep a multilinear model's structure.

See R. Bro and A. Smilde, J. Chemometrics 17 (2003) 16-33.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from npqn._core.arrays import Array
from npqn._core.labeled import LabeledTensor, Labels, names, sample_mode
from npqn._core.steps import Scales, Step
from npqn._preparation.blank import for_new_samples, less
from npqn._preparation.lookup import on_grid, without_samples


@dataclass(frozen=True, eq=False, repr=False)
class Center(Step):
    name = "center"

    mode: int
    dim: str
    #: The mean of the samples, and its labels. Across another mode each sample has its own.
    means: Array | None = None
    labels: Labels = None

    def _repeat(self, X: LabeledTensor, given: Mapping[str, Any]) -> LabeledTensor:
        if self.means is None:
            return centered(X, self.mode)
        return less(X, for_new_samples(X, self.means, self.labels), self)

    def __repr__(self) -> str:
        return f"Centred across {self.dim}"


@dataclass(frozen=True, eq=False, repr=False)
class Scale(Step):
    name = "scale"

    mode: int
    dim: str
    #: What each slice was divided by.
    divisors: Array
    labels: Labels = None

    def _repeat(self, X: LabeledTensor, given: Mapping[str, Any]) -> LabeledTensor:
        if self.mode == sample_mode(X.dims):
            return scaled(X, self.mode)
        divisors = along(self.divisors, self.mode, len(X.shape))
        return _divided(
            X, self.mode, on_grid(X, divisors, self.labels, [self.mode]).ravel()
        )

    def _scales_after(self, scales: Scales) -> Scales:
        return scales | {self.mode: scales.get(self.mode, 1) * self.divisors}

    def __repr__(self) -> str:
        return f"Scaled each slice of {self.dim}"


class Unscale(Step):
    """The last step of a model's `unscaled`.

    The earlier ones stay on record, as a mean that was taken after them is in their unit.
    """

    name = "unscale"

    def _repeat(self, X: LabeledTensor, given: Mapping[str, Any]) -> LabeledTensor:
        for mode, scales in X.preparation._scales.items():
            X.values[...] *= along(scales, mode, len(X.shape))
        return X._after(self, _offsets=())

    def _scales_after(self, scales: Scales) -> Scales:
        return {}

    def __repr__(self) -> str:
        return "Undid the scaling"


def centered(X: LabeledTensor, mode: int) -> LabeledTensor:
    found = means(X.values, mode)
    # The rounding of a long sum exceeds that of the data, until it is corrected.
    found += means(X.values - found, mode)
    dim = names(X.dims, len(X.shape))[mode]
    if mode == sample_mode(X.dims):
        return less(X, found, Center(mode, dim, found, without_samples(X)))
    return less(X, found, Center(mode, dim))


def scaled(X: LabeledTensor, mode: int) -> LabeledTensor:
    return _divided(X, mode, _root_mean_squares(X.values, mode))


def _divided(X: LabeledTensor, mode: int, divisors: Array) -> LabeledTensor:
    order = len(X.shape)
    X.values[...] /= along(divisors, mode, order)
    step = Scale(mode, names(X.dims, order)[mode], divisors, without_samples(X))
    return X._after(step, _offsets=())


def along(vector: Array, mode: int, order: int) -> Array:
    """Return a vector so that it broadcasts along one mode."""
    return vector.reshape([-1 if n == mode else 1 for n in range(order)])


def means(values: Array, axes: int | tuple[int, ...]) -> Array:
    """Return means that broadcast to the values, and are 0 where there are none."""
    counts = np.count_nonzero(~np.isnan(values), axes, keepdims=True)
    return np.asarray(np.nansum(values / np.maximum(counts, 1), axes, keepdims=True))


def _root_mean_squares(values: Array, mode: int) -> Array:
    """Return that of each slice, or 1 for a slice of zeros."""
    others = tuple(n for n in range(values.ndim) if n != mode)
    largest = np.nanmax(np.abs(values), others, keepdims=True, initial=0)
    relative = values / np.where(largest > 0, largest, 1)  # whose squares cannot overflow
    return np.where(largest > 0, largest * np.sqrt(means(relative**2, others)), 1).ravel()
