"""The arrays that CP and Tucker models stand for."""

import functools
from collections.abc import Iterable, Sequence

import numpy as np

from npqn._core.arrays import Array, Indices
from npqn.kernels import khatri_rao, ttm

_ENTRIES = 8192  # at a time


def cp_array(factors: Sequence[Array]) -> Array:
    """The sum of the outer products of the factors' columns."""
    shape = list(map(len, factors))
    sizes = np.cumprod(shape, dtype=np.float64)
    cut = 1 + int(np.argmin(sizes[:-1] + sizes[-1] / sizes[:-1]))
    return (khatri_rao(factors[:cut]) @ khatri_rao(factors[cut:]).T).reshape(shape)


def cp_squared_norm(factors: Sequence[Array]) -> float:
    """That of `cp_array`, without forming it. Rounding can make it negative."""
    return float(functools.reduce(np.multiply, [a.T.dot(a) for a in factors]).sum())


def tucker_array(core: Array, factors: Iterable[tuple[int, Array]]) -> Array:
    """The core times a factor in each of some modes."""
    for mode, factor in factors:
        core = ttm(core, factor, mode)
    return core


def cp_entries(factors: Sequence[Array], coordinates: Sequence[Indices]) -> Array:
    """Some entries of `cp_array`, without forming it."""
    values, rows = np.empty(len(coordinates[0])), list(map(np.ascontiguousarray, factors))
    for top in range(0, len(values), _ENTRIES):
        span = slice(top, top + _ENTRIES)
        parts = (a.take(index[span], 0) for a, index in zip(rows, coordinates, strict=True))
        values[span] = functools.reduce(np.multiply, parts) @ np.ones(rows[0].shape[1])
    return values
