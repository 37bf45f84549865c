"""Matrices with the same columns, whose rows differ."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core import machine
from npqn._core.labeled import Dims, LabeledTensor, checked_labels, same_labels


@dataclass(frozen=True, eq=False, repr=False)
class Ragged(LabeledTensor):
    """Each slice along the first mode has so many `heights` rows, and NaN below them."""

    heights: Sequence[int] = ()
    #: The labels of each slice's rows, if it has any.
    rows: Sequence[NDArray[Any] | None] = ()


def padded_shape(matrices: Sequence[NDArray[Any]]) -> tuple[int, int, int]:
    return len(matrices), max(map(len, matrices)), matrices[0].shape[1]


def padded(
    matrices: Sequence[NDArray[Any]],
    rows: Sequence[NDArray[Any] | None],
    dims: Dims,
    names: NDArray[Any] | None,
    columns: NDArray[Any] | None,
) -> LabeledTensor:
    """Stack matrices, with NaN below the shorter. Equal rows give a plain tensor."""
    heights, first = list(map(len, matrices)), rows[0]
    if 8 * math.prod(shape := padded_shape(matrices)) > machine.memory():
        raise ValueError(f"padded to the shape {shape}, the slices do not fit in memory")
    values = np.full(shape, np.nan)
    for place, matrix in zip(values, matrices, strict=True):
        place[: len(matrix)] = matrix
    if len(set(heights)) == 1 and all(
        each is first if each is None or first is None else same_labels(each, first)
        for each in rows
    ):
        return LabeledTensor(values, dims, (names, first, columns))
    plain = (checked_labels([each], (n,)) for each, n in zip(rows, heights, strict=True))
    return Ragged(
        values,
        dims,
        (names, None, columns),
        False,
        heights,
        [a[0] if a else None for a in plain],
    )
