"""The variables of a v7.3 .mat file: HDF5, in which every array's axes are reversed."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._io.errors import check_size
from npqn._io.request import is_large

_NUMERIC = ("double", "single", "int", "uint", "logical")
# The cell arrays that describe a tensor. Others may hold anything, at any depth.
_CELLS = "include", "includ", "label", "axisscale", "title"


class _Reversed:
    """A dataset that is left in its file, with its axes in MATLAB's order."""

    def __init__(self, dataset: Any) -> None:
        self._dataset, self.dtype = dataset, dataset.dtype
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
        return self._dataset[spans[::-1]].T

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype)


def variables(path: Path, file: Any) -> dict[str, Any]:
    return {
        name: _value(f"{path}, variable {name}", node)
        for name, node in file.items()
        if not name.startswith("#")
    }


def _value(place: str, node: Any, describing: bool = False) -> Any:
    """Whatever cannot describe a tensor becomes an empty array."""
    kind = np.bytes_(node.attrs.get("MATLAB_class", "double")).decode()
    if "MATLAB_sparse" in node.attrs and "data" in node:
        from scipy.sparse import csc_array

        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        matrix = csc_array((node["data"][()], node["ir"][()], node["jc"][()]), shape)
        matrix.check_format()
        return matrix
    if not hasattr(node, "dtype"):  # a struct or an object
        return {name: _value(place, field, name in _CELLS) for name, field in node.items()}
    if node.attrs.get("MATLAB_empty", 0):
        return np.empty((0, 0))
    if kind.startswith(_NUMERIC):
        return _Reversed(node) if is_large(place, node.shape, node.dtype) else node[()].T
    if not describing or kind not in ("char", "cell"):
        return np.empty((0, 0))
    check_size(place, node.shape, 8)
    stored = node[()].T
    if kind == "char":
        return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in stored])
    cells = np.empty(math.prod(stored.shape), object)
    for index, reference in enumerate(stored.flat):
        cells[index] = _value(place, node.file[reference], describing=True)
    return cells.reshape(stored.shape)
