"""Zarr arrays and groups in a folder: plain, as xarray writes them, or OME-Zarr images."""

import base64
import posixpath
import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from npqn._core import extras
from npqn._core.labeled import LabeledTensor, distinct_names
from npqn._core.warning import warn
from npqn._io.errors import FormatError, check_size, parsing
from npqn._io.formats import netcdf
from npqn._io.formats.packing import deliberate, unpacked
from npqn._io.request import Candidate, Request, choose


def is_store(folder: Path) -> bool:
    marked = any((folder / name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))
    return marked or folder.suffix.lower() == ".zarr"


def read(path: Path, request: Request) -> LabeledTensor:
    zarr = extras.load("zarr")
    with parsing(path, "Zarr"):
        root = zarr.open(path, mode="r")
        if isinstance(root, zarr.Group):
            nodes = {"": root, **dict(root.members(None))}
        elif _dims(root) and is_store(path.parent):  # its labels lie beside it
            return read(
                path.parent, replace(request, variable=request.variable or path.name)
            )
        else:
            nodes = {path.stem: root}
        arrays = {
            name: node for name, node in nodes.items() if isinstance(node, zarr.Array)
        }
        groups = {name: node for name, node in nodes.items() if name not in arrays}
        return choose(path, _Store(path, arrays, groups).candidates(), request.variable)


class _Store:
    def __init__(self, path: Path, arrays: dict[str, Any], groups: dict[str, Any]) -> None:
        self._path, self._arrays = path, arrays
        for name, array in arrays.items():
            metadata = array.metadata.to_dict()
            codecs = [metadata.get(key) for key in ("codecs", "filters", "compressor")]
            if "pickle" in str(codecs).lower():
                raise FormatError(
                    f"{path}, array {name}: it is pickled, and is never loaded"
                )
        self._dims = {name: _dims(array) for name, array in arrays.items()}
        #: Of a pyramid, the finest level is the data; and an image comes before its masks.
        self._priorities: dict[str, float] = {}
        for name, group in groups.items():
            for pyramid in group.attrs.get("ome", group.attrs).get("multiscales", [])[:1]:
                levels = [
                    posixpath.join(name, each["path"]) for each in pyramid["datasets"]
                ]
                axes = [
                    a if isinstance(a, str) else a["name"] for a in pyramid.get("axes", [])
                ]
                self._dims |= {level: self._dims.get(level) or axes for level in levels}
                self._priorities[levels[0]] = 1 / (1 + levels[0].count("/"))
        named = all(self._dims[name] or not array.shape for name, array in arrays.items())
        self._by_xarray = bool(groups) and named and not self._priorities

    def candidates(self) -> dict[str, Candidate]:
        coordinates = {
            posixpath.join(posixpath.dirname(name), other)
            for name, array in self._arrays.items()
            for other in str(array.attrs.get("coordinates", "")).split()
        } | {
            name for name in self._arrays if self._dims[name] == [posixpath.basename(name)]
        }
        return {
            name: Candidate(
                array.shape, partial(self._load, name), self._priorities.get(name, 0)
            )
            for name, array in sorted(self._arrays.items())
            if netcdf.is_data(array.dtype, array.attrs) and name not in coordinates
        }

    def _load(self, name: str) -> LabeledTensor:
        array, place = self._arrays[name], f"{self._path}, array {name}"
        fills = deliberate(array.fill_value)
        if (
            array.metadata.zarr_format == 2
            and self._by_xarray
            and array.fill_value is not None
        ):
            fills = [array.fill_value]
            if array.fill_value == 0:  # which Zarr 2 gives any array by default
                warn(f"{place}: its fill value is 0, so zeros are missing.")
        if self._by_xarray and array.dtype.kind == "f" and array.dtype.itemsize >= 4:
            fills.append(array.dtype.type(netcdf.UNWRITTEN["f8"]))
        values = unpacked(place, array, _attributes(array), fills)
        dims = (
            self._dims[name] if len(self._dims[name]) == array.ndim else [None] * array.ndim
        )
        labels = map(partial(self._labels, posixpath.dirname(name)), dims, array.shape)
        metadata = netcdf.as_metadata(dict(self._auxiliary(name, dims)), dims)
        return LabeledTensor(values, distinct_names(dims), tuple(labels), metadata=metadata)

    def _auxiliary(
        self, name: str, dims: Sequence[str | None]
    ) -> Iterator[tuple[str, Any]]:
        """Yield an array's auxiliary coordinates along one mode, with their dimensions."""
        array = self._arrays[name]
        sizes = [
            ([dim], (size,)) for dim, size in zip(dims, array.shape, strict=True) if dim
        ]
        for other in str(array.attrs.get("coordinates", "")).split():
            found = self._arrays.get(key := posixpath.join(posixpath.dirname(name), other))
            if found is not None and (self._dims[key], found.shape) in sizes:
                check_size(self._path, found.shape, 8)
                values = netcdf.coordinate(found[...], _attributes(found))
                yield other, (self._dims[key][0], values)

    def _labels(self, group: str, dim: str | None, size: int) -> NDArray[Any] | None:
        """They may lie in any group above."""
        found = self._arrays.get(posixpath.join(group, dim or ""))
        if dim and found is not None and found.shape == (size,):
            check_size(self._path, found.shape, 8)
            return netcdf.coordinate(found[...], _attributes(found))
        return self._labels(posixpath.dirname(group), dim, size) if group else None


def _dims(array: Any) -> list[str | None]:
    names = getattr(array.metadata, "dimension_names", None)
    return list(names or array.attrs.get("_ARRAY_DIMENSIONS") or [])


def _attributes(array: Any) -> dict[str, Any]:
    """In Zarr 3, xarray writes the fill of floats as the bytes of a double, in base 64."""
    attributes = dict(array.attrs)
    fill = attributes.get("_FillValue")
    if isinstance(fill, str) and len(fill) == 12 and fill.endswith("="):
        (attributes["_FillValue"],) = struct.unpack("<d", base64.b64decode(fill))
    return attributes
