"""Lossless compression of a mode that is longer than the product of the others.

Its unfolding is Q R with orthonormal Q, so R can stand for the data. R is the pivoted
Cholesky factor of the small Gram matrix, and Q is only ever applied, through the data.
"""

import math
from collections.abc import Mapping
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack, solve_triangular

from npqn._core.arrays import Array, Floats
from npqn._tensor.algebra.spectrum import GRAM_RANGE
from npqn._tensor.protocol import InMemory, Tensor

_LEAST_SHRINKAGE = 2
# The Gram matrix must cost no more than the passes of a few outer steps.
_MOST_COLUMNS_PER_RANK = 40


class Shortening:
    def __init__(
        self, long: InMemory, mode: int, triangle: Array, pivots: NDArray[np.int32]
    ) -> None:
        self._long, self.mode = long, mode
        self._pivots = pivots[: len(triangle)]
        self._square = triangle[:, : len(triangle)]
        #: The data with R for its unfolding.
        self.tensor = long.folded(triangle[:, np.argsort(pivots)], mode)

    def short(self, factor: Array) -> Array:
        """Q' times a factor of the long mode."""
        projected = self._long.project({self.mode: factor}).values
        columns = np.moveaxis(projected, self.mode, -1).reshape(-1, factor.shape[1])
        return self._solve(columns[self._pivots], "T")

    def long(self, factor: Array) -> Array:
        """Q times a factor of the short one."""
        tensor, mode = self._long, self.mode
        mix = np.zeros((factor.shape[1], math.prod(tensor.shape) // tensor.shape[mode]))
        mix[:, self._pivots] = self._solve(factor, "N").T
        return tensor.cross(mode, tensor.folded(mix, mode))

    def _solve(self, right: Floats, trans: Literal["N", "T"]) -> Array:
        solved: Array = solve_triangular(self._square, right, trans, check_finite=False)
        return solved


def shortening(tensor: Tensor, ranks: Mapping[int, int]) -> Shortening | None:
    """None unless one of these modes is long enough, with a spectrum fit for a Gram."""
    mode = int(np.argmax(tensor.shape))
    size, rank = tensor.shape[mode], ranks.get(mode, 0)
    columns, held = math.prod(tensor.shape) // size, tensor.in_memory
    if (
        held is None
        or size < _LEAST_SHRINKAGE * columns
        or not rank < columns <= _MOST_COLUMNS_PER_RANK * rank
    ):
        return None
    factor, pivots, found, _ = lapack.dpstrf(held.gram(mode))
    if found <= rank or factor[found - 1, found - 1] ** 2 < GRAM_RANGE * factor[0, 0] ** 2:
        return None
    return Shortening(held, mode, np.triu(factor[:found]), pivots - 1)
