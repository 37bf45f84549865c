"""A model beside its data, sample by sample."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from npqn._arrays import Array
from npqn._io.labeled import LabeledTensor


class Sample(NamedTuple):
    data: LabeledTensor  # with NaN in its gaps
    model: Array
    weights: NDArray[Any] | float = 1.0


class Comparison(NamedTuple):
    #: Each sample's weighted sum of squares and of squared residuals, over `scale` squared.
    squares: Array
    residuals: Array
    scale: float
    #: Only for dense data in memory.
    sample: Callable[[int], Sample] | None = None

    @classmethod
    def of_samples(cls, sample: Callable[[int], Sample], count: int, scale: float) -> Self:
        sums = np.zeros((2, count))
        for index in range(count):
            data, model, weights = sample(index)
            for row, part in enumerate([data.values, data.values - model]):
                sums[row, index] = np.nansum(weights * (part / scale) ** 2)
        return cls(sums[0], sums[1], scale, sample)


def leverages(scores: Array) -> Array:
    """The diagonal of the projection on its columns."""
    basis = scipy.linalg.orth(scores)
    diagonal: Array = np.sum(basis * basis, axis=1)
    return diagonal
