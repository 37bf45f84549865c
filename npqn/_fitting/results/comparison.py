"""A model beside its data, sample by sample."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from npqn._core.arrays import Array
from npqn._core.labeled import LabeledTensor


class Sample(NamedTuple):
    data: LabeledTensor  # with NaN in its gaps
    model: Array
    weights: NDArray[Any] | float = 1.0
    #: Twice each entry's loss, unless that is its squared residual.
    misfits: Array | None = None


class Comparison(NamedTuple):
    #: Each sample's weighted sum of squares and of squared residuals, over `scale` squared.
    squares: Array
    residuals: Array
    scale: float
    #: Only for dense data in memory.
    sample: Callable[[int], Sample] | None = None
    #: Each sample's weighted sum of `misfits`, if it has any.
    deviances: Array | None = None

    @classmethod
    def of_samples(cls, sample: Callable[[int], Sample], count: int, scale: float) -> Self:
        sums, misfits = np.zeros((3, count)), None
        for index in range(count):
            data, model, weights, misfits = sample(index)
            for row, part in enumerate([data.values, data.values - model]):
                sums[row, index] = np.nansum(weights * (part / scale) ** 2)
            sums[2, index] = 0 if misfits is None else np.nansum(weights * misfits)
        return cls(sums[0], sums[1], scale, sample, None if misfits is None else sums[2])


def leverages(scores: Array) -> Array:
    """The diagonal of the projection on its columns."""
    basis = scipy.linalg.orth(scores)
    diagonal: Array = np.sum(basis * basis, axis=1)
    return diagonal
