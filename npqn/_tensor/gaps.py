"""Missing and weighted entries."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn import _checks
from npqn._arrays import Array, Floats
from npqn._tensor.blocks import Box, Patches, Streamed, assembled, slices
from npqn._tensor.chunked import rows_in
from npqn._tensor.data import Data, Gaps
from npqn._tensor.dense import DenseTensor
from npqn._tensor.models import cp_array
from npqn._tensor.protocol import Tensor
from npqn._tensor.sparse import SparseTensor
from npqn.kernels._dense import readable
from npqn.kernels._runtime import Engine

# Up to this fraction, a list of the missing entries is cheaper than all the weights.
_FEW_MISSING = 0.12
# The largest weight multiplies squares of the data, whose own range is limited.
_LARGEST_WEIGHTS = (1e-30, 1e30)


def checked_mask(mask: Any, present: NDArray[np.bool_]) -> NDArray[Any]:
    """The weights, broadcast to the data. They are booleans if all are 0 or 1.

    A weight may be NaN where the data is not `present`, as one computed from it is.
    """
    shape = present.shape
    weights = _checks.real_array("mask", mask.filled(0) if np.ma.is_masked(mask) else mask)
    try:
        np.broadcast_to(weights, shape)
    except ValueError:
        raise ValueError(
            f"mask must broadcast to X's shape {shape}, but has shape {weights.shape}"
        ) from None
    if weights.dtype != bool:
        if np.isnan(weights).any():
            weights = np.where(np.isnan(weights) & ~present, 0, weights)
        if (wrong := weights[~(np.isfinite(weights) & (weights >= 0))]).size:
            raise ValueError(f"mask must be finite and not negative, but holds {wrong[0]}")
        if ((weights == 0) | (weights == 1)).all():
            weights = weights > 0
        else:
            _checks.number("mask's largest weight", weights.max(), *_LARGEST_WEIGHTS, "[]")
    return np.broadcast_to(weights, shape)


def slice_counts(observed: NDArray[np.bool_]) -> list[Array]:
    """For each mode, how many entries of each slice have data."""
    modes = range(observed.ndim)
    return [observed.sum(tuple(set(modes) - {mode}), np.float64) for mode in modes]


def checked_counts(counts: list[Array]) -> list[Array]:
    if not counts[0].any():
        raise ValueError("X must have some data, but all its entries are missing")
    return counts


def weighted_distance(
    values: Floats, weights: NDArray[Any], factors: Sequence[Array]
) -> Patches:
    residual = cp_array(factors) - values
    return {(0, ()): np.array(np.sum(residual * residual * weights))}


def with_gaps(
    filled: Data, observed: NDArray[np.bool_], weights: NDArray[Any] | None
) -> Data:
    """Describe data in memory, whose missing entries hold zeros."""
    tensor = filled.tensor.in_memory
    assert tensor is not None
    values, engine, squared_norm = tensor.values, tensor.engine, filled.squared_norm
    counts = checked_counts(slice_counts(observed))
    each = observed if weights is None else np.multiply(observed, weights, dtype=np.float64)
    mean, present = float(each.mean()), int(np.count_nonzero(observed)) / observed.size
    complement = weights is None and 1 - present <= _FEW_MISSING
    stored: Tensor
    if complement:
        missing = np.nonzero(~observed)
        stored = SparseTensor(missing, np.ones(len(missing[0])), tensor.shape, engine)
    else:
        stored = DenseTensor(readable(each), engine)
    if weights is not None:
        tensor = DenseTensor(readable(values * each), engine)
        squared_norm = float(np.sum(tensor.values * values))

    def on_block(factors: Sequence[Array], block: Floats, box: Box, _: Engine) -> Patches:
        return weighted_distance(block, each[slices(box)], rows_in(factors, box))

    def distance(factors: Sequence[Array]) -> float:
        return float(
            assembled(Streamed(values, engine).sum(partial(on_block, factors)), [()])[0]
        )

    def stand_in() -> Tensor:
        level = float(np.mean(values * each, dtype=np.float64)) / mean
        return DenseTensor(
            readable(level + each / mean * (values - np.float64(level))), engine
        )

    gaps = Gaps(
        stored,
        complement,
        mean,
        present,
        counts,
        distance,
        stand_in,
        observed if weights is None else None,
    )
    return Data(tensor, squared_norm, filled.scale, gaps)
