"""A user's data, parted into what is fitted and what only labels it."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._arrays import Indices
from npqn._io.labeled import (
    Dims,
    LabeledTensor,
    Labels,
    coordinates,
    labels_of,
    same_labels,
)
from npqn._tensor.data import Data
from npqn._tensor.intake import Source
from npqn._tensor.mask import checked_mask, dense_mask
from npqn._tensor.storage import blocks
from npqn.kernels._runtime import Engine

_NAMED_SLICES = 10


class Input:
    def __init__(self, X: Any, mask: Any = None) -> None:
        values, self._mask, self.dims, self.labels = _parts(X, mask)
        self._source = Source(values)
        self.shape = self._source.shape

    def data(self, engine: Engine) -> Data:
        return self._source.data(engine, self._mask)

    def arrays(self, needing: str) -> tuple[NDArray[Any], NDArray[Any] | None]:
        """The data, which may be a masked array, and its mask broadcast to it."""
        array = self._source.array(needing)
        if self._mask is None:
            return array, None
        return array, checked_mask(self._mask, ~np.isnan(np.asarray(array)))

    def warn_of_slices(self, data: Data, modes: Iterable[int], rank: int = 1) -> None:
        """Name those with no data, or too little, in the name of the entry's caller."""
        if data.gaps is None:
            return
        for mode in modes:
            counts = data.gaps.counts[mode]
            empty, scant = counts == 0, (counts > 0) & (counts < min(rank, counts.max()))
            for which, amount, outcome in (
                (empty, "no data", "the model is zero"),
                (scant, "fewer entries than the rank", "the factor is left open"),
            ):
                if which.any():
                    named = self._named(np.flatnonzero(which), mode)
                    warnings.warn(
                        f"X has {amount} in {named}; {outcome} there.", stacklevel=3
                    )

    def _named(self, slices: Indices, mode: int) -> str:
        along = self.labels[mode] if self.labels else None
        shown = [
            f"{index}" if along is None else f"{index} ({along[index]})"
            for index in slices[:_NAMED_SLICES]
        ] + ["..."] * (slices.size > _NAMED_SLICES)
        name = f" ({self.dims[mode]})" if self.dims else ""
        return f"slice{'s' * (slices.size > 1)} {', '.join(shown)} of mode {mode}{name}"

    def check_labels(self, name: str, model: object, modes: Iterable[int]) -> None:
        """A model's factors in these modes must mean the same slices as the data's."""
        dims, labels = getattr(model, "dims", None), getattr(model, "labels", None)
        for mode in modes:
            own = self.dims[mode] if self.dims else None
            if dims and own in dims and own != dims[mode]:
                raise ValueError(
                    f"{name} must have its dims in the model's order {dims}, "
                    f"not {self.dims}"
                )
            ours, theirs = (each[mode] if each else None for each in (self.labels, labels))
            if ours is not None and theirs is not None and not same_labels(ours, theirs):
                raise ValueError(
                    f"{name} must have the model's labels along mode {mode}, in "
                    "the same order"
                )


def _parts(X: Any, mask: Any) -> tuple[Any, Any, Dims, Labels]:
    X, mask = _labeled(X), _labeled(mask)
    if not isinstance(X, LabeledTensor):
        return X, mask.values if isinstance(mask, LabeledTensor) else mask, None, None
    if isinstance(mask, LabeledTensor):
        mask = _aligned(mask, X)
    return X.values, mask, X.dims, X.labels


def _labeled(value: Any) -> Any:
    """An `xarray.DataArray` as ours. Values that are still in a file stay there."""
    if not all(hasattr(value, name) for name in ("dims", "coords", "variable")):
        return value
    # xarray wraps an array that it has not read in classes of its own.
    wrappers, array = [], getattr(value.variable, "_data", None)
    while type(array).__module__.startswith("xarray."):
        wrappers.append(type(array).__name__)
        array = getattr(array, "array", None)
    if "LazilyVectorizedIndexedArray" in wrappers and value.size > blocks.BLOCK:
        warnings.warn(
            "xarray reads X very slowly, as it was transposed or indexed in its file; "
            "open it with chunks={}, or load it first.",
            stacklevel=5,
        )
    values = value.variable if wrappers else value.data
    return LabeledTensor(values, value.dims, labels_of(value))


def _aligned(mask: LabeledTensor, X: LabeledTensor) -> NDArray[Any]:
    """A labelled mask is matched by the names of its modes, not by their order."""
    if not (mask.dims and X.dims):
        return dense_mask(mask.values)
    if not set(mask.dims) <= set(X.dims):
        raise ValueError(f"mask's dims {mask.dims} must be among X's, {X.dims}")
    ours, theirs = coordinates(mask.dims, mask.labels), coordinates(X.dims, X.labels)
    for dim in ours.keys() & theirs.keys():
        if not same_labels(ours[dim], theirs[dim]):
            raise ValueError(f"mask must have the same labels as X along {dim!r}")
    order = [mask.dims.index(dim) for dim in X.dims if dim in mask.dims]
    ordered = dense_mask(mask.values).transpose(order)
    return np.expand_dims(ordered, [n for n, d in enumerate(X.dims) if d not in mask.dims])
