"""A user's data, parted into what is fitted and what only labels it."""

import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npqn._io.labeled import (
    Dims,
    LabeledTensor,
    Labels,
    coordinates,
    labels_of,
    same_labels,
)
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
    X, mask = _labeled(X), _labeled(mask)
    if not isinstance(X, LabeledTensor):
        return X, mask, None, None
    return (
        X.values,
        _aligned(mask, X) if isinstance(mask, LabeledTensor) else mask,
        X.dims,
        X.labels,
    )


def _labeled(value: Any) -> Any:
    """An `xarray.DataArray` as ours. Values that are still in a file stay there."""
    if not all(hasattr(value, name) for name in ("dims", "coords", "variable")):
        return value
    unread = value.chunks is None and not getattr(value, "_in_memory", True)
    return LabeledTensor(
        value.variable if unread else value.data, value.dims, labels_of(value)
    )


def _aligned(mask: LabeledTensor, X: LabeledTensor) -> NDArray[Any]:
    """A labelled mask is matched by the names of its modes, not by their order."""
    if not (mask.dims and X.dims):
        return np.asarray(mask)
    if not set(mask.dims) <= set(X.dims):
        raise ValueError(f"mask's dims {mask.dims} must be among X's, {X.dims}")
    ours, theirs = coordinates(mask.dims, mask.labels), coordinates(X.dims, X.labels)
    for dim in ours.keys() & theirs.keys():
        if not same_labels(ours[dim], theirs[dim]):
            raise ValueError(f"mask must have the same labels as X along {dim!r}")
    ordered = np.transpose(
        np.asarray(mask), [mask.dims.index(d) for d in X.dims if d in mask.dims]
    )
    return np.expand_dims(ordered, [n for n, d in enumerate(X.dims) if d not in mask.dims])
