"""The dense kernels in terms of a tensor's modes, whatever their order in memory.

These functions trust their arguments. `data` is as `readable` returns it.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._arrays import Array, Floats
from npqn.kernels import _parallel
from npqn.kernels._parallel import DimensionTree
from npqn.kernels._runtime import Engine


def memory_order(data: NDArray[Any]) -> list[int]:
    """The modes, from the slowest in memory to the fastest."""
    modes = list(range(data.ndim))
    if data.flags.c_contiguous:
        return modes
    return sorted(modes, key=lambda mode: -abs(data.strides[mode]))


def readable(array: NDArray[Any]) -> Floats:
    """The array itself if the kernels can read it in place, otherwise a copy."""
    # float32 holds every integer of up to 16 bits exactly, in half the memory.
    dtype: Any = np.float32 if np.can_cast(array.dtype, np.float32) else np.float64
    order = memory_order(array)
    stored = array.transpose(order)
    if array.dtype == dtype and stored.flags.c_contiguous and stored.flags.aligned:
        return array
    return np.array(stored, dtype=dtype, order="C").transpose(np.argsort(order))


def dimension_tree(data: Floats, rank: int, engine: Engine) -> DimensionTree:
    """Cut the modes in two where the partial results are cheapest."""
    order = memory_order(data)

    def rows(cut: int) -> int:
        return math.prod(data.shape[mode] for mode in order[:cut])

    def cost(cut: int) -> int:
        # A row ends in a sum across a vector. A column is cheaper, until there are
        # so many that each thread's partial result leaves the cache.
        columns = data.size // rows(cut)
        return 2 * rows(cut) + columns * (1 if columns * rank <= 32768 else 4)

    cut = min(range(1, data.ndim), key=cost)
    matrix = data.transpose(order).reshape(rows(cut), -1)
    return DimensionTree(matrix, data.shape, order[:cut], order[cut:], rank, *engine)


def _stack(data: NDArray[Any], order: list[int], mode: int) -> NDArray[Any]:
    before = math.prod(data.shape[other] for other in order[: order.index(mode)])
    return data.transpose(order).reshape(before, data.shape[mode], -1)


def ttm(data: Floats, matrix: Array, mode: int, engine: Engine) -> Array:
    """The tensor times a matrix (new size by old size), laid out as `data` is."""
    order = memory_order(data)
    product = _parallel.ttm(
        _stack(data, order, mode), np.ascontiguousarray(matrix), *engine
    )
    stored = [len(matrix) if other == mode else data.shape[other] for other in order]
    return product.reshape(stored).transpose([order.index(n) for n in range(data.ndim)])


def cross(data: Floats, other: Array, mode: int, engine: Engine) -> Array:
    """The unfolding of `data` times the transposed unfolding of `other`."""
    order = memory_order(data)
    twin = np.ascontiguousarray(_stack(other, order, mode))
    return _parallel.cross(_stack(data, order, mode), twin, *engine)


def gram(data: Floats, mode: int, engine: Engine) -> Array:
    """An unfolding times its transpose."""
    return _parallel.gram(_stack(data, memory_order(data), mode), *engine)


def sum_of_squares(data: Floats, engine: Engine) -> float:
    return _parallel.sum_of_squares(data.ravel(order="K"), *engine)
