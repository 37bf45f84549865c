"""Optional dependencies, which are imported when they are used."""

import importlib
from typing import Any

_EXTRAS = {
    **dict.fromkeys(("jinja2", "matplotlib"), "plot"),
    **dict.fromkeys(("h5py", "h5netcdf", "netCDF4", "xarray", "zarr"), "io"),
    **dict.fromkeys(("openpyxl", "python_calamine"), "io"),
    **dict.fromkeys(("dask", "distributed"), "dask"),
}


def load(module: str) -> Any:
    """Import a module, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        advice = f"this needs {package}: pip install {package}"
        if package in _EXTRAS:
            advice += f", or in npqn's source folder pip install '.[{_EXTRAS[package]}]'"
        raise ImportError(advice) from error
