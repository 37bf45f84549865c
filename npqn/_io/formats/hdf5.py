"""HDF5 files. Dimension labels and scales name and label the modes."""

import contextlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from npqn._core import extras
from npqn._core.labeled import LabeledTensor, distinct_names
from npqn._io.errors import parsing
from npqn._io.formats import netcdf
from npqn._io.formats.packing import deliberate, unpacked
from npqn._io.request import Candidate, Request, choose, is_numeric


def from_open_file(
    path: Path, kind: str, take: Callable[[Any], LabeledTensor]
) -> LabeledTensor:
    """The file stays open only if the values are left in it."""
    h5py = extras.load("h5py")
    with parsing(path, kind), contextlib.ExitStack() as stack:
        tensor = take(stack.enter_context(h5py.File(path, "r")))
        if not (isinstance(tensor.values, np.ndarray) or hasattr(tensor.values, "nnz")):
            stack.pop_all()
        return tensor


def read(path: Path, request: Request) -> LabeledTensor:
    def take(file: Any) -> LabeledTensor:
        if "_NCProperties" in file.attrs:
            return netcdf.read(path, request)
        candidates = {}

        def visit(name: str, node: Any) -> None:
            if (
                getattr(node, "shape", None)
                and is_numeric(node.dtype)
                and not node.is_scale
            ):
                candidates[name] = Candidate(node.shape, partial(_load, path, node))

        file.visititems(visit)
        if request.variable:  # which may be a link, or lie behind one
            visit(request.variable.lstrip("/"), file.get(request.variable))
        return choose(path, candidates, request.variable, "links are not searched")

    return from_open_file(path, "HDF5", take)


def _load(path: Path, dataset: Any) -> LabeledTensor:
    place = f"{path}, dataset {dataset.name}"
    values = unpacked(place, dataset, dataset.attrs, deliberate(dataset.fillvalue))
    names, labels = [], []
    for dim, size in zip(dataset.dims, dataset.shape, strict=True):
        scale = next((scale for scale in dim.values() if scale.shape == (size,)), None)
        names.append(dim.label or (scale.name.rpartition("/")[2] if scale else ""))
        labels.append(scale[()] if scale else None)
    return LabeledTensor(values, distinct_names(names), tuple(labels))
