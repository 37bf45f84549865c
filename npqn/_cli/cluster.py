"""`--scheduler`: a file's data as a Dask array, on a cluster that is running."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import npqn
from npqn._core import extras
from npqn._io.errors import Reported
from npqn._tensor.storage.blocks import block_shape

_CONNECT_SECONDS = 10


class _Reopened:
    """A large array that each worker reads from the file for itself."""

    def __init__(self, path: Path, variable: str | None, values: Any) -> None:
        self._path, self._variable = path, variable
        self.shape, self.dtype, self.ndim = values.shape, values.dtype, len(values.shape)

    def __getitem__(self, key: Any) -> Any:
        values = npqn.read(self._path, variable=self._variable).values
        return np.array(Reported(values, self._path)[key])


@contextlib.contextmanager
def on_cluster(
    X: npqn.LabeledTensor, address: str, path: str, variable: str | None
) -> Iterator[Any]:
    if hasattr(X.values, "nnz"):
        raise ValueError("--scheduler takes dense data, but this file is sparse")
    distributed, array = extras.load("distributed"), extras.load("dask.array")
    chunks = tuple(block_shape(X.values))
    with distributed.Client(address, timeout=_CONNECT_SECONDS):
        if type(X.values) is np.ndarray:  # it is small, and is sent once
            yield array.from_array(X.values, chunks, name=False).persist()
        else:
            source = _Reopened(Path(path).resolve(), variable, X.values)
            yield array.from_array(source, chunks, name=False, meta=np.ndarray)
