"""Gaps and packing, as the attributes of netCDF's conventions describe them.

HDF5 and Zarr files borrow those conventions, so all three are decoded here.
"""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._io.request import is_large

_RANGES = "valid_range", "valid_min", "valid_max"


class _Unpacked:
    """An array that is decoded as it is read."""

    def __init__(
        self, source: Any, attributes: Mapping[str, Any], fills: Sequence[Any]
    ) -> None:
        self._source, self._stored = source, np.dtype(source.dtype).newbyteorder("=")
        unsigned = str(_text(attributes.get("_Unsigned"))).lower()
        self._type = self._stored
        if self._stored.kind in "iu" and unsigned in ("true", "false"):
            self._type = np.dtype(
                f"{'u' if unsigned == 'true' else 'i'}{self._stored.itemsize}"
            )
        self._scale = float(np.ravel(attributes.get("scale_factor", 1)).item())
        self._offset = float(np.ravel(attributes.get("add_offset", 0)).item())
        self._packed = (self._scale, self._offset) != (1, 0)
        marks = [*fills, attributes.get("_FillValue"), attributes.get("missing_value")]
        self._fills = [self._as_stored(n) for each in marks for n in _numbers(each)]
        self._fills = [fill for fill in self._fills if not np.isnan(fill)]
        both, low, high = (list(_numbers(attributes.get(name))) for name in _RANGES)
        self._lows, self._highs = (both[:1], both[1:]) if len(both) == 2 else (low, high)
        self.is_plain = self._type == self._stored and not (
            self._packed or self._fills or self._lows or self._highs
        )
        inexact = self._stored.kind in "fc" and not self._packed
        self.dtype = self._stored if inexact else np.result_type(self._stored, np.float64)
        self.shape, self.ndim = source.shape, len(source.shape)
        self.chunks, self.encoding = source.chunks, getattr(source, "encoding", {})

    def _as_stored(self, number: Any) -> Any:
        """A mark that packed integers cannot hold is meant as an unpacked value."""
        if number.dtype.kind in "iu" and self._type != self._stored:
            return np.array(number).astype(self._type)[()]
        if self._packed and self._type.kind in "iu" and np.isfinite(number):
            limits = np.iinfo(self._type)
            if number % 1 or not limits.min <= number <= limits.max:
                return np.round((number - self._offset) / self._scale)
        return number

    def _beyond(
        self, stored: NDArray[Any], values: NDArray[Any], bound: Any, test: Any
    ) -> Any:
        """Likewise a bound that is no integer."""
        if self._packed and stored.dtype.kind in "iu" and bound.dtype.kind == "f":
            return test(values, bound) & (np.abs(values - bound) > abs(self._scale) / 2)
        return test(*_comparable(stored, self._as_stored(bound)))

    def decoded(self, key: Any) -> NDArray[Any]:
        """Integers stay integers if they can."""
        stored = np.asarray(self._source[key], self._stored).view(self._type)
        values = stored * np.float64(self._scale) + self._offset if self._packed else stored
        gaps = np.zeros(stored.shape, bool)
        for fill in self._fills:
            gaps |= np.equal(*_comparable(stored, fill))
        for bounds, test in (self._lows, np.less), (self._highs, np.greater):
            for bound in bounds:
                gaps |= self._beyond(stored, values, bound, test)
        return np.where(gaps, np.nan, values.astype(self.dtype)) if gaps.any() else values

    def __getitem__(self, key: Any) -> NDArray[Any]:
        return np.asarray(self.decoded(key), self.dtype)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype)


def unpacked(
    place: Path | str, source: Any, attributes: Mapping[str, Any], fills: Sequence[Any] = ()
) -> Any:
    """The values, which stay in the file if they are many. `fills` mark gaps as well."""
    array = _Unpacked(source, attributes, fills)
    if not is_large(
        place, source.shape, array.dtype if not array.is_plain else source.dtype
    ):
        return array.decoded(...)
    return source if array.is_plain else array


def deliberate(fill: Any) -> list[Any]:
    """The fill of a plain array marks gaps, unless it is that of `zeros` or `ones`."""
    return [] if fill is None or fill in (0, 1) else [fill]


def _text(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _numbers(attribute: Any) -> Iterator[Any]:
    """Some programs write them as text."""
    for item in np.ravel([] if attribute is None else attribute):
        if np.asarray(item).dtype.kind in "iuf":
            yield np.asarray(item)[()]
        elif isinstance(item, str | bytes):
            with contextlib.suppress(ValueError):
                yield np.float64(_text(item))


def _comparable(stored: NDArray[Any], number: Any) -> tuple[Any, Any]:
    """Floats of two types are compared in the coarser one, to which one was rounded."""
    if stored.dtype.kind != "f" or number.dtype.kind != "f":
        return stored, number
    coarse = min(stored.dtype, number.dtype, key=lambda dtype: dtype.itemsize)
    if stored.dtype.itemsize > coarse.itemsize and number % 1 == 0 and abs(number) < 2**24:
        return stored, number  # which lost nothing
    with np.errstate(over="ignore"):
        return stored.astype(coarse, copy=False), number.astype(coarse)
