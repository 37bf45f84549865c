"""The best non-negative factor or core, given the rest of the model."""

import functools
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array
from npqn.kernels._runtime import chosen_isa
from npqn.kernels._serial import solve_rows

#: So many entries of a core are solved for exactly, at a cost that grows with their cube.
LARGEST_EXACT = 128
# A larger core gets so many gradient steps in a sweep, and so many if it begins at zero.
_STEPS, _FIRST_STEPS = 40, 200


def times(core: Array, matrices: Mapping[int, Array]) -> Array:
    """Return a core times a square matrix in each of some modes.

    It is `tucker_array` without the overhead, which would outweigh the arithmetic.
    """
    shape = core.shape
    for mode, matrix in matrices.items():
        if mode == len(shape) - 1:
            core = core.reshape(-1, shape[mode]) @ matrix.T
        else:
            core = matrix @ core.reshape(math.prod(shape[:mode]), shape[mode], -1)
    return core.reshape(shape)


def along(vector: Array, mode: int, order: int) -> Array:
    """Return a view of a vector that broadcasts along one mode of a tensor."""
    return vector.reshape(-1, *[1] * (order - 1 - mode))


def normal_matrix(core: Array, grams: Mapping[int, Array], mode: int) -> Array:
    """That of each row of a factor."""
    others = times(core, {n: gram for n, gram in grams.items() if n != mode})
    first, second = (
        a.swapaxes(0, mode).reshape(core.shape[mode], -1) for a in (others, core)
    )
    product: Array = first @ second.T
    return product


@functools.cache
def _triangle(size: int) -> NDArray[np.bool_]:
    return np.tri(size, dtype=bool)


def best_columns(normal: Array, targets: Array, start: Array) -> Array:
    """Each minimizes a'Ga / 2 - b'a for a >= 0, by an active set from the start's zeros."""
    values, size = np.array(start, order="C"), len(start)
    targets = np.ascontiguousarray(targets, np.float64)
    solve_rows(normal[_triangle(size)], np.zeros(size), targets, values, True, chosen_isa())
    return values


def best_core(core: Array, grams: Mapping[int, Array], projected: Array) -> Array:
    """Return the best core for factors with unit columns; if it is large, a better one.

    Its normal matrix is the Kronecker product of the factors' Gram matrices.
    """
    size = math.prod(map(len, grams.values()))
    if size > LARGEST_EXACT:
        return _improved_core(core, grams, projected)
    order = [*grams, *(mode for mode in range(core.ndim) if mode not in grams)]
    start, targets = core.transpose(order), projected.transpose(order)
    normal = functools.reduce(kronecker, grams.values())
    best = best_columns(normal, targets.reshape(size, -1), start.reshape(size, -1))
    return np.ascontiguousarray(best.reshape(start.shape).transpose(np.argsort(order)))


def _improved_core(core: Array, grams: Mapping[int, Array], projected: Array) -> Array:
    """Take accelerated projected gradient steps (FISTA), which never end above their start.

    The normal matrix has no negative entry, so the diagonal matrix of its row sums lies
    above it. That gives each entry of the core a safe step length of its own.
    """
    scaled, targets = {}, projected
    for mode, gram in grams.items():
        sums = gram.sum(axis=1)
        scaled[mode] = gram / sums[:, None]
        targets = targets / along(sums, mode, core.ndim)
    previous = core
    for step in range(_STEPS if core.any() else _FIRST_STEPS):
        ahead = extrapolated(previous, core, step)
        previous, core = core, np.maximum(ahead - times(ahead, scaled) + targets, 0)
    return core


def extrapolated(previous: Array, present: Array, steps: int) -> Array:
    """Return the point to which Nesterov's momentum leads, after so many steps."""
    return present + steps / (steps + 3) * (present - previous)


def kronecker(a: Array, b: Array) -> Array:
    """In a tenth of the time of `numpy.kron`, for small matrices."""
    return (a[:, None, :, None] * b[:, None]).reshape(len(a) * len(b), -1)


def orthonormal(factors: Mapping[int, Array]) -> tuple[dict[int, Array], dict[int, Array]]:
    """Bases, and what the core is to be multiplied by for the same model."""
    bases: dict[int, Array] = {}
    turns: dict[int, Array] = {}
    for mode, factor in factors.items():
        bases[mode], turns[mode] = np.linalg.qr(factor)
    return bases, turns
