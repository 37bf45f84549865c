"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import math
import struct
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from npqn._core.labeled import LabeledTensor
from npqn._core.ragged import padded
from npqn._io.errors import FormatError, check_size, parsing
from npqn._io.layouts import fluorescence
from npqn._io.request import Candidate, Request, choose, is_large, is_numeric

# What SciPy's sparse files hold, and pydata/sparse's.
_SPARSE = [{"shape.npy", "data.npy", mark} for mark in ("format.npy", "fill_value.npy")]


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
    """As the `save_npz` of SciPy or of pydata/sparse writes it."""
    import scipy.sparse  # slow to import

    for entry in archive.infolist():
        check_size(f"{path}, array {entry.filename}", [entry.file_size], 1)
    load = partial(member, path, archive, mapped=False)
    check_size(path, shape := tuple(load("shape").tolist()), None)
    if "fill_value.npy" in archive.namelist() and (fill := load("fill_value")) != 0:
        raise FormatError(f"{path}: its unlisted entries must be 0, not {fill}")
    if "compressed_axes.npy" in archive.namelist():
        return _compressed(load, shape)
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


def _compressed(
    load: Callable[[str], NDArray[Any]], shape: tuple[int, ...]
) -> LabeledTensor:
    """GCXS is a CSR matrix, with some modes for its rows and the others for its columns."""
    import scipy.sparse

    down = load("compressed_axes").tolist()
    sides = down, [mode for mode in range(len(shape)) if mode not in down]
    shapes = [[shape[mode] for mode in side] for side in sides]
    parts = load("data"), load("indices"), load("indptr")
    matrix = scipy.sparse.csr_array(parts, (math.prod(shapes[0]), math.prod(shapes[1])))
    matrix.check_format()
    listed = matrix.tocoo()
    found = [
        *np.unravel_index(listed.row, shapes[0]),
        *np.unravel_index(listed.col, shapes[1]),
    ]
    coordinates = tuple(found[n] for n in np.argsort(sides[0] + sides[1]))
    return LabeledTensor(scipy.sparse.coo_array((listed.data, coordinates), shape))


def read_npz(path: Path, request: Request) -> LabeledTensor:
    candidates: dict[str, Candidate] = {}
    with parsing(path, ".npz"), zipfile.ZipFile(path) as archive:

        def load(name: str) -> LabeledTensor:
            array = partial(member, path, archive, mapped=True)
            sizes = {other: math.prod(each.shape) for other, each in candidates.items()}
            found = fluorescence.beside(candidates[name].shape, sizes, array)
            return LabeledTensor(
                array(name), *((found[0], tuple(found[1])) if found else ())
            )

        if is_model(archive) and request.variable is None:
            raise FormatError(f"{path}: it is a saved model, not data: use npqn.load")
        if request.variable is None and any(
            map(set(archive.namelist()).issuperset, _SPARSE)
        ):
            return _sparse(path, archive)
        for name in (n[:-4] for n in archive.namelist() if n.endswith(".npy")):
            with archive.open(f"{name}.npy") as file:
                header = _header(file)
            if is_numeric(header.dtype):
                candidates[name] = Candidate(header.shape, partial(load, name))
        widths = {each.shape[1:] for each in candidates.values() if len(each.shape) > 1}
        if request.ragged and request.variable is None and list(map(len, widths)) == [1]:
            slices = {n: load(n).values for n, each in candidates.items() if each.shape[1:]}
            return padded(
                [*slices.values()], [None] * len(slices), None, np.array([*slices]), None
            )
        return choose(path, candidates, request.variable)
