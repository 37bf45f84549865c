"""The dense kernels in terms of a tensor's modes, whatever their order in memory.

These functions trust their arguments. `data` is as `readable` returns it. A product
is formed in the precision of its second operand.
"""

import functools
import math
import string
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Floats
from npqn.kernels import _parallel
from npqn.kernels._parallel import DimensionTree
from npqn.kernels._runtime import Engine

# Data of up to so many entries is copied, to cut its partial results by this factor.
_LARGEST_COPY, _SAVING = 1 << 20, 4


def memory_order(data: NDArray[Any]) -> list[int]:
    """The modes, from the slowest in memory to the fastest."""
    return list(_order(data.strides, data.flags.c_contiguous))


@functools.lru_cache(maxsize=256)
def _order(strides: tuple[int, ...], plain: bool) -> tuple[int, ...]:
    modes = range(len(strides))
    return tuple(modes if plain else sorted(modes, key=lambda mode: -abs(strides[mode])))


def readable(array: NDArray[Any]) -> Floats:
    """The array itself if the kernels can read it in place, otherwise a copy."""
    # float32 holds every integer of up to 16 bits exactly, in half the memory.
    dtype: Any = np.float32 if np.can_cast(array.dtype, np.float32) else np.float64
    if array.dtype == dtype and array.flags.forc and array.flags.aligned:
        return array
    order = memory_order(array)
    stored = array.transpose(order)
    if array.dtype == dtype and stored.flags.c_contiguous and stored.flags.aligned:
        return array
    return np.array(stored, dtype=dtype, order="C").transpose(np.argsort(order))


def dimension_tree(
    data: Floats, rank: int, engine: Engine, rough: bool = False
) -> DimensionTree:
    left, right = _sides(data.shape, _order(data.strides, data.flags.c_contiguous), rank)
    matrix = data.transpose(left + right).reshape(
        math.prod(data.shape[n] for n in left), -1
    )
    return DimensionTree(matrix, data.shape, left, right, rank, *engine, rough)


def arranged(data: Floats, rank: int) -> Floats:
    """For many MTTKRPs. Small data is copied if its long mode lies badly in memory."""
    order = _better_order(data.shape, _order(data.strides, data.flags.c_contiguous), rank)
    if order is None:
        return data
    return np.ascontiguousarray(data.transpose(order)).transpose(np.argsort(order))


@functools.lru_cache(maxsize=64)
def _better_order(
    shape: tuple[int, ...], order: tuple[int, ...], rank: int
) -> list[int] | None:
    other = sorted(order, key=shape.__getitem__)
    better = _SAVING * _best_cut(shape, other, rank)[0] < _best_cut(shape, order, rank)[0]
    return other if better and math.prod(shape) <= _LARGEST_COPY else None


@functools.lru_cache(maxsize=64)
def _sides(
    shape: tuple[int, ...], order: tuple[int, ...], rank: int
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    cut = _best_cut(shape, order, rank)[1]
    return order[:cut], order[cut:]


def _best_cut(shape: tuple[int, ...], order: Sequence[int], rank: int) -> tuple[int, int]:
    """The least cost of the partial results, and where to cut the modes in two for it."""

    def cost(cut: int) -> int:
        # A row ends in a sum across a vector. A column is cheaper, until there are
        # so many that each thread's partial result leaves the cache.
        rows = math.prod(shape[mode] for mode in order[:cut])
        columns = math.prod(shape) // rows
        return 2 * rows + columns * (1 if columns * rank <= 32768 else 4)

    return min((cost(cut), cut) for cut in range(1, len(shape)))


class _Stacking(NamedTuple):
    """How a tensor is seen from one mode as a C-ordered stack of matrices."""

    order: tuple[int, ...]
    #: The lengths of the modes before and after it.
    before: tuple[int, ...]
    after: tuple[int, ...]
    shape: tuple[int, int, int]  # with -1 for the mode's own length
    back: tuple[int, ...]

    def stacked(self, data: NDArray[Any]) -> NDArray[Any]:
        return data.transpose(self.order).reshape(self.shape)


@functools.lru_cache(maxsize=256)
def _stacking(shape: tuple[int, ...], strides: tuple[int, ...], mode: int) -> _Stacking:
    order = _order(strides, False)
    stored, place = tuple(shape[n] for n in order), order.index(mode)
    before, after = stored[:place], stored[place + 1 :]
    back = tuple(map(order.index, range(len(order))))
    return _Stacking(order, before, after, (math.prod(before), -1, math.prod(after)), back)


def ttm(data: Floats, matrix: Floats, mode: int, engine: Engine) -> Array:
    """The tensor times a matrix (new size by old size), laid out as `data` is."""
    plan = _stacking(data.shape, data.strides, mode)
    product = _parallel.ttm(plan.stacked(data), np.ascontiguousarray(matrix), *engine)
    return product.reshape((*plan.before, -1, *plan.after)).transpose(plan.back)


def cross(data: Floats, other: Floats, mode: int, engine: Engine) -> Array:
    """The unfolding of `data` times the transposed unfolding of `other`."""
    plan = _stacking(data.shape, data.strides, mode)
    twin = np.ascontiguousarray(plan.stacked(other))
    return _parallel.cross(plan.stacked(data), twin, *engine)


def gram(data: Floats, mode: int, engine: Engine) -> Array:
    """An unfolding times its transpose."""
    return _parallel.gram(_stacking(data.shape, data.strides, mode).stacked(data), *engine)


def sum_of_squares(data: Floats, engine: Engine) -> float:
    return _parallel.sum_of_squares(data.ravel(order="K"), *engine)


def slice_products(first: Floats, second: Floats, mode: int) -> Array:
    """The inner products of two arrays' slices."""
    if first.dtype == second.dtype == np.float64 and memory_order(first)[0] == mode:
        order = memory_order(first)  # in which each slice is one vector, for BLAS
        rows = (a.transpose(order).reshape(a.shape[mode], -1) for a in (first, second))
        return np.asarray(np.vecdot(*rows))
    each = string.ascii_letters[: first.ndim]
    sums: Array = np.einsum(f"{each},{each}->{each[mode]}", first, second, dtype=np.float64)
    return sums
