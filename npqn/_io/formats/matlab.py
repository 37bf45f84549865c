"""MATLAB's .mat files, and the objects of its tensor toolboxes.

Either version is first read into the same things: arrays of numbers, of text or of
cells, sparse matrices, and a dict for each struct or object.
"""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core.labeled import LabeledTensor, distinct_names
from npqn._core.ragged import padded
from npqn._io.errors import FormatError, check_size, parsing
from npqn._io.formats import hdf5, matlab_hdf5
from npqn._io.formats.tns import sparse_tensor
from npqn._io.layouts import fluorescence
from npqn._io.request import Candidate, Request, choose, is_numeric

_UNSEEN = (
    "objects such as tables and strings cannot be read: save their numbers as an array"
)


def read(path: Path, request: Request) -> LabeledTensor:
    import scipy.io.matlab  # slow to import

    def take(variables: Mapping[str, Any]) -> LabeledTensor:
        return choose(path, dict(_candidates(path, variables)), request.variable, _UNSEEN)

    with parsing(path, "MATLAB"):
        version = scipy.io.matlab.matfile_version(path)[0]
        if version == 2:
            return hdf5.from_open_file(
                path, "MATLAB", lambda file: take(matlab_hdf5.variables(path, file))
            )
        if version == 0:
            _check_number_format(path)
        with np.errstate(all="raise", under="ignore"):  # as damaged sizes overflow
            contents = _contents(path, splittable=version == 1)
        return take(
            {name: _plain(value) for name, value in contents.items() if name[0] != "_"}
        )


def _check_number_format(path: Path) -> None:
    """Refuse a version 4 file of VAX or Cray numbers, which SciPy would misread."""
    with path.open("rb") as file:
        kind = file.read(4)
    if min(int.from_bytes(kind, "little"), int.from_bytes(kind, "big")) >= 2000:
        raise FormatError(f"{path}: it is damaged, or its numbers are not in IEEE format")


def _contents(path: Path, splittable: bool) -> dict[str, Any]:
    """Load the variables of a file before v7.3. Of two with one name, the last counts."""
    import scipy.io.matlab

    try:
        listing = scipy.io.whosmat(path)
    except TypeError:  # it cannot list objects such as strings and tables
        listing = []
    for name, shape, kind in listing:
        check_size(f"{path}, variable {name}", shape, None if kind == "sparse" else 1)
    if not splittable or 0 < len(listing) == len({name for name, _, _ in listing}):
        return dict(scipy.io.loadmat(path))
    # SciPy warns of a repeated name, and it gives all such objects the same one.
    with path.open("rb") as file:
        parts: list[tuple[str, Any]] = scipy.io.matlab.varmats_from_mat(file)
    return {
        name: value for _, part in parts for name, value in scipy.io.loadmat(part).items()
    }


def _plain(value: Any) -> Any:
    import scipy.io.matlab

    if isinstance(value, scipy.io.matlab.MatlabOpaque | scipy.io.matlab.MatlabFunction):
        return None  # its numbers are only a handle
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        return {name: _plain(value[name].flat[0]) for name in value.dtype.names}
    return value


def _is_array(value: Any) -> bool:
    return hasattr(value, "dtype") and is_numeric(value.dtype) and 0 not in value.shape


def _candidates(
    path: Path, variables: Mapping[str, Any], prefix: str = ""
) -> Iterator[tuple[str, Candidate]]:
    """The fields of a struct that is no tensor are searched too, as `name.field`."""
    for name, value in variables.items():
        if found := _candidate(f"{path}, variable {prefix}{name}", name, variables):
            yield prefix + name, found
        elif isinstance(value, dict):
            yield from _candidates(path, value, f"{prefix}{name}.")


def _candidate(place: str, name: str, variables: Mapping[str, Any]) -> Candidate | None:
    value = variables[name]
    if _is_array(value):
        shape = _folded_shape(place, name, value.shape, variables.get("DimX"))
        # Beside X, the toolboxes keep copies of it from before each step.
        main = name == "X" and _wavelengths(shape, variables) is not None
        return Candidate(shape, partial(_array, place, value, shape, variables), main)
    if not isinstance(value, dict):
        return _cell_array(place, value, variables)
    if {"subs", "vals", "size"} <= value.keys():
        shape = _integers(place, value["size"])
        return Candidate(shape, partial(_sptensor, place, value, shape))
    data: Any = value.get("data")
    if not _is_array(data):
        return None
    if "size" in value:
        shape = _integers(place, value["size"])
        return Candidate(shape, partial(_array, place, data, shape, {}))
    if not value.keys() & {"include", "includ"}:
        return None
    return Candidate(data.shape, partial(_dataset, place, value))


def _cell_array(place: str, cells: Any, variables: Mapping[str, Any]) -> Candidate | None:
    """One of matrices with the same columns, which are samples."""
    if not isinstance(cells, np.ndarray) or cells.dtype != object or cells.size < 2:
        return None
    if not all(_is_array(cell) and len(cell.shape) == 2 for cell in cells.flat):
        return None
    heights, widths = map(set, zip(*(cell.shape for cell in cells.flat), strict=True))
    if len(widths) > 1 or min(*heights, *widths) < 2:
        return None
    shape = (*np.squeeze(cells).shape, max(heights), *widths)

    def load() -> LabeledTensor:
        check_size(place, shape, 8)
        dense = [c.toarray() if hasattr(c, "nnz") else np.asarray(c) for c in cells.flat]
        if len(heights) > 1:
            return padded(dense, [None] * len(dense), None, None, None)
        return _array(place, np.reshape(dense, shape), shape, variables)

    return Candidate(shape, load, priority=-1)


