"""Complete slices as a problem gets them, and their compressions."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from npqn._core.arrays import Array, Indices
from npqn._tensor.data import Data
from npqn._tensor.intake import workspace
from npqn._tensor.protocol import Spectrum
from npqn.kernels._parallel import Matrices
from npqn.kernels._runtime import Engine

# Slices are shortened if that leaves at most this share of their rows.
_SHORTER = 0.7
_BLOCK = 1 << 17  # entries


@dataclass(frozen=True)
class Slices:
    """Slice k is the rows of `matrix` from `starts[k]` up to `starts[k + 1]`.

    With a `basis` the rows are coordinates in it. The user's data is `scale` times as
    large, and a compression keeps the `squared_norm` of the whole.
    """

    matrix: Array
    starts: Indices
    squared_norm: float
    scale: float
    engine: Engine
    basis: Array | None = None

    @property
    def count(self) -> int:
        return len(self.starts) - 1

    @property
    def columns(self) -> int:
        return len(self.matrix.T if self.basis is None else self.basis)

    @functools.cached_property
    def owners(self) -> Indices:
        """The slice of each row."""
        return np.repeat(np.arange(self.count), np.diff(self.starts))

    def norms(self) -> Array:
        """Return that of each slice, in the user's unit."""
        squares = np.add.reduceat(np.vecdot(self.matrix, self.matrix), self.starts[:-1])
        norms: Array = np.sqrt(squares) * self.scale
        return norms

    def stack(self, rank: int) -> Matrices:
        return Matrices(self.matrix, self.starts, rank, *self.engine)

    def as_data(self, values: Array) -> Data:
        """An array that is read in place, and stands for these slices."""
        return Data(workspace(values, self.engine), self.squared_norm, self.scale)

    def spectrum(self, count: int) -> Spectrum:
        """The first right singular vectors are in the coordinates of the rows."""
        return self.as_data(self.matrix).tensor.spectrum(1, count)

    def shortened(self, rank: int) -> "Slices":
        """Each tall slice as its triangular factor, which loses nothing."""
        width = self.matrix.shape[1]
        left = np.minimum(np.diff(self.starts), width).sum()
        if width < rank or left > _SHORTER * len(self.matrix):
            return self
        matrix, starts = self.stack(rank).triangles()
        return replace(self, matrix=matrix, starts=starts)

    def narrowed(self) -> "Slices":
        """With no more columns than there are rows in all, which loses nothing."""
        if len(self.matrix) > _SHORTER * self.columns:
            return self
        basis, triangle = np.linalg.qr(self.matrix.T)
        return replace(self, matrix=np.ascontiguousarray(triangle.T), basis=basis)

    def projected(self, basis: Array, rank: int) -> "Slices":
        """On an orthonormal basis, in the coordinates of the rows."""
        matrix = self.as_data(self.matrix).tensor.project({1: basis}).values
        lifted = basis if self.basis is None else self.basis @ basis
        narrow = replace(
            self, matrix=np.ascontiguousarray(matrix, np.float64), basis=lifted
        )
        return narrow.shortened(rank)

    def row_residuals(self, left: Array, right: Array) -> Array:
        """Each row's squared distance from that of `left` times the transposed `right`."""
        sums, step = np.empty(len(left)), _BLOCK // len(right) + 1
        for rows in (slice(top, top + step) for top in range(0, len(left), step)):
            misses = left[rows] @ right.T
            misses -= self.matrix[rows]
            sums[rows] = np.vecdot(misses, misses)
        return sums
