"""Arrays in users' files."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from npqn._io import matlab, numpy_files
from npqn._io.variables import FormatError

_READERS: dict[str, Callable[[Path, str | None], NDArray[Any]]] = {
    ".npy": numpy_files.read_npy,
    ".npz": numpy_files.read_npz,
    ".mat": matlab.read,
}


def read(path: str | os.PathLike[str], *, variable: str | None = None) -> NDArray[Any]:
    path = Path(path)
    path.stat()
    if path.suffix.lower() not in _READERS:
        raise FormatError(f"{path}: the suffix must be one of {', '.join(_READERS)}")
    return _READERS[path.suffix.lower()](path, variable)
