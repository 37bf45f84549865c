"""MATLAB's .mat files."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._io.variables import choose, parsing


def read(path: Path, variable: str | None) -> NDArray[Any]:
    import scipy.io  # slow to import

    with parsing(path, "MATLAB"):
        contents = scipy.io.loadmat(path)
    arrays = {
        name: value
        for name, value in contents.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufc"
    }
    return arrays[choose(path, {name: a.shape for name, a in arrays.items()}, variable)]
