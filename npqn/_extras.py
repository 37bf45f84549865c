"""Optional dependencies, which are imported when they are used."""

import importlib
from typing import Any

_EXTRAS = {
    "matplotlib": "npqn[plot]",
    **dict.fromkeys(("h5py", "h5netcdf", "openpyxl", "xarray", "zarr"), "npqn[io]"),
    **dict.fromkeys(("dask", "distributed"), "npqn[dask]"),
}


def load(module: str) -> Any:
    """Import a module, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"this needs {package}: pip install '{_EXTRAS.get(package, package)}'"
        ) from error
