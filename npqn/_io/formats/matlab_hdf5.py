"""The variables of a v7.3 .mat file: HDF5, in which every array's axes are reversed."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._io.errors import check_size
from npqn._io.request import is_large

_NUMERIC = re.compile("double|single|u?int[0-9]+|logical")


def _numbers(stored: Any) -> Any:
    """A complex number is stored as a pair."""
    return stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored


class _Reversed:
    """A dataset that is left in its file, with its axes in MATLAB's order."""

    def __init__(self, dataset: Any) -> None:
        self._dataset, self.dtype = dataset, _numbers(np.empty(0, dataset.dtype)).dtype
        self.shape: tuple[int, ...] = dataset.shape[::-1]
        self.ndim = len(self.shape)
        self.chunks = (
            dataset.chunks[::-1]
            if dataset.chunks
            else (self.shape[0], *[1] * (self.ndim - 1))
        )

    def __getitem__(self, key: Any) -> Any:
        spans = key if isinstance(key, tuple) else (key,)
        if Ellipsis not in spans:
            spans = (*spans, ...)
        return _numbers(self._dataset[spans[::-1]]).T

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype)


class Folded:
    """An unfolded array that is left in its file, in its true shape."""

    def __init__(self, source: _Reversed, shape: tuple[int, ...]) -> None:
        self._source, self.dtype = source, source.dtype
        self.shape, self.ndim = shape, len(shape)
        self.chunks = (source.chunks[0], *shape[1:-1], 1)

    def __getitem__(self, key: Any) -> Any:
        """Whole slices of the last mode lie together, and are read."""
        if len(self._source.shape) != 2 or self._source.shape[0] != self.shape[0]:
            return np.reshape(self._source, self.shape, order="F")[key]
        spans: list[Any] = list(key) if isinstance(key, tuple) else [key]
        gap = spans.index(...) if ... in spans else len(spans)
        spans[gap : gap + 1] = [slice(None)] * (self.ndim - len(spans) + spans.count(...))
        first, *middle, last = spans
        wanted, width = np.arange(self.shape[-1])[last], math.prod(self.shape[1:-1])
        start, stop = wanted.min(initial=self.shape[-1]), wanted.max(initial=-1) + 1
        part = self._source[first, start * width : max(start, stop) * width]
        shape = *part.shape[:-1], *self.shape[1:-1], max(stop - start, 0)
        return part.reshape(shape, order="F").take(wanted - start, -1)[
            (slice(None),) * (part.ndim - 1) + tuple(middle)
        ]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype)


def variables(path: Path, file: Any) -> dict[str, Any]:
    return {
        name: _value(f"{path}, variable {name}", node)
        for name, node in file.items()
        if not name.startswith("#")
    }


def _value(place: str, node: Any, in_cell: bool = False) -> Any:
    """Whatever cannot describe a tensor becomes an empty array."""
    kind = np.bytes_(node.attrs.get("MATLAB_class", "double")).decode()
    if "MATLAB_sparse" in node.attrs:
        from scipy.sparse import csc_array

        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        check_size(place, shape, None)
        if "data" not in node:
            return csc_array(shape)
        matrix = csc_array(
            (_numbers(node["data"][()]), node["ir"][()], node["jc"][()]), shape
        )
        matrix.check_format()
        return matrix
    if kind == "function_handle" or node.attrs.get("MATLAB_empty", 0):
        return np.empty((0, 0))
    if not hasattr(node, "dtype"):  # a struct or an object
        return {name: _value(place, field, in_cell) for name, field in node.items()}
    if _NUMERIC.fullmatch(kind):
        large = is_large(place, node.shape, node.dtype)
        return _Reversed(node) if large else _numbers(node[()]).T
    if kind != "char" and (kind != "cell" or in_cell):
        return np.empty((0, 0))
    check_size(place, node.shape, 8)
    stored = node[()].T
    if kind == "char":
        rows = (row.astype("<u2").tobytes() for row in stored)
        return np.array([row.decode("utf-16-le", "replace") for row in rows])
    cells = np.empty(math.prod(stored.shape), object)
    for index, reference in enumerate(stored.flat):
        cells[index] = _value(place, node.file[reference], in_cell=True)
    return cells.reshape(stored.shape)
