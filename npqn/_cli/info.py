"""`npqn info`: describe a file, or the build."""

import argparse
import importlib.metadata
import json
import platform
from pathlib import Path
from typing import Any

import numpy as np

import npqn
from npqn._cli import source
from npqn._cli.job import summary
from npqn._io.saving import native

_PACKAGES = (
    "numpy scipy matplotlib Jinja2 h5py h5netcdf netCDF4 openpyxl python-calamine "
    "xarray zarr dask distributed"
)


def register(commands: Any) -> None:
    purpose = "describe the data or the saved model in a file, or without one the build"
    parser = commands.add_parser(
        "info", help=purpose, description=purpose, allow_abbrev=False
    )
    source.add_options(parser, files="*")
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> None:
    if not options.files:
        facts = _build()
        text = "\n".join(f"{name:16}{value}" for name, value in facts.items())
    elif len(options.files) == 1 and native.holds_model(Path(options.files[0])):
        model = npqn.load(options.files[0])
        if options.dims:
            raise ValueError("--dims names the modes of data, not of a saved model")
        facts, text = summary(model), str(model)
    else:
        facts, text = _data(source.named(source.read(options), options))
    print(json.dumps(facts) if options.json else text)


def _build() -> dict[str, Any]:
    versions = {"npqn": npqn.__version__, "python": platform.python_version()}
    facts = versions | npqn.kernels.info()
    for name in _PACKAGES.split():
        try:
            facts[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            facts[name] = "not installed"
    return facts


def _data(X: npqn.LabeledTensor) -> tuple[dict[str, Any], str]:
    values = X.values
    labels = X.labels and [None if each is None else _listed(each) for each in X.labels]
    facts: dict[str, Any] = {
        "shape": X.shape,
        "dtype": str(values.dtype),
        "dims": X.dims,
        "labels": labels,
        "metadata": X.metadata
        and [{name: _listed(each) for name, each in own.items()} for own in X.metadata],
    }
    if hasattr(values, "nnz"):
        return facts | {
            "storage": "sparse",
            "entries": values.nnz,
            "listed": X.listed,
        }, str(X)
    if type(values) is not np.ndarray:
        text = f"{X}\n  It is left on disk, and read block by block."
        return facts | {"storage": "on disk"}, text
    missing = int(np.count_nonzero(np.isnan(values)))
    facts |= {"storage": "in memory", "missing": missing}
    text = f"{X}\n  {missing} of {values.size} entries are missing"
    if (finite := values[np.isfinite(values)]).size and values.dtype.kind != "c":
        low, high = float(finite.min()), float(finite.max())
        facts |= {"min": low, "max": high}
        text += f"; the others run from {low:.6g} to {high:.6g}"
    return facts, f"{text}."


def _listed(labels: Any) -> list[Any]:
    plain = labels.dtype.kind in "iuf" and np.isfinite(labels).all()
    return list(labels.tolist() if plain else map(str, labels))
