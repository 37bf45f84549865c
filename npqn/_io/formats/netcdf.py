"""netCDF files of every version, which xarray opens."""

import contextlib
import posixpath
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core import extras
from npqn._core.labeled import LabeledTensor, Metadata, distinct_names
from npqn._io.errors import check_size, parsing
from npqn._io.formats.netcdf_groups import dimensions, open_groups
from npqn._io.formats.packing import unpacked
from npqn._io.request import Candidate, Request, choose, is_numeric

#: What netCDF leaves in entries that were never written, unless it is told otherwise.
#: Bytes have no such value: they need all of theirs.
UNWRITTEN = {
    **dict.fromkeys(("f4", "f8"), 9.969209968386869e36),
    **{"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63},
    **{"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2},
}


def read(path: Path, request: Request) -> LabeledTensor:
    """A lazy array opens its file again when it is read."""
    with parsing(path, "netCDF"), contextlib.ExitStack() as stack:
        groups = open_groups(path, stack)
        candidates = {
            f"{group}/{key}".lstrip("/"): Candidate(
                dataset.variables[key].shape, partial(_load, path, groups, group, key)
            )
            for group, dataset in groups.items()
            for key in dataset.data_vars
            if is_data(dataset.variables[key].dtype, dataset.variables[key].attrs)
        }
        return choose(path, candidates, request.variable)


def is_data(dtype: Any, attributes: Mapping[str, Any]) -> bool:
    """Whether it holds numbers that are no times."""
    numeric = isinstance(dtype, np.dtype) and is_numeric(dtype)
    return numeric and " since " not in str(attributes.get("units"))


def coordinate(values: NDArray[Any], attributes: Mapping[str, Any]) -> NDArray[Any]:
    """As labels. Times in a calendar that NumPy lacks stay numbers."""
    if values.dtype.kind not in "iuf":
        return values
    xarray = extras.load("xarray")
    stored = xarray.Dataset({"labels": ("n", values, dict(attributes))})
    decode = partial(xarray.decode_cf, stored, decode_coords=False, decode_timedelta=False)
    try:
        times = xarray.coders.CFDatetimeCoder(use_cftime=False)
        return np.asarray(decode(decode_times=times)["labels"])
    except ValueError:
        return np.asarray(decode(decode_times=False)["labels"])


def as_metadata(
    auxiliary: Mapping[str, tuple[str | None, NDArray[Any]]], dims: Sequence[str | None]
) -> Metadata:
    """Sort auxiliary coordinates, each a dimension and its values, by their modes."""
    metadata: tuple[dict[str, NDArray[Any]], ...] = tuple({} for _ in dims)
    for name, (dim, values) in auxiliary.items():
        if name not in (distinct_names(dims) or ()):
            metadata[dims.index(dim)][name] = values
    return metadata


def _load(path: Path, groups: dict[str, Any], group: str, key: str) -> LabeledTensor:
    variable = groups[group].variables[key].copy(deep=False)
    check_size(place := f"{path}, variable {key}", variable.shape, None)
    labels = tuple(
        _labels(groups, group, *each)
        for each in zip(dimensions(variable), variable.shape, strict=True)
    )
    auxiliary = {
        name: (each.dims[0], coordinate(each.values, each.attrs))
        for name, each in groups[group].coords.variables.items()
        if each.ndim == 1 and each.dims[0] in dimensions(variable) and name != each.dims[0]
    }
    metadata = as_metadata(auxiliary, dimensions(variable))
    dims = distinct_names(dimensions(variable))
    variable.dims = dims or ()
    stored = variable.dtype.str[1:]
    unwritten = stored in UNWRITTEN and "_FillValue" not in variable.attrs
    fills = [variable.dtype.type(UNWRITTEN[stored])] if unwritten else []
    values = unpacked(place, variable, variable.attrs, fills)
    return LabeledTensor(values, dims, labels, metadata=metadata)


def _labels(groups: dict[str, Any], group: str, dim: str, size: int) -> NDArray[Any] | None:
    """They may lie in any group above."""
    found = groups[group].variables.get(dim)
    if found is not None and found.dims == (dim,) and found.shape == (size,):
        return coordinate(found.values, found.attrs)
    return None if group == "/" else _labels(groups, posixpath.dirname(group), dim, size)
