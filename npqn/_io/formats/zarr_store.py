"""Zarr arrays and groups, in a folder."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from npqn import _extras
from npqn._io.errors import FormatError, parsing
from npqn._io.formats import netcdf
from npqn._io.formats.packing import unpacked
from npqn._io.labeled import LabeledTensor, distinct_names
from npqn._io.request import Candidate, Request, choose, is_numeric, loaded_unless_large


def is_store(folder: Path) -> bool:
    marked = any((folder / name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))
    return marked or folder.suffix.lower() == ".zarr"


def read(path: Path, request: Request) -> LabeledTensor:
    zarr = _extras.load("zarr")
    with parsing(path, "Zarr"):
        root = zarr.open(path, mode="r")
        if isinstance(root, zarr.Array) and _dims(root) and is_store(path.parent):
            # Its labels lie beside it, in the group.
            return read(
                path.parent, replace(request, variable=request.variable or path.name)
            )
        nodes = [(path.stem, root)] if isinstance(root, zarr.Array) else root.members(None)
        arrays = {name: node for name, node in nodes if isinstance(node, zarr.Array)}
        for name, array in arrays.items():
            _refuse_pickles(f"{path}, array {name}", array)
        named = all(_dims(array) or not array.shape for array in arrays.values())
        if isinstance(root, zarr.Group) and arrays and named:  # as xarray writes it
            groups = netcdf.opened(path, "zarr", consolidated=False)
            return netcdf.from_datasets(path, groups, request.variable)
        candidates = {
            name: Candidate(array.shape, partial(_load, f"{path}, array {name}", array))
            for name, array in sorted(arrays.items())
            if is_numeric(array.dtype)
        }
        return choose(path, candidates, request.variable)


def _refuse_pickles(place: str, array: Any) -> None:
    metadata = array.metadata.to_dict()
    codecs = [metadata.get(key) for key in ("codecs", "filters", "compressor")]
    if "pickle" in str(codecs).lower():
        raise FormatError(f"{place}: it is pickled, and is never loaded")


def _dims(array: Any) -> Any:
    names = getattr(array.metadata, "dimension_names", None)
    return names or array.attrs.get("_ARRAY_DIMENSIONS")


def _load(place: str, array: Any) -> LabeledTensor:
    return LabeledTensor(
        loaded_unless_large(place, unpacked(array, array.attrs)),
        distinct_names(_dims(array) or []),
    )
