"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import math
import struct
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npqn._io.errors import FormatError, check_size, parsing
from npqn._io.labeled import LabeledTensor
from npqn._io.request import Candidate, Request, choose, is_large, is_numeric

_SPARSE = {"format.npy", "shape.npy", "data.npy"}


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype[Any]
    length: int  # in bytes


def _header(file: IO[bytes]) -> _Header:
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    fields = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return _Header(*fields, file.tell())


def _array(
    place: Path | str, file: IO[bytes], size: int, mappable: tuple[Path, int] | None
) -> NDArray[Any]:
    """The array in `size` bytes. `mappable` is a path and offset at which they lie."""
    shape, fortran, dtype, length = _header(file)
    if dtype.hasobject:
        raise FormatError(f"{place}: it holds pickled objects, which are never loaded")
    large = is_large(place, shape, dtype)
    if (needed := length + math.prod(shape) * dtype.itemsize) > size:
        raise FormatError(
            f"{place}: it ends at byte {size}, but shape {shape} needs {needed}"
        )
    if large and mappable:
        order: Literal["C", "F"] = "F" if fortran else "C"
        return np.memmap(mappable[0], dtype, "r", mappable[1] + length, shape, order)
    check_size(place, shape, dtype.itemsize)
    file.seek(0)
    array: NDArray[Any] = np.lib.format.read_array(file, allow_pickle=False)
    return array


def read_npy(path: Path, request: Request) -> LabeledTensor:
    with parsing(path, ".npy"), path.open("rb") as file:
        array = _array(path, file, path.stat().st_size, (path, 0))
    if not is_numeric(array.dtype):
        raise FormatError(f"{path}: it holds {array.dtype}, not numbers")
    return LabeledTensor(array)


def member(path: Path, archive: zipfile.ZipFile, name: str, mapped: bool) -> NDArray[Any]:
    """One array of an .npz file. A large one is `mapped`, if it is not compressed."""
    entry, mappable = archive.getinfo(f"{name}.npy"), None
    if mapped and entry.compress_type == zipfile.ZIP_STORED:
        with path.open("rb") as raw:  # a local header ends in the lengths of two fields
            raw.seek(entry.header_offset + 26)
            fields = sum(struct.unpack("<2H", raw.read(4)))
            mappable = path, raw.tell() + fields
    with archive.open(entry) as file:
        return _array(f"{path}, array {name}", file, entry.file_size, mappable)


def is_model(archive: zipfile.ZipFile) -> bool:
    return "npqn.npy" in archive.namelist()


def _sparse(path: Path, archive: zipfile.ZipFile) -> LabeledTensor:
    """As `scipy.sparse.save_npz` writes it."""
    import scipy.sparse  # slow to import

    for entry in archive.infolist():
        check_size(f"{path}, array {entry.filename}", [entry.file_size], 1)
    load = partial(member, path, archive, mapped=False)
    check_size(path, shape := tuple(load("shape").tolist()), None)
    if "coords.npy" in archive.namelist():  # which SciPy itself loads only from 1.17 on
        return LabeledTensor(scipy.sparse.coo_array((load("data"), load("coords")), shape))
    if len(shape) > 2:
        raise FormatError(
            f"{path}: it holds only 2 of each entry's {len(shape)} coordinates, as SciPy "
            "before 1.17 drops the others: save it again with a newer SciPy"
        )
    array = scipy.sparse.load_npz(path)
    if hasattr(array, "check_format"):  # SciPy's conversion would trust its indices
        array.check_format()
    return LabeledTensor(scipy.sparse.coo_array(array))


def read_npz(path: Path, request: Request) -> LabeledTensor:
    with parsing(path, ".npz"), zipfile.ZipFile(path) as archive:

        def load(name: str) -> LabeledTensor:
            return LabeledTensor(member(path, archive, name, mapped=True))

        if is_model(archive) and request.variable is None:
            raise FormatError(f"{path}: it is a saved model, not data: use npqn.load")
        if set(archive.namelist()) >= _SPARSE and request.variable is None:
            return _sparse(path, archive)
        candidates = {}
        for name in (n[:-4] for n in archive.namelist() if n.endswith(".npy")):
            with archive.open(f"{name}.npy") as file:
                header = _header(file)
            if is_numeric(header.dtype):
                candidates[name] = Candidate(header.shape, partial(load, name))
        return choose(path, candidates, request.variable)
