"""Fill values and packing, as the attributes of netCDF's conventions describe them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray


class _Unpacked:
    """An array that is decoded as it is read."""

    dtype = np.dtype(np.float64)

    def __init__(
        self, source: Any, fills: NDArray[Any], scale: float, offset: float
    ) -> None:
        self._source, self._fills, self._scale, self._offset = source, fills, scale, offset
        self.shape, self.ndim = source.shape, len(source.shape)
        self.chunks, self.encoding = source.chunks, getattr(source, "encoding", {})

    def __getitem__(self, key: Any) -> NDArray[Any]:
        stored = np.asarray(self._source[key])
        values = stored * np.float64(self._scale) + self._offset
        fills = (
            self._fills.astype(stored.dtype) if stored.dtype.kind == "f" else self._fills
        )
        return np.where(np.isin(stored, fills), np.nan, values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype)


def unpacked(source: Any, attributes: Mapping[str, Any]) -> Any:
    fills = [
        np.ravel(attributes[name])
        for name in ("_FillValue", "missing_value")
        if name in attributes
    ]
    scale = np.asarray(attributes.get("scale_factor", 1), float).item()
    offset = np.asarray(attributes.get("add_offset", 0), float).item()
    if not fills and (scale, offset) == (1, 0):
        return source
    return _Unpacked(source, np.concatenate([[], *fills]).astype(float), scale, offset)
