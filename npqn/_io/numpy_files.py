"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._io.variables import FormatError, choose, parsing


def read_npy(path: Path, variable: str | None) -> NDArray[Any]:
    if variable is not None:
        raise FormatError(f"{path}: a .npy file holds one array, so it takes no variable")
    with parsing(path, ".npy"), path.open("rb") as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def read_npz(path: Path, variable: str | None) -> NDArray[Any]:
    with parsing(path, ".npz"), path.open("rb") as file, np.lib.npyio.NpzFile(file) as npz:
        arrays: dict[str, NDArray[Any]] = dict(npz)
    return arrays[choose(path, {name: a.shape for name, a in arrays.items()}, variable)]
