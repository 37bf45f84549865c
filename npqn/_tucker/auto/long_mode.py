"""Lossless compression of a mode that is longer than the product of the others.

Its unfolding is Q R with orthonormal Q, so R can stand for the data. R is the pivoted
Cholesky factor of the small Gram matrix, and Q is only ever applied, through the data.
"""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack, solve_triangular

from npqn._arrays import Array
from npqn._tensor.algebra.spectrum import GRAM_RANGE
from npqn._tensor.protocol import InMemory
from npqn._tucker.problem import TuckerProblem
from npqn._tucker.sizes import Sizes
from npqn.kernels._tall import orthonormalize

_LEAST_SHRINKAGE = 2
# The Gram matrix must cost no more than the passes of a few outer steps.
_MOST_COLUMNS_PER_RANK = 40


class Shortened(TuckerProblem):
    """The same problem with R for the data."""

    def __init__(
        self,
        full: TuckerProblem,
        long: InMemory,
        mode: int,
        triangle: Array,
        pivots: NDArray[np.int32],
    ) -> None:
        self._full, self._long, self._mode = full, long, mode
        self._pivots = pivots[: len(triangle)]
        self._square = triangle[:, : len(triangle)]
        tensor = long.folded(triangle[:, np.argsort(pivots)], mode)
        data = dataclasses.replace(full.data, tensor=tensor)
        super().__init__(data, Sizes(tensor.shape, full.sizes.solved), full.sweep_kind)

    def from_full(self, x: Array) -> Array:
        """Q' times the long factor: a point that is at least as good."""
        bases, mode = self._full.unpack(x), self._mode
        projected = self._long.project({mode: bases[mode]}).values
        columns = np.moveaxis(projected, mode, -1).reshape(-1, projected.shape[mode])
        short = solve_triangular(
            self._square, columns[self._pivots].astype(np.float64), trans="T"
        )
        return self.pack(bases | {mode: orthonormalize(short)})

    def to_full(self, x: Array) -> Array:
        bases, mode, tensor = self.unpack(x), self._mode, self._long
        mix = np.zeros(
            (math.prod(tensor.shape) // tensor.shape[mode], bases[mode].shape[1])
        )
        mix[self._pivots] = solve_triangular(self._square, bases[mode])
        long = tensor.cross(mode, tensor.folded(mix.T, mode))
        return self._full.pack(bases | {mode: orthonormalize(long)})

    def present(self, x: Array) -> list[Array]:
        return self._full.present(self.to_full(x))


def shortened(problem: TuckerProblem) -> Shortened | None:
    """None where no mode is long enough, or its spectrum is too wide for a Gram matrix."""
    shape, ranks = problem.sizes.shape, problem.sizes.solved
    mode = int(np.argmax(shape))
    columns, rank = math.prod(shape) // shape[mode], ranks.get(mode, 0)
    tensor = problem.data.tensor.in_memory
    if (
        tensor is None
        or shape[mode] < _LEAST_SHRINKAGE * columns
        or columns > _MOST_COLUMNS_PER_RANK * rank
    ):
        return None
    factor, pivots, found, _ = lapack.dpstrf(tensor.gram(mode))
    if found <= rank or factor[found - 1, found - 1] ** 2 < GRAM_RANGE * factor[0, 0] ** 2:
        return None
    return Shortened(problem, tensor, mode, np.triu(factor[:found]), pivots - 1)
