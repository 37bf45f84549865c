"""Sparse data projected in some modes, where that leaves most fibres empty."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from npqn._core.arrays import Array
from npqn._tensor.algebra.spectrum import by_gram
from npqn._tensor.protocol import InMemory, Spectrum
from npqn._tensor.storage.dense import DenseTensor
from npqn._tensor.storage.large import nonzero_part
from npqn.kernels._runtime import Engine

# A Gram matrix is faster than iterating up to this side.
_SHORT = 512


def sparse_spectrum(unfolding: Any, count: int) -> Spectrum:
    """That of a sparse matrix."""
    size = unfolding.shape[0]
    if size <= max(_SHORT, 2 * count):
        return nonzero_part(*by_gram((unfolding @ unfolding.T).toarray(), count))
    if not unfolding.data.any():
        return nonzero_part(np.zeros(1), np.empty((size, 0)))
    from scipy.sparse.linalg import aslinearoperator, eigsh  # slow to import

    operator = aslinearoperator(unfolding)
    # The seed is fixed: the answer does not depend on it, and its bits should not.
    start = np.random.default_rng(0).standard_normal(size)
    squares, vectors = eigsh(operator @ operator.T, count, v0=start, tol=1e-10)
    order = np.argsort(-squares)
    return nonzero_part(squares[order], vectors[:, order])


class SparseUnfolding:
    """A `Remainder`, held as a sparse matrix with a row for each slice of its mode."""

    def __init__(
        self, matrix: Any, mode: int, others: Mapping[int, int], engine: Engine
    ) -> None:
        """The columns run over the `others`, which are modes and their lengths."""
        self._matrix, self._others, self._engine = matrix, others, engine
        sizes = {mode: matrix.shape[0], **others}
        self.shape = tuple(sizes[n] for n in sorted(sizes))

    def spectrum(self, mode: int, count: int) -> Spectrum:
        return sparse_spectrum(self._matrix, count)

    def project(self, bases: Mapping[int, Array]) -> InMemory:
        ((mode, basis),) = bases.items()
        values = (self._matrix.T @ basis).reshape(*self._others.values(), -1)
        return DenseTensor(
            values.transpose(np.argsort([*self._others, mode])), self._engine
        )

    def cross(self, mode: int, other: InMemory) -> Array:
        columns = other.values.transpose(*self._others, mode).reshape(-1, other.shape[mode])
        return cast(Array, self._matrix @ columns)
