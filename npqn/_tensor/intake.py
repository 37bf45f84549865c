"""The door for a user's data: it is checked here once, and trusted from then on."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn import _checks
from npqn._arrays import Floats
from npqn._tensor import blocks
from npqn._tensor.dask_blocks import DaskBlocks
from npqn._tensor.data import Data, divided, refuse_infinity, safe_scale
from npqn._tensor.dense import DenseTensor
from npqn._tensor.dense_gaps import with_gaps
from npqn._tensor.entries import bare, entries_of, sparse_data
from npqn._tensor.mask import checked_mask
from npqn._tensor.survey import surveyed
from npqn.kernels._dense import readable
from npqn.kernels._runtime import Engine


def as_data(X: Any, engine: Engine, mask: object = None) -> Data:
    """Other libraries' types are told by their looks, so that none need be imported."""
    if not hasattr(X, "shape"):
        X = _converted(X)
    shape = checked_shape(X)
    if (entries := entries_of(X)) is not None:
        _check_storage("sparse", entries[1].dtype, mask)
        return sparse_data(*entries, shape, engine)
    if _on_dask(X):
        if hasattr(X._meta, "nnz"):
            raise ValueError(
                "a Dask array must have dense chunks: pass X.compute() instead"
            )
        _check_storage(DaskBlocks.kind, X.dtype, mask)
        return surveyed(DaskBlocks(X), engine)
    if _on_disk(X):
        _check_storage(blocks.Streamed.kind, X.dtype, mask)
        return surveyed(blocks.Streamed(X, engine), engine)
    return _in_memory(_array(X), mask, engine)


def as_array(X: Any, needing: str) -> NDArray[Any]:
    """Data that is dense and in memory, as an array or a masked array."""
    if not hasattr(X, "shape"):
        X = _converted(X)
    if entries_of(X) is not None or _on_dask(X) or _on_disk(X):
        raise ValueError(f"{needing} needs dense data in memory, not {type(X).__name__}")
    return _array(X)


def _array(X: Any) -> NDArray[Any]:
    array = _checks.real_array("X", bare(X))
    checked_shape(array)
    return np.ma.array(array, mask=X.mask) if np.ma.is_masked(X) else array


def _converted(X: Any) -> NDArray[Any]:
    if isinstance(X, Mapping):
        raise TypeError(
            f"X must be one array, not a {type(X).__name__} of {_checks.describe(list(X))}"
        )
    array = _checks.real_array("X", X)
    # NumPy's conversion of a list would drop the masks of its items.
    masked = isinstance(X, list | tuple) and any(map(np.ma.is_masked, X))
    return np.ma.array(array, mask=list(map(np.ma.getmaskarray, X))) if masked else array


def _on_dask(X: Any) -> bool:
    return hasattr(X, "__dask_graph__") and getattr(X, "chunks", None) is not None


def _on_disk(X: Any) -> bool:
    if isinstance(X, np.ndarray) and not isinstance(X, np.memmap):
        return False
    lazy = isinstance(getattr(X, "dtype", None), np.dtype) and hasattr(X, "__getitem__")
    return lazy and math.prod(X.shape) > blocks.BLOCK


def checked_shape(X: Any) -> tuple[int, ...]:
    """It reads no data, so that other arguments can be refused before any work."""
    shape: tuple[int, ...] = X.shape if hasattr(X, "shape") else _converted(X).shape
    if any(map(math.isnan, shape)):
        raise ValueError("X must have known chunk sizes: call X.compute_chunk_sizes()")
    shape = tuple(map(int, shape))
    if len(shape) < 2:
        raise ValueError(f"X must have at least 2 modes, but has shape {shape}")
    if 0 in shape:
        raise ValueError(f"X must not be empty, but has shape {shape}")
    return shape


def _check_storage(kind: str, dtype: Any, mask: object) -> None:
    _checks.real_array("X", np.empty(0, dtype if dtype.kind != "O" else str))
    if mask is not None:
        instead = (
            "its unlisted entries are zeros" if kind == "sparse" else "mark gaps by NaN"
        )
        raise ValueError(f"mask cannot be used with {kind} data: {instead}")


def _in_memory(X: Any, mask: object, engine: Engine) -> Data:
    array = np.asarray(X)
    tensor = DenseTensor(readable(array), engine)
    # The norm is needed anyway, and it shows whether a closer look is.
    if mask is None and not np.ma.is_masked(X) and not math.isnan(tensor.squared_norm):
        return _scaled(tensor)
    observed, weights = ~np.isnan(tensor.values), None
    if np.ma.is_masked(X):
        observed &= ~X.mask
    if mask is not None:
        weights = checked_mask(mask, observed)
        observed &= weights > 0
        weights = None if weights.dtype == bool else weights
    if weights is None and observed.all():
        return _scaled(tensor)
    filled: Floats = readable(np.where(observed, tensor.values, 0))
    return with_gaps(_scaled(DenseTensor(filled, engine)), observed, weights)


def _scaled(tensor: DenseTensor) -> Data:
    def over(scale: float) -> DenseTensor:
        return DenseTensor(divided(tensor.values, scale), tensor.engine)

    if math.isinf(tensor.squared_norm):
        refuse_infinity(tensor.values)
    scale, squared_norm = safe_scale(tensor.squared_norm, lambda s: over(s).squared_norm)
    return Data(tensor if scale == 1 else over(scale), squared_norm, scale)
