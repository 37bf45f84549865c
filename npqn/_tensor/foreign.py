"""Other libraries' tensors, as arrays or as checked lists of entries."""

import sys
from typing import Any

import numpy as np

from npqn._tensor.data import Data
from npqn._tensor.gaps.listed import ListedGaps
from npqn._tensor.scaling import safe_scale
from npqn._tensor.storage.sparse import SparseTensor, distinct
from npqn.kernels._runtime import Engine


def _library_of(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def bare(X: Any) -> Any:
    """The array that another library's object holds, with any mask; or `X` as it is."""
    if _library_of(X) == "pyttb" and hasattr(X, "data"):
        return X.data
    return np.asanyarray(X) if hasattr(X, "__array__") else X


def entries_of(X: Any, name: str = "X") -> tuple[Any, Any] | None:
    """The coordinates and values of sparse data."""
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(X):
        return (listed := X.tocoo()).coords, listed.data
    if _library_of(X) == "sparse":
        if X.fill_value != 0:
            raise ValueError(
                f"sparse {name} must have a fill_value of 0, not {X.fill_value}"
            )
        return (listed := X.asformat("coo")).coords, listed.data
    if _library_of(X) == "pyttb" and hasattr(X, "subs"):
        return X.subs.reshape(-1, len(X.shape)).T, X.vals.ravel()
    return None


def sparse_data(
    places: Any, listed: Any, shape: tuple[int, ...], engine: Engine, with_gaps: bool
) -> Data:
    """`with_gaps`, what is not listed is missing, and so is NaN."""
    coordinates = [np.asarray(index, np.intp) for index in places]
    for mode, (index, size) in enumerate(zip(coordinates, shape, strict=True)):
        if len(index) != len(listed) or not ((index >= 0) & (index < size)).all():
            raise ValueError(
                f"sparse X must have a coordinate from 0 to {size - 1} in mode {mode} "
                "for each value"
            )
    chosen, numbers = distinct(coordinates, shape)
    coordinates = [index[chosen] for index in coordinates]
    values = np.bincount(numbers, listed.astype(np.float64), len(chosen)).astype(np.float64)
    if with_gaps and not (present := ~np.isnan(values)).all():
        coordinates, values = [index[present] for index in coordinates], values[present]
    if (wrong := np.flatnonzero(~np.isfinite(values))).size:
        place = ", ".join(str(index[wrong[0]]) for index in coordinates)
        raise ValueError(
            f"sparse X must be finite and without gaps, but X[{place}] is "
            f"{values[wrong[0]]}"
        )

    def over(scale: float) -> SparseTensor:
        return SparseTensor(coordinates, values / scale, shape, engine)

    with np.errstate(over="ignore"):
        scale, _ = safe_scale(over(1).squared_norm, lambda rough: over(rough).squared_norm)
    if with_gaps:
        gaps = ListedGaps(coordinates, values / scale, shape, engine)
        return Data(gaps.filled, gaps.filled.squared_norm, scale, gaps)
    return Data(tensor := over(scale), tensor.squared_norm, scale)
