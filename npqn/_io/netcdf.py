"""netCDF files, by xarray, which undoes their fill values and packing."""

import contextlib
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from npqn import _extras
from npqn._io.errors import parsing
from npqn._io.labeled import LabeledTensor, labels_of
from npqn._io.request import Candidate, Request, choose, is_numeric, loaded_unless_large


def read(path: Path, request: Request) -> LabeledTensor:
    xarray = _extras.load("xarray")
    with path.open("rb") as file:
        classic = file.read(3) == b"CDF"
    with parsing(path, "netCDF"):
        if classic:
            groups = {
                "/": xarray.open_dataset(path, engine="scipy", decode_timedelta=False)
            }
        else:
            _extras.load("h5netcdf")
            groups = xarray.open_groups(path, engine="h5netcdf", decode_timedelta=False)
        return from_datasets(path, groups, request.variable)


def from_datasets(
    path: Path, groups: dict[str, Any], variable: str | None
) -> LabeledTensor:
    """One array of some open datasets. A lazy one opens its file again when it is read."""

    def load(name: str, array: Any) -> LabeledTensor:
        values = loaded_unless_large(f"{path}, variable {name}", array.variable)
        return LabeledTensor(values, array.dims, labels_of(array))

    with contextlib.ExitStack() as stack:
        candidates = {}
        for group, dataset in groups.items():
            for key, array in stack.enter_context(dataset).data_vars.items():
                if isinstance(array.dtype, np.dtype) and is_numeric(array.dtype):
                    name = f"{group}/{key}".lstrip("/")
                    candidates[name] = Candidate(array.shape, partial(load, name, array))
        return choose(path, candidates, variable)
