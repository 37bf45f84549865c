"""A user's data, parted into what is fitted and what only labels it."""

import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

from numpy.typing import NDArray

from npqn._io.labeled import Dims, LabeledTensor, Labels
from npqn._tensor.data import Data
from npqn._tensor.gaps import checked_mask
from npqn._tensor.intake import as_array, as_data
from npqn.kernels._runtime import Engine

_NAMED_SLICES = 10


class Intake(NamedTuple):
    data: Data
    dims: Dims
    labels: Labels

    def warn_of_empty_slices(self, modes: Iterable[int], stacklevel: int = 3) -> None:
        """By default the warning is in the name of the entry's caller."""
        for mode in modes if self.data.gaps else ():
            assert self.data.gaps is not None
            if (empty := self.data.gaps.empty[mode]).size:
                along = self.labels[mode] if self.labels else None
                shown = [
                    f"{index}" if along is None else f"{index} ({along[index]})"
                    for index in empty[:_NAMED_SLICES]
                ] + ["..."] * (empty.size > _NAMED_SLICES)
                name = f" ({self.dims[mode]})" if self.dims else ""
                warnings.warn(
                    f"X has no data in slice{'s' * (empty.size > 1)} {', '.join(shown)} of "
                    f"mode {mode}{name}; the model is zero there.",
                    stacklevel=stacklevel,
                )


def take(X: Any, engine: Engine, mask: Any = None) -> Intake:
    values, mask, dims, labels = _parts(X, mask)
    return Intake(as_data(values, engine, mask), dims, labels)


def dense_arrays(
    X: Any, mask: Any, needing: str
) -> tuple[NDArray[Any], NDArray[Any] | None]:
    """The data, which may be a masked array, and its mask broadcast to it."""
    values, mask, *_ = _parts(X, mask)
    array = as_array(values, needing)
    return array, None if mask is None else checked_mask(mask, array.shape)


def _parts(X: Any, mask: Any) -> tuple[Any, Any, Dims, Labels]:
    if _is_data_array(X):
        if _is_data_array(mask):
            mask = _aligned(mask, X)
        labels = tuple(X[dim].values if dim in X.coords else None for dim in X.dims)
        X = LabeledTensor(_values_of(X), X.dims, labels)
    if isinstance(X, LabeledTensor):
        return X.values, mask, X.dims, X.labels
    return X, mask, None, None


def _is_data_array(value: object) -> bool:
    return all(hasattr(value, name) for name in ("dims", "coords", "variable"))


def _values_of(array: Any) -> Any:
    """Those of an `xarray.DataArray`, left in their file if they have not been read."""
    unread = array.chunks is None and not getattr(array, "_in_memory", True)
    return array.variable if unread else array.data


def _aligned(mask: Any, X: Any) -> Any:
    """A labelled mask is matched by the names of its modes, not by their order."""
    if not set(mask.dims) <= set(X.dims):
        raise ValueError(f"mask's dims {mask.dims} must be among X's, {X.dims}")
    for dim in set(mask.indexes) & set(X.indexes):
        if not mask.indexes[dim].equals(X.indexes[dim]):
            raise ValueError(f"mask must have the same labels as X along {dim!r}")
    absent = [dim for dim in X.dims if dim not in mask.dims]
    return mask.expand_dims(absent).transpose(*X.dims).values
