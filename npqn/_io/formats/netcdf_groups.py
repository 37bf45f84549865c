"""Opening the groups of a netCDF file, with the library that can read that file."""

import contextlib
import posixpath
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from npqn._core import extras
from npqn._io.errors import FormatError

# HDF5's numbers for szip, bzip2, Blosc and Zstandard. netCDF4 comes with these filters,
# while h5py has them only if it finds a plugin when it is first imported.
_NETCDF_FILTERS = {4, 307, 32001, 32015}


class _DistinctDimensions:
    """A variable whose dimensions x, x are called x, x/1: xarray warns of repeated ones."""

    def __init__(self, variable: Any) -> None:
        self._variable, names = variable, variable.dimensions
        self.dimensions = tuple(
            f"{name}/{axis}" if name in names[:axis] else name
            for axis, name in enumerate(names)
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(self._variable, name)


def dimensions(variable: Any) -> list[str]:
    """Return a variable's dimensions under their names in the file."""
    return [name.partition("/")[0] for name in variable.dims]


def open_groups(path: Path, stack: contextlib.ExitStack) -> dict[str, Any]:
    """Return an xarray Dataset for each group, with its values as they are stored."""
    xarray, open_store = extras.load("xarray"), _opener(path)
    raw = dict.fromkeys(("mask_and_scale", "decode_times", "decode_timedelta"), False)
    datasets, groups = {}, ["/"]
    for group in groups:
        store = open_store(group=None if group == "/" else group)
        stack.callback(store.close)
        variables = {
            name: store.open_store_variable(name, _DistinctDimensions(variable))
            for name, variable in store.ds.variables.items()
        }
        stored = xarray.backends.InMemoryDataStore(variables, dict(store.get_attrs()))
        datasets[group] = xarray.decode_cf(stored, **raw)
        groups += [posixpath.join(group, name) for name in getattr(store.ds, "groups", ())]
    return datasets


def _opener(path: Path) -> Callable[..., Any]:
    """Return the function that opens xarray's store for a group of this file."""
    backends, name = extras.load("xarray").backends, str(path.absolute())
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"CDF\x05":
        _check_whole(path)
        return partial(backends.NetCDF4DataStore.open, name)
    if magic.startswith(b"CDF"):
        return partial(backends.ScipyDataStore, name)
    if _filters(path) & _NETCDF_FILTERS:
        extras.load("netCDF4")
        return partial(backends.NetCDF4DataStore.open, name)
    extras.load("h5netcdf")
    return partial(backends.H5NetCDFStore.open, name, phony_dims="access")


def _filters(path: Path) -> set[int]:
    """Return the numbers of all filters, such as compressions, that an HDF5 file uses."""
    h5py = extras.load("h5py")
    found: set[int] = set()

    def visit(_: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset):
            pipeline = node.id.get_create_plist()
            found.update(pipeline.get_filter(n)[0] for n in range(pipeline.get_nfilters()))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return found


def _check_whole(path: Path) -> None:
    """The netCDF library makes up zeros beyond the end of a file, but not of a buffer."""
    with extras.load("netCDF4").Dataset(
        "buffer.nc", memory=np.memmap(path, mode="r")
    ) as file:
        for name, variable in file.variables.items():
            try:
                variable[(slice(-1, None),) * variable.ndim]
            except (OSError, RuntimeError):
                raise FormatError(
                    f"{path}: it ends before the variable {name} does"
                ) from None
