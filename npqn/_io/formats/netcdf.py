"""netCDF files, by xarray, which undoes their fill values and packing."""

import contextlib
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from npqn import _extras
from npqn._io.errors import parsing
from npqn._io.formats.packing import unpacked
from npqn._io.labeled import LabeledTensor, labels_of
from npqn._io.request import Candidate, Request, choose, is_numeric, loaded_unless_large
from npqn._warnings import warn

# What netCDF leaves in floats that were never written, unless it is told otherwise.
_UNWRITTEN = 9.969209968386869e36


def read(path: Path, request: Request) -> LabeledTensor:
    with path.open("rb") as file:
        classic = file.read(3) == b"CDF"
    if not classic:
        _extras.load("h5netcdf")
    with parsing(path, "netCDF"):
        return from_datasets(
            path, opened(path, "scipy" if classic else "h5netcdf"), request.variable
        )


def opened(path: Path, engine: str, **options: Any) -> dict[str, Any]:
    """The datasets of all groups. Times in a calendar that NumPy lacks stay numbers."""
    xarray = _extras.load("xarray")

    def attempt(decode_times: Any) -> dict[str, Any]:
        choices = {
            "engine": engine,
            "decode_times": decode_times,
            "decode_timedelta": False,
        }
        if engine == "scipy":
            return {"/": xarray.open_dataset(path, **choices)}
        return dict(xarray.open_groups(path, **choices, **options))

    try:
        return attempt(xarray.coders.CFDatetimeCoder(use_cftime=False))
    except ValueError:
        return attempt(False)


def from_datasets(
    path: Path, groups: dict[str, Any], variable: str | None
) -> LabeledTensor:
    """One array of some open datasets. A lazy one opens its file again when it is read."""

    def load(name: str, array: Any) -> LabeledTensor:
        if array.encoding.get("_FillValue") == 0:  # which Zarr 2 gives any array by default
            warn(f"{path}, variable {name}: its fill value is 0, so zeros are missing.")
        bare = array.dtype.kind == "f" and "_FillValue" not in array.encoding
        source = unpacked(array.variable, {"_FillValue": _UNWRITTEN} if bare else {})
        values = loaded_unless_large(f"{path}, variable {name}", source)
        return LabeledTensor(values, array.dims, labels_of(array))

    with contextlib.ExitStack() as stack:
        candidates = {}
        for group, dataset in groups.items():
            for key, array in stack.enter_context(dataset).data_vars.items():
                if isinstance(array.dtype, np.dtype) and is_numeric(array.dtype):
                    name = f"{group}/{key}".lstrip("/")
                    candidates[name] = Candidate(array.shape, partial(load, name, array))
        return choose(path, candidates, variable)
