"""An array with names for its modes and labels along them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from npqn._core import checks, extras
from npqn._core.arrays import Array, Indices
from npqn._core.steps import UNPREPARED, Preparation, Step, checked_preparation

Dims: TypeAlias = tuple[str, ...] | None
Labels: TypeAlias = tuple[NDArray[Any] | None, ...] | None
Metadata: TypeAlias = tuple[dict[str, NDArray[Any]], ...] | None

_UNDECODED = re.compile("[\ud800-\udfff]")


@dataclass(frozen=True, eq=False, repr=False)
class LabeledTensor:
    """Data with names for its modes, and labels along them.

    Parameters
    ----------
    values : array_like
        Anything that `npqn.cp` takes. From `npqn.read` it is a NumPy array, a lazy
        array for a large file, or a `scipy.sparse.coo_array` for a sparse format.
    dims : sequence of str, optional
        A different name for each mode.
    labels : sequence, optional
        For each mode None, or a label for each slice: numbers, dates or text.
    listed : bool
        For sparse values: whether the entries that they do not list are missing, and no
        zeros. It makes ``mask="listed"`` the default.
    metadata : sequence, optional
        For each mode None, or a dict from a name to a value for each slice, such as
        each trial's condition. These are xarray's coordinates that are not labels.
    preparation : sequence of steps
        What the functions of `npqn.prepare` have done to it.

    Examples
    --------
    >>> npqn.LabeledTensor(np.ones((2, 3)), ["sample", "nm"], [None, [250, 260, 270]])
    LabeledTensor: shape (2, 3), float64
      sample  2
      nm      3  250 to 270
    """

    values: Any
    dims: Dims = None
    labels: Labels = None
    listed: bool = False
    _: KW_ONLY
    metadata: Metadata = None
    preparation: Preparation = UNPREPARED
    #: Arrays that were subtracted from the values. They tell how large rounding may be.
    _offsets: tuple[Array, ...] = ()

    def __post_init__(self) -> None:
        if not hasattr(self.values, "shape"):
            object.__setattr__(self, "values", checks.real_array("values", self.values))
        if checks.flag("listed", self.listed) and not hasattr(self.values, "nnz"):
            raise ValueError("listed is for sparse values: in an array, mark gaps by NaN")
        object.__setattr__(self, "dims", checked_dims(self.dims, len(self.shape)))
        object.__setattr__(self, "labels", checked_labels(self.labels, self.shape))
        metadata = checked_metadata(self.metadata, self.shape, self.dims)
        object.__setattr__(self, "metadata", metadata)
        preparation = checked_preparation(self.preparation, self.shape)
        object.__setattr__(self, "preparation", preparation)

    def _after(self, step: Step, **changes: Any) -> Self:
        """Return it with some changes, and with the step that made them on record."""
        return replace(self, preparation=Preparation((*self.preparation, step)), **changes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.values.shape))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        if hasattr(self.values, "nnz"):
            raise TypeError("these values are sparse: use .values, or .values.toarray()")
        return np.array(self.values, dtype, copy=copy)

    def to_xarray(self) -> Any:
        """The same as an `xarray.DataArray`. Lazy values are loaded, and sparse refused.

        It has the labels and the metadata, but no record of the preparation.
        """
        xarray = extras.load("xarray")
        dims = names(self.dims, len(self.shape))
        values = (
            self.values if hasattr(self.values, "__array_function__") else np.asarray(self)
        )
        return xarray.DataArray(values, coordinates(dims, self.labels, self.metadata), dims)

    def __repr__(self) -> str:
        dims = names(self.dims, len(self.shape))
        stored = (
            f", {self.values.nnz} listed entries" if hasattr(self.values, "nnz") else ""
        )
        stored += "; the others are missing" * self.listed
        lines = [f"LabeledTensor: shape {self.shape}, {self.values.dtype}{stored}"]
        for mode, (name, size) in enumerate(zip(dims, self.shape, strict=True)):
            along = self.labels[mode] if self.labels else None
            ends = f"  {along[0]} to {along[-1]}" if along is not None and size else ""
            width = len(str(max(self.shape)))
            lines.append(f"  {name:{max(map(len, dims))}}  {size:{width}}{ends}")
            if self.metadata and self.metadata[mode]:
                lines[-1] += f"  (with {', '.join(self.metadata[mode])})"
        return "\n".join(lines)


def names(dims: Dims, order: int) -> tuple[str, ...]:
    return dims or tuple(f"mode_{mode}" for mode in range(order))


def labels_along(labels: Labels, mode: int) -> NDArray[Any] | None:
    """Return the labels of one mode, if it has any."""
    return labels[mode] if labels else None


def sample_mode(dims: Dims) -> int:
    """The one that is named so, or else the first."""
    named = (
        n for n, dim in enumerate(dims or ()) if dim.casefold() in ("sample", "samples")
    )
    return next(named, 0)


def distinct_names(given: Sequence[str | None]) -> Dims:
    """A file's names for its modes, of which some may be absent or alike."""
    found = [str(name or "") for name in given]
    if not any(found):
        return None
    return tuple(
        name if name and found.count(name) == 1 else f"{name or 'mode'}_{mode}"
        for mode, name in enumerate(found)
    )


