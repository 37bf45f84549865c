"""The door for a user's data: it is checked here once, and trusted from then on.

Other libraries' types are told by their looks, so that none need be imported.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._tensor.data import Data
from npqn._tensor.foreign import bare, entries_of, sparse_data
from npqn._tensor.gaps.dense import DenseGaps
from npqn._tensor.mask import checked_mask
from npqn._tensor.protocol import InMemory
from npqn._tensor.scaling import divided, refuse_infinity, safe_scale
from npqn._tensor.storage import blocks
from npqn._tensor.storage.dask_blocks import DaskBlocks
from npqn._tensor.storage.dense import DenseTensor, Workspace
from npqn._tensor.survey import surveyed
from npqn.kernels._dense import readable
from npqn.kernels._runtime import Engine


class Source:
    """Data whose shape is known, so that other arguments can be refused before any work."""

    def __init__(self, X: Any) -> None:
        self._X: Any = X if hasattr(X, "shape") else in_memory("X", X)
        self.shape = _checked_shape(self._X)

    def data(self, engine: Engine, mask: object = None) -> Data:
        X = self._X
        listed = isinstance(mask, str)
        if (entries := entries_of(X)) is not None:
            _check_storage("sparse", entries[1].dtype, None if listed else mask)
            return sparse_data(*entries, self.shape, engine, listed)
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
        return _dense_data(_array(X), mask, engine)

    @property
    def is_sparse(self) -> bool:
        return entries_of(self._X) is not None

    @property
    def is_dense(self) -> bool:
        """And in memory."""
        return not (self.is_sparse or _on_dask(self._X) or _on_disk(self._X))

    def entries(self) -> Any:
        """Sparse data as a `scipy.sparse.coo_array` without repeats; or else None."""
        from scipy.sparse import coo_array  # slow to import

        if (found := entries_of(self._X)) is None:
            return None
        listed = coo_array((found[1].astype(np.float64), tuple(found[0])), self.shape)
        listed.sum_duplicates()
        return listed

    def array(self, needing: str) -> NDArray[Any]:
        """Data that is dense and in memory, as an array or a masked array."""
        X = self._X
        if not self.is_dense:
            raise ValueError(
                f"{needing} needs dense data in memory, not {type(X).__name__}"
            )
        return _array(X)


def workspace(values: Array, engine: Engine) -> InMemory:
    """A tensor whose values its owner may rewrite between contractions."""
    return Workspace(values, engine)


def in_memory(name: str, X: Any) -> NDArray[Any]:
    """Dense data as an array, which is a masked one if it or any of its items is."""
    if isinstance(X, Mapping):
        raise TypeError(
            f"{name} must be one array, not a {type(X).__name__} of "
            f"{checks.describe(list(X))}"
        )
    X = bare(X)
    array = checks.real_array(name, X)
    masked = _masked(X)
    return array if masked is None else np.ma.array(array, mask=masked)


def _masked(X: Any) -> NDArray[np.bool_] | None:
    """NumPy's conversion of a list would drop the masks of its items."""
    if not isinstance(X, list | tuple):
        return np.ma.getmaskarray(X) if np.ma.is_masked(X) else None
    if not X or np.isscalar(X[0]):
        return None
    masks = [_masked(bare(item)) for item in X]
    some = next((mask for mask in masks if mask is not None), None)
    if some is None:
        return None
    return np.array([np.zeros_like(some) if mask is None else mask for mask in masks])


def _array(X: Any) -> NDArray[Any]:
    array = in_memory("X", X)
    if array.shape != tuple(X.shape):
        raise ValueError(f"X has shape {X.shape}, but makes an array of {array.shape}")
    return array


def _on_dask(X: Any) -> bool:
    return hasattr(X, "__dask_graph__") and getattr(X, "chunks", None) is not None


def _on_disk(X: Any) -> bool:
    if isinstance(X, np.ndarray) and not isinstance(X, np.memmap):
        return False
    lazy = isinstance(getattr(X, "dtype", None), np.dtype) and hasattr(X, "__getitem__")
    return lazy and math.prod(X.shape) > blocks.BLOCK


def _checked_shape(X: Any) -> tuple[int, ...]:
    if any(map(math.isnan, X.shape)):
        raise ValueError("X must have known chunk sizes: call X.compute_chunk_sizes()")
    shape = tuple(map(int, X.shape))
    if len(shape) < 2:
        raise ValueError(f"X must have at least 2 modes, but has shape {shape}")
    if 0 in shape:
        raise ValueError(f"X must not be empty, but has shape {shape}")
    return shape


def _check_storage(kind: str, dtype: Any, mask: object) -> None:
    checks.real_array("X", np.empty(0, dtype if dtype.kind != "O" else str))
    if mask is not None:
        instead = (
            "its unlisted entries are zeros, or with mask='listed' missing"
            if kind == "sparse"
            else "mark gaps by NaN"
        )
        raise ValueError(f"mask cannot be used with {kind} data: {instead}")


def _dense_data(X: Any, mask: object, engine: Engine) -> Data:
    array = np.asarray(X)
    tensor = DenseTensor(readable(array), engine)
    # The norm is needed anyway, and it shows whether a closer look is.
    if mask is None and not np.ma.is_masked(X) and not math.isnan(tensor.squared_norm):
        return Data(*_scaled(tensor))
    observed, weights = ~np.isnan(tensor.values), None
    if np.ma.is_masked(X):
        observed &= ~X.mask
    if mask is not None:
        weights = checked_mask(mask, observed)
        observed &= weights > 0
        weights = None if weights.dtype == bool else weights
    if weights is None and observed.all():
        return Data(*_scaled(tensor))
    filled = DenseTensor(readable(np.where(observed, tensor.values, 0)), engine)
    filled, _, scale = _scaled(filled)
    gaps = DenseGaps(filled, observed, weights)
    return Data(gaps.weighted, gaps.squared_norm, scale, gaps)


def _scaled(tensor: DenseTensor) -> tuple[DenseTensor, float, float]:
    """The tensor at a safe magnitude, its squared norm, and what it was divided by."""

    def over(scale: float) -> DenseTensor:
        return tensor.holding(divided(tensor.values, scale))

    if math.isinf(tensor.squared_norm):
        refuse_infinity(tensor.values)
    scale, squared_norm = safe_scale(tensor.squared_norm, lambda s: over(s).squared_norm)
    return tensor if scale == 1 else over(scale), squared_norm, scale
