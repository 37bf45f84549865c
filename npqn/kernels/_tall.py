"""Products of tall matrices, on whichever thread pool is the active one."""

import numpy as np
from scipy.linalg import lapack

from npqn._core.arrays import EPSILON, Array
from npqn.kernels import _dense
from npqn.kernels._runtime import Engine, current_engine

_THREADED_WORK = 4_000_000  # multiply-adds; below it NumPy's smaller overhead wins
_STACK_WORK = 200_000  # the same, where NumPy would multiply many small matrices


def _engine_for(tall: Array, columns: int) -> Engine | None:
    engine = current_engine.get() if tall.size * columns > _THREADED_WORK else None
    return engine if engine and engine.threads > 1 and tall.flags.c_contiguous else None


def combine(tall: Array, small: Array) -> Array:
    """``tall @ small``"""
    engine = _engine_for(tall, small.shape[1])
    return _dense.ttm(tall, small.T, 1, engine) if engine else tall @ small


def inner(tall: Array, other: Array) -> Array:
    """``tall.T @ other``"""
    engine = _engine_for(tall, other.shape[1])
    if engine is None:
        return tall.T @ other
    return (
        _dense.gram(tall, 1, engine)
        if other is tall
        else _dense.cross(tall, other, 1, engine)
    )


def orthonormalize(matrix: Array) -> Array:
    """The nearest matrix with orthonormal columns: `matrix` itself, if it has them."""
    drift = inner(matrix, matrix)
    drift.flat[:: len(drift) + 1] -= 1
    largest = np.abs(drift).max()
    if largest <= 64 * EPSILON:
        return matrix
    if largest * len(drift) <= EPSILON**0.5:  # one Newton-Schulz step squares it
        return matrix - combine(matrix, 0.5 * drift)
    if np.abs(drift).sum(axis=0).max() <= 0.5:  # so well conditioned that its Gram serves
        excess, axes = np.linalg.eigh(drift)
        return combine(matrix, (axes / np.sqrt(1 + excess)) @ axes.T)
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    polar: Array = left @ right
    return polar


def basis_of(matrix: Array) -> Array:
    """The Q of a thin QR factorization, at a fraction of NumPy's overhead."""
    reflectors, scales = lapack.dgeqrf(matrix, lwork=64 * matrix.shape[1])[:2]
    basis: Array = lapack.dorgqr(
        reflectors[:, : len(scales)], scales, 64 * len(scales), True
    )[0]
    return basis


def completed(basis: Array, count: int, preferred: Array | None = None) -> Array:
    """Extend an orthonormal basis to `count` columns, in the span of `preferred` if given.

    `preferred` is an orthonormal basis with `count` columns.
    """
    if basis.shape[1] == count:
        return basis
    if preferred is None:
        preferred = np.eye(len(basis), count)
    # These combinations of its columns are orthogonal to the basis, by counting.
    free = np.linalg.qr(inner(preferred, basis), mode="complete").Q[:, basis.shape[1] :]
    return np.hstack([basis, preferred @ free])


def stack_product(stack: Array, matrix: Array) -> Array:
    """``matrix @ stack``, for a C-ordered stack of matrices."""
    engine = current_engine.get()
    if engine and stack.size * len(matrix) > _STACK_WORK:
        return _dense.ttm(stack, matrix, 1, engine)
    return (
        (stack[:, :, 0] @ matrix.T)[:, :, None] if stack.shape[2] == 1 else matrix @ stack
    )


def stack_cross(stack: Array, other: Array) -> Array:
    """The sum of ``stack @ other.mT``."""
    engine = current_engine.get()
    if engine and stack.size * other.shape[1] > _STACK_WORK:
        return _dense.cross(stack, other, 1, engine)
    if stack.shape[2] == 1:
        return stack[:, :, 0].T @ other[:, :, 0]
    total: Array = (
        stack[0] @ other[0].T if len(stack) == 1 else (stack @ other.mT).sum(axis=0)
    )
    return total
