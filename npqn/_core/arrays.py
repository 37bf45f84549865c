"""Array types, and lists of arrays held in one vector."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
#: Data that the kernels read in place: float32 or float64.
Floats: TypeAlias = NDArray[np.floating]
Indices: TypeAlias = NDArray[np.intp]

EPSILON = float(np.finfo(np.float64).eps)


def norm(vector: Array) -> float:
    """The 2-norm of a vector, without the overhead of `numpy.linalg.norm`."""
    return math.sqrt(vector.dot(vector))


def is_matrix(shape: Iterable[int]) -> bool:
    """Modes of length 1 do not count."""
    return sum(size > 1 for size in shape) <= 2


class Layout:
    """Where each of several arrays lies in one vector."""

    def __init__(
        self, shapes: Iterable[tuple[int, ...]], order: Literal["C", "F"] = "C"
    ) -> None:
        self.shapes = tuple(shapes)
        self._order = order
        ends = [0, *itertools.accumulate(map(math.prod, self.shapes))]
        self.spans = [slice(*span) for span in itertools.pairwise(ends)]
        self.size = ends[-1]
        self._parts = list(zip(self.spans, self.shapes, strict=True))

    def view(self, vector: Array, index: int) -> Array:
        return vector[self.spans[index]].reshape(self.shapes[index], order=self._order)

    def unpack(self, vector: Array) -> list[Array]:
        """Views of the arrays."""
        return [
            vector[span].reshape(shape, order=self._order) for span, shape in self._parts
        ]

    def pack(self, arrays: Sequence[Array]) -> Array:
        """A new vector that holds the arrays."""
        vector = np.empty(self.size)
        for view, array in zip(self.unpack(vector), arrays, strict=True):
            view[...] = array
        return vector


def factor_layout(shape: Iterable[int], rank: int) -> Layout:
    """The layout of CP factor matrices that the kernels expect."""
    return _factor_layout(tuple(shape), rank)


@functools.lru_cache(maxsize=64)
def _factor_layout(shape: tuple[int, ...], rank: int) -> Layout:
    return Layout(((size, rank) for size in shape), order="F")


@functools.cache
def pair_numbers(rank: int) -> Indices:
    """Return the place of every two components in a lower triangle, packed by rows."""
    later, earlier = np.sort(np.indices((rank, rank)), axis=0)[::-1]
    numbers: Indices = later * (later + 1) // 2 + earlier
    return numbers
