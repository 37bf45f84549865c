"""The factor rows or the core of new samples, under a Tucker model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._arrays import Array, Floats
from npqn._tensor.algebra.models import tucker_array
from npqn._tensor.data import Data
from npqn._tucker.observed import unweighted


def _observed_part(data: Data) -> tuple[Floats, NDArray[np.bool_]]:
    gaps = unweighted(data)
    if (tensor := gaps.filled.in_memory) is None:
        raise ValueError("Tucker's transform takes gaps only in memory: load X_new")
    return gaps.split(tensor.values, tuple((0, size) for size in tensor.shape))


def new_rows(data: Data, core: Array, others: Mapping[int, Array], mode: int) -> Array:
    def columns(array: Floats) -> Floats:
        return np.moveaxis(array, mode, -1).reshape(-1, array.shape[mode])

    if data.gaps is None:
        projected = data.tensor.project(others).values
        rows = np.linalg.lstsq(columns(core), columns(projected))[0].T
    else:
        filled, observed = _observed_part(data)
        patterns = columns(tucker_array(core, others.items()))
        samples = (np.moveaxis(array, mode, 0) for array in (filled, observed))
        rows = np.array(
            [
                np.linalg.lstsq(patterns[seen.ravel()], sample[seen])[0]
                for sample, seen in zip(*samples, strict=True)
            ]
        )
    return np.ascontiguousarray(rows * data.scale)


def new_core(data: Data, bases: Mapping[int, Array]) -> Array:
    """Each slice of the modes without a basis is fitted by itself."""
    core = np.array(data.tensor.project(bases).values, np.float64, order="C")
    if data.gaps is not None:
        filled, observed = _observed_part(data)
        arrays: list[Any] = [filled, observed, core]
        last = range(-len(bases), 0)
        values, seen, out = (np.moveaxis(array, list(bases), last) for array in arrays)
        patterns: Any = np.ones((1, 1))
        for basis in bases.values():
            patterns = np.kron(patterns, basis)
        for place in np.ndindex(out.shape[: -len(bases)]):
            rows = seen[place]
            solution = np.linalg.lstsq(patterns[rows.ravel()], values[place][rows])[0]
            out[place] = solution.reshape(out[place].shape)
    return core * data.scale
