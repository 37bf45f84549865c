"""Data that lies in memory, in full."""

import numpy as np
import scipy.linalg

from npqn._arrays import Array, Floats
from npqn._tensor.protocol import Contractor
from npqn.kernels import _dense
from npqn.kernels._runtime import Engine


class DenseTensor:
    """A `Tensor` over an array that the kernels can read in place."""

    def __init__(self, values: Floats, engine: Engine) -> None:
        self.values = values
        self.engine = engine
        self.shape: tuple[int, ...] = values.shape
        self._squared_norm: float | None = None

    @property
    def squared_norm(self) -> float:
        if self._squared_norm is None:
            self._squared_norm = _dense.sum_of_squares(self.values, self.engine)
        return self._squared_norm

    def contractor(self, rank: int) -> Contractor:
        return _dense.dimension_tree(self.values, rank, self.engine)

    def leading_vectors(self, mode: int, count: int) -> Array:
        size = self.shape[mode]
        if size * size > self.values.size:
            unfolding = np.moveaxis(self.values, mode, 0).reshape(size, -1)
            vectors = np.linalg.svd(unfolding.astype(np.float64), full_matrices=False).U
            return vectors[:, :count]
        gram = _dense.gram(self.values, mode, self.engine)
        wanted = (max(size - count, 0), size - 1)
        return scipy.linalg.eigh(gram, subset_by_index=wanted)[1][:, ::-1]
