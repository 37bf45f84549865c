"""A user's data, parted into what is fitted and what only labels it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core import checks
from npqn._core.arrays import Indices
from npqn._core.labeled import Dims, LabeledTensor, Labels, Metadata
from npqn._core.steps import UNPREPARED
from npqn._core.warning import warn
from npqn._fitting.labelled import aligned_mask, as_labeled
from npqn._tensor.data import Data
from npqn._tensor.intake import Source
from npqn._tensor.mask import checked_mask
from npqn.kernels._runtime import running

#: What a result takes over from its data.
ORIGIN = "dims", "labels", "metadata", "preparation"
_NAMED_SLICES = 10


@dataclass(frozen=True, eq=False, repr=False)
class _Part(LabeledTensor):
    #: For a mode of which it holds only some slices, their numbers in the user's data.
    numbers: Mapping[int, Indices] = field(default_factory=dict)


class Input:
    def __init__(self, X: Any, mask: Any = None, model: Any = None) -> None:
        """Sparse data is a list of entries if the `model` was fitted to one."""
        X, mask = as_labeled("X", X), as_labeled("mask", mask)
        self.dims: Dims = None
        self.labels: Labels = None
        self.metadata: Metadata = None
        self.preparation = UNPREPARED
        self._numbers = X.numbers if isinstance(X, _Part) else {}
        if isinstance(X, LabeledTensor):
            mask = aligned_mask(mask, X) if isinstance(mask, LabeledTensor) else mask
            mask = "listed" if mask is None and X.listed else mask
            self.metadata, self.preparation = X.metadata, X.preparation
            X, self.dims, self.labels = X.values, X.dims, X.labels
        self._mask = mask.values if isinstance(mask, LabeledTensor) else mask
        self._source = Source(X)
        if mask is None and getattr(model, "_listed", False) and self._source.is_sparse:
            self._mask = "listed"
        if isinstance(mask, str) and mask != "listed":
            raise TypeError(f"mask must be an array, or 'listed', not {mask!r}")
        if isinstance(mask, str) and self.is_dense:
            raise ValueError(
                "mask='listed' is for sparse data: in an array, mark gaps by NaN"
            )
        self.shape = self._source.shape

    def origin(self) -> dict[str, Any]:
        """Return the fields that a result takes over from its data."""
        return {name: getattr(self, name) for name in ORIGIN}

    def data(self) -> Data:
        """Take the data in, for the engine that is running."""
        return self._source.data(running(), self._mask)

    def mode(self, name: str, value: object) -> int:
        return checks.mode(name, value, len(self.shape), self.dims)

    def array(self, needing: str) -> NDArray[Any]:
        """The values, which may be masked. They must be dense, and in memory."""
        return self._source.array(needing)

    @property
    def is_dense(self) -> bool:
        """And in memory."""
        return self._source.is_dense

    def listed_entries(self) -> Any:
        """Under mask="listed", a `scipy.sparse.coo_array` of them; or else None."""
        return self._source.entries() if isinstance(self._mask, str) else None

    def nonzeros(self) -> Any:
        """Of sparse data without gaps, return a `coo_array`; or else None."""
        return self._source.entries() if self._mask is None else None

    def weights(self) -> NDArray[Any]:
        """Those of dense data in memory: 0 or False where it is missing."""
        array = self.array("this")
        present: NDArray[Any] = ~(np.isnan(np.asarray(array)) | np.ma.getmaskarray(array))
        if self._mask is not None:
            present = checked_mask(self._mask, present) * present
        return present

    def parts(
        self, needing: str, mode: int, choices: Iterable[Indices]
    ) -> Iterator[tuple[LabeledTensor, NDArray[Any] | None]]:
        """Each choice of slices, and its mask. A warning names them as it would here."""
        entries, mask = self.nonzeros(), None
        array = self._source.array(needing) if entries is None else entries
        if self._mask is not None:
            mask = checked_mask(self._mask, ~np.isnan(np.asarray(array)))
        for numbers in choices:
            labels = list(self.labels or [None] * len(self.shape))
            if (along := labels[mode]) is not None:
                labels[mode] = along[numbers]
            if entries is None:
                values = array.take(numbers, mode)
            else:
                values = _sparse_slices(entries, numbers, mode)
            part = _Part(values, self.dims, tuple(labels), numbers={mode: numbers})
            yield part, None if mask is None else mask.take(numbers, mode)

    def warn_of_slices(
        self, data: Data, modes: Iterable[int], rank: int = 1, zero: bool = True
    ) -> None:
        """Name those with no data, where the model may be `zero`, or with too little."""
        if data.gaps is None:
            return
        for mode in modes:
            counts = data.gaps.counts[mode]
            enough = min(rank, math.prod(self.shape) // self.shape[mode])
            empty, scant = counts == 0, (counts > 0) & (counts < enough)
            for which, amount, outcome in (
                (
                    empty,
                    "no data",
                    "the model is zero" if zero else "the factor is left open",
                ),
                (scant, "fewer entries than the rank", "the factor is left open"),
            ):
                if which.any():
                    named = self.named(np.flatnonzero(which), mode)
                    warn(f"X has {amount} in {named}; {outcome} there.")

    def named(self, slices: Indices, mode: int) -> str:
        """Of many, the first and the last are shown."""
        along = self.labels[mode] if self.labels else None
        numbers = self._numbers.get(mode, range(self.shape[mode]))
        shown = [
            f"{numbers[index]}" + ("" if along is None else f" ({along[index]})")
            for index in np.delete(slices, np.s_[_NAMED_SLICES - 1 : -1])
        ]
        if len(shown) < len(slices):
            shown.insert(-1, "...")
        name = f" ({self.dims[mode]})" if self.dims else ""
        return f"slice{'s' * (slices.size > 1)} {', '.join(shown)} of mode {mode}{name}"


def _sparse_slices(entries: Any, numbers: Indices, mode: int) -> Any:
    """Return some slices of a `coo_array`, none of which may be chosen twice."""
    places = np.full(entries.shape[mode], -1)
    places[numbers] = np.arange(len(numbers))
    coords, shape = list(entries.coords), list(entries.shape)
    coords[mode], shape[mode] = places[coords[mode]], len(numbers)
    kept = coords[mode] >= 0
    return type(entries)((entries.data[kept], tuple(c[kept] for c in coords)), tuple(shape))
