"""The best non-negative factor or core, given the rest of the model."""

import functools
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array
from npqn.kernels._runtime import chosen_isa
from npqn.kernels._serial import solve_rows

# So many entries of a core are solved for together, at a cost that grows with their cube.
_TOGETHER = 128


def times(core: Array, matrices: Mapping[int, Array]) -> Array:
    """A small tensor times a square matrix in each of some modes."""
    shape = core.shape
    for mode, matrix in matrices.items():
        core = matrix @ core.reshape(math.prod(shape[:mode]), shape[mode], -1)
    return core.reshape(shape)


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
    """Its normal matrix is the Kronecker product of the factors' Gram matrices.

    A large core is only improved, a block at a time. The blocks span the modes whose
    columns are most alike, as those are the slowest to settle in turn.
    """
    inner: list[int] = []
    for mode in sorted(grams, key=lambda n: -grams[n].sum() / (grams[n].trace() or 1)):
        if not inner or math.prod(core.shape[n] for n in [*inner, mode]) <= _TOGETHER:
            inner.append(mode)
    outer = [mode for mode in grams if mode not in inner]
    order = [*outer, *inner, *(n for n in range(core.ndim) if n not in grams)]
    normal = functools.reduce(kronecker, (grams[n] for n in inner))
    arranged = core.transpose(order)
    counts = arranged.shape[: len(outer)]
    blocks = np.array(arranged.reshape(math.prod(counts), len(normal), -1), order="C")
    targets = projected.transpose(order).reshape(blocks.shape)
    for number, place in enumerate(np.ndindex(counts)):
        rows = (grams[n][[index]] for n, index in zip(outer, place, strict=True))
        shares = functools.reduce(kronecker, rows, np.ones((1, 1)))[0]
        own, shares[number] = shares[number], 0
        rest = normal @ (shares @ blocks.reshape(len(blocks), -1)).reshape(blocks.shape[1:])
        blocks[number] = best_columns(own * normal, targets[number] - rest, blocks[number])
    return np.ascontiguousarray(blocks.reshape(arranged.shape).transpose(np.argsort(order)))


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
