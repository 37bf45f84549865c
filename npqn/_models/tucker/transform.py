"""The factor rows or the core of new samples, under a Tucker model."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Floats
from npqn._models.tucker.nonnegative.blocks import kronecker, orthonormal
from npqn._models.tucker.observed import unweighted
from npqn._tensor.algebra.models import tucker_array
from npqn._tensor.data import Data


def _observed_part(data: Data) -> tuple[Floats, NDArray[np.bool_]]:
    gaps = unweighted(data)
    if (tensor := gaps.filled.in_memory) is None:
        raise ValueError("Tucker's transform takes gaps only in memory: load X_new")
    return gaps.split(tensor.values, tuple((0, size) for size in tensor.shape))


def _solved(design: Floats, targets: Floats, nonnegative: bool) -> Array:
    """The coefficients of a vector, or of each column of a matrix."""
    if not nonnegative:
        return np.asarray(np.linalg.lstsq(design, targets)[0], np.float64)
    # The fit's `best_columns` squares the condition number, and is slow from a cold start.
    from scipy.optimize import nnls  # slow to import

    if not len(design):
        return np.zeros(design.shape[1:] + targets.shape[1:])
    basis, triangle = np.linalg.qr(design.astype(np.float64))
    return np.apply_along_axis(lambda b: nnls(triangle, b)[0], 0, basis.T @ targets)


def new_rows(
    data: Data, core: Array, others: Mapping[int, Array], mode: int, nonnegative: bool
) -> Array:
    def columns(array: Floats) -> Floats:
        return np.moveaxis(array, mode, -1).reshape(-1, array.shape[mode])

    core = core / (size := np.abs(core).max() or 1)  # whose squares might not be floats
    if data.gaps is None:
        bases, turns = orthonormal(others)
        projected = data.tensor.project(bases).values
        patterns = columns(tucker_array(core, turns.items()))
        rows = _solved(patterns, columns(projected), nonnegative).T
    else:
        filled, observed = _observed_part(data)
        patterns = columns(tucker_array(core, others.items()))
        samples = (np.moveaxis(array, mode, 0) for array in (filled, observed))
        rows = np.array(
            [
                _solved(patterns[seen.ravel()], sample[seen], nonnegative)
                for sample, seen in zip(*samples, strict=True)
            ]
        )
    return np.ascontiguousarray(rows * (data.scale / size))


def new_core(data: Data, factors: Mapping[int, Array], nonnegative: bool) -> Array:
    """Each slice of the modes without a factor is fitted by itself."""
    bases, turns = orthonormal(factors) if nonnegative else (factors, {})
    core = np.array(data.tensor.project(bases).values, np.float64, order="C")
    if data.gaps is None and not nonnegative:
        return core * data.scale
    known: tuple[Floats, NDArray[np.bool_]]
    if data.gaps is None:
        matrices, known = turns, (core.copy(), np.ones(core.shape, bool))
    else:
        matrices, known = dict(factors), _observed_part(data)
    arrays: list[Any] = [*known, core]
    last = range(-len(factors), 0)
    values, seen, out = (np.moveaxis(array, list(factors), last) for array in arrays)
    patterns = functools.reduce(kronecker, matrices.values())
    for place in np.ndindex(out.shape[: -len(factors)]):
        rows = seen[place]
        solution = _solved(patterns[rows.ravel()], values[place][rows], nonnegative)
        out[place] = solution.reshape(out[place].shape)
    return core * data.scale


def slice_residuals(
    data: Data, core: Array, factors: Mapping[int, Array], mode: int
) -> Array:
    """Return each slice's squared residual, in the unit of `data`."""
    others, bases = tuple(n for n in range(core.ndim) if n != mode), dict(factors)
    if mode in bases:
        core = tucker_array(core, [(mode, bases.pop(mode))])
    core = core / data.scale
    if data.gaps is not None:
        filled, observed = _observed_part(data)
        squares = (filled - tucker_array(core, bases.items())) ** 2
        return np.asarray(np.sum(squares, others, where=observed))
    bases, turns = orthonormal(bases)
    fitted = tucker_array(core, turns.items())
    change = fitted * (fitted - 2 * data.tensor.project(bases).values)
    sums: Array = np.maximum(data.slice_squares(mode) + change.sum(others), 0)
    return sums