def labels_of(array: Any) -> Labels:
    """Those of an `xarray.DataArray`."""
    return tuple(array[dim].values if dim in array.coords else None for dim in array.dims)


def metadata_of(array: Any) -> Metadata:
    """Return an `xarray.DataArray`'s other coordinates that lie along one mode."""
    others = {name: each for name, each in array.coords.items() if name not in array.dims}
    return tuple(
        {name: each.values for name, each in others.items() if each.dims == (dim,)}
        for dim in array.dims
    )


def taken(metadata: Metadata, mode: int, rows: Indices | slice) -> Metadata:
    """Return the metadata of some slices of a mode."""
    return metadata and tuple(
        {name: along[rows] for name, along in own.items()} if n == mode else own
        for n, own in enumerate(metadata)
    )


def same_labels(ours: NDArray[Any], theirs: NDArray[Any]) -> bool:
    numeric = ours.dtype.kind in "iuf" and theirs.dtype.kind in "iuf"
    if numeric and ours.shape == theirs.shape:  # perhaps once float32
        return np.allclose(ours, theirs, rtol=1e-6, atol=0, equal_nan=True)
    return np.array_equal(ours, theirs)


def coordinates(dims: Sequence[str], labels: Labels, metadata: Metadata) -> dict[str, Any]:
    """Return labels and metadata as xarray's coordinates. No memory is shared."""
    pairs = zip(dims, labels or [None] * len(dims), strict=True)
    found: dict[str, Any] = {name: along for name, along in pairs if along is not None}
    for dim, own in zip(dims, metadata or (), strict=False):
        found |= {name: (dim, along.copy()) for name, along in own.items()}
    return found


def checked_dims(dims: object, order: int) -> Dims:
    if dims is None:
        return None
    listed = tuple(_decoded(str(name)) for name in checks.sequence("dims", dims, "names"))
    if not len(listed) == len(set(listed)) == order:
        raise ValueError(f"dims must be {order} different names, not {listed}")
    return listed


def checked_labels(labels: object, shape: tuple[int, ...]) -> Labels:
    if labels is None:
        return None
    listed = checks.sequence("labels", labels, "arrays, one for each mode")
    if len(listed) != len(shape):
        raise ValueError(f"labels must have {len(shape)} entries, not {len(listed)}")
    arrays = tuple(None if along is None else _plain(along) for along in listed)
    for mode, along in enumerate(arrays):
        if along is not None and along.shape != (shape[mode],):
            raise ValueError(
                f"labels[{mode}] must have shape {(shape[mode],)}, not {along.shape}"
            )
    return arrays if any(along is not None for along in arrays) else None


def checked_metadata(metadata: object, shape: tuple[int, ...], dims: Dims) -> Metadata:
    if metadata is None:
        return None
    listed = checks.sequence("metadata", metadata, "dicts, one for each mode")
    if len(listed) != len(shape):
        raise ValueError(f"metadata must have {len(shape)} entries, not {len(listed)}")
    found: list[dict[str, NDArray[Any]]] = [{} for _ in shape]
    used = set(names(dims, len(shape)))
    for mode, own in enumerate(listed):
        if not isinstance(own, Mapping | None):
            raise TypeError(f"metadata[{mode}] must be a dict, not {checks.describe(own)}")
        for key, values in (own or {}).items():
            name, along = _decoded(str(key)), _plain(values)
            if name in used:
                raise ValueError(
                    f"{name!r} names both metadata and a mode, or other metadata"
                )
            if along.shape != (shape[mode],):
                raise ValueError(
                    f"metadata[{mode}][{name!r}] must have shape {(shape[mode],)}, not "
                    f"{along.shape}"
                )
            found[mode][name] = along
            used.add(name)
    return tuple(found) if any(found) else None


def _plain(along: object) -> NDArray[Any]:
    """A copy that holds no Python objects, and so can be saved without a pickle."""
    array = np.array(along)
    if (
        array.dtype.kind == "U"
        and array.ndim == 1
        and _UNDECODED.search("".join(array.tolist()))
    ):
        return np.array(list(map(_decoded, array.tolist())))
    if array.dtype.kind in "biufmMU" or array.ndim != 1:
        return array
    items = [
        x.decode(errors="replace") if isinstance(x, bytes) else x for x in array.tolist()
    ]
    numeric = all(isinstance(item, int | float) for item in items)
    if numeric and (numbers := np.array(items)).dtype != object:
        return numbers
    return np.array([_decoded(str(item)) for item in items])


def _decoded(text: str) -> str:
    """Python keeps the bytes of a file's name that are not UTF-8 as lone surrogates.

    No export could hold those. Such a name is most likely in the Western code page.
    """

    def character(found: re.Match[str]) -> str:
        byte = ord(found[0]) - 0xDC00
        return bytes([byte]).decode("cp1252", "replace") if 0 <= byte < 256 else "\ufffd"

    return _UNDECODED.sub(character, text)