def _integers(place: str, array: Any) -> tuple[int, ...]:
    numbers = np.ravel(array)
    if not (is_numeric(numbers.dtype) and np.all((numbers >= 1) & (numbers % 1 == 0))):
        raise FormatError(f"{place}: expected positive whole numbers, but found {numbers}")
    return tuple(map(int, numbers))


def _folded_shape(
    place: str, name: str, shape: tuple[int, ...], sizes: Any
) -> tuple[int, ...]:
    """The N-way Toolbox keeps X as a matrix, with its true shape in DimX."""
    if name != "X" or len(shape) != 2 or sizes is None:
        return shape
    folded = _integers(place, sizes)
    if shape != (folded[0], math.prod(folded[1:])):
        raise FormatError(f"{place}: its shape {shape} is no unfolding of DimX, {folded}")
    return folded


def _array(
    place: str, values: Any, shape: tuple[int, ...], variables: Mapping[str, Any]
) -> LabeledTensor:
    check_size(place, shape, None)
    if math.prod(values.shape) != math.prod(shape):
        raise FormatError(
            f"{place}: its size {shape} does not match its data, {values.shape}"
        )
    if hasattr(values, "nnz"):
        from scipy.sparse import coo_array

        return LabeledTensor(coo_array(values.reshape(shape, order="F")))
    if values.shape != shape and isinstance(values, np.ndarray):
        values = np.reshape(values, shape, order="F")
    elif values.shape != shape:
        values = matlab_hdf5.Folded(values, shape)
    if (found := _wavelengths(shape, variables)) is None:
        return LabeledTensor(values)
    dims, labels = found
    samples = dims.index("sample")
    labels[samples] = _file_names(variables.get("filelist"), shape[samples])
    return LabeledTensor(values, dims, tuple(labels))


def _wavelengths(
    shape: tuple[int, ...], variables: Mapping[str, Any]
) -> fluorescence.Labelling | None:
    arrays = {
        n: v for n, v in variables.items() if isinstance(v, np.ndarray) and _is_array(v)
    }
    return fluorescence.beside(
        shape, {n: v.size for n, v in arrays.items()}, arrays.__getitem__
    )


def _file_names(cells: Any, count: int) -> list[str] | None:
    """drEEM's names of the samples."""
    if not isinstance(cells, np.ndarray) or cells.size != count:
        return None
    names = [np.ravel(cell) for cell in cells.flat]
    texts = all(name.dtype.kind == "U" and name.size == 1 for name in names)
    return [name.item().strip() for name in names] if texts else None


def _sptensor(place: str, fields: dict[str, Any], shape: tuple[int, ...]) -> LabeledTensor:
    values = np.ravel(fields["vals"]).astype(np.float64)
    indices = np.asarray(fields["subs"]) if len(values) else np.empty((0, len(shape)))
    if indices.shape != (len(values), len(shape)):
        raise FormatError(
            f"{place}: subs must have shape {len(values), len(shape)}, not {indices.shape}"
        )
    wrong = ~((indices >= 1) & (indices <= shape) & (indices % 1 == 0)).all(axis=1)
    if wrong.any():
        row = wrong.argmax()
        raise FormatError(
            f"{place}: row {row + 1} of subs, {indices[row]}, is not within {shape}"
        )
    return sparse_tensor(place, indices.T.astype(np.int64, order="C") - 1, values, shape)


def _dataset(place: str, fields: dict[str, Any]) -> LabeledTensor:
    """PLS_Toolbox's: each field is a cell array with a row for each mode."""

    def cell(name: str, mode: int, column: int = 0) -> NDArray[Any]:
        cells = fields.get(name, np.empty((0, 0)))
        inside = cells.dtype == object and mode < cells.shape[0] and column < cells.shape[1]
        # Further sets of labels lie along a third axis.
        found = np.ravel(cells[mode, column, ...].flat[0] if inside else [])
        return np.strings.strip(found) if found.dtype.kind == "U" else found

    values, names, labels = fields["data"], [], []
    inclusion = "include" if "include" in fields else "includ"
    for mode, size in enumerate(values.shape):
        offered = cell("label", mode), cell("axisscale", mode)
        along = next((each for each in offered if len(each) == size), None)
        included = _integers(place, cell(inclusion, mode))
        if included and included != tuple(range(1, size + 1)):
            if max(included) > size:
                raise FormatError(
                    f"{place}: mode {mode} includes {max(included)} of its {size} slices"
                )
            check_size(place, values.shape, values.dtype.itemsize)
            kept = np.subtract(included, 1)
            values = np.take(values, kept, mode)
            along = None if along is None else along[kept]
        names.append(next(iter([*cell("title", mode), *cell("axisscale", mode, 1)]), ""))
        labels.append(along)
    return LabeledTensor(values, distinct_names(names), tuple(labels))
