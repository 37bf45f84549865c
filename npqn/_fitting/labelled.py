"""Other libraries' labelled data as ours. They are told by their looks, not imported."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core import checks
from npqn._core.labeled import (
    LabeledTensor,
    distinct_names,
    labels_of,
    metadata_of,
    same_labels,
)
from npqn._core.warning import warn
from npqn._fitting.matching import Match, match, matched_rows
from npqn._tensor.intake import in_memory
from npqn._tensor.mask import dense_mask
from npqn._tensor.storage import blocks


def as_labeled(name: str, value: Any) -> Any:
    """A `LabeledTensor` if the value or its items have labels, and else the value."""
    if _is_xarray(value):
        return _from_xarray(value)
    if _is_pandas(value):
        dims = distinct_names([axis.name for axis in value.axes])
        return LabeledTensor(checks.real_array(name, value), dims, value.axes)
    return _stacked(name, value) if _holds_labels(value) else value


def _is_xarray(value: Any) -> bool:
    return all(hasattr(value, name) for name in ("dims", "coords", "variable"))


def _is_pandas(value: Any) -> bool:
    return hasattr(type(value), "iloc") and hasattr(type(value), "axes")


def _holds_labels(value: Any) -> bool:
    if not (isinstance(value, list | tuple) and value):
        return False
    return _holds_labels(value[0]) or any(
        isinstance(item, LabeledTensor) or _is_xarray(item) or _is_pandas(item)
        for item in value
    )


def _from_xarray(value: Any) -> LabeledTensor:
    """Values that are still in a file stay there."""
    # xarray wraps an array that it has not read in classes of its own.
    wrappers, array = [], getattr(value.variable, "_data", None)
    while type(array).__module__.startswith("xarray."):
        wrappers.append(type(array).__name__)
        array = getattr(array, "array", None)
    if "LazilyVectorizedIndexedArray" in wrappers and value.size > blocks.BLOCK:
        warn(
            "xarray reads X very slowly, as it was transposed or indexed in its file; "
            "open it with chunks={}, or load it first."
        )
    values = value.variable if wrappers else value.data
    return LabeledTensor(values, value.dims, labels_of(value), metadata=metadata_of(value))


def _stacked(name: str, items: Any) -> LabeledTensor:
    """Each is arranged as the first with labels is."""
    parts = [as_labeled(name, item) for item in items]
    place, first = next(p for p in enumerate(parts) if isinstance(p[1], LabeledTensor))
    order, arrays = len(first.shape), []
    doubts: dict[int, Match] = {}
    for number, part in enumerate(parts):
        found = match(first, part, order)
        array = in_memory(name, part.values if isinstance(part, LabeledTensor) else part)
        arrays.append(found.array(array) if array.ndim == order else array)
        doubts |= {number: found} if found.doubtful else {}
    values = in_memory(name, arrays)
    if doubts:
        doubts[min(doubts)].warn(f"{name}[{place}]", f"{name}[{min(doubts)}]")
    doubtful = {found.modes.index(n) for found in doubts.values() for n in found.doubtful}
    labels = enumerate(first.labels or [None] * order)
    metadata = enumerate(first.metadata or [{}] * order)
    return LabeledTensor(
        values,
        first.dims and distinct_names([None, *first.dims]),
        (None, *(None if mode in doubtful else along for mode, along in labels)),
        metadata=({}, *({} if mode in doubtful else own for mode, own in metadata)),
    )


def aligned_mask(mask: LabeledTensor, X: LabeledTensor) -> NDArray[Any]:
    """Its modes are found by their names, or else are the last, as in broadcasting."""
    values, order = dense_mask(mask.values), len(X.shape)
    if values.ndim > order:
        return values  # which is refused, as it does not broadcast
    modes = list(range(order - values.ndim, order))
    if mask.dims and X.dims:
        if set(mask.dims) <= set(X.dims):
            modes = list(map(X.dims.index, mask.dims))
        elif not _labels_agree(mask, X):
            warn(f"mask's dims {mask.dims} are not X's; they are matched by position.")
    rows: list[Any] = [slice(None)] * values.ndim
    if mask.labels and X.labels:
        rows = [
            matched_rows(X.labels[n], a) for n, a in zip(modes, mask.labels, strict=True)
        ]
    axes = np.argsort(modes).tolist()
    doubtful = [mode for mode, found in zip(modes, rows, strict=True) if found is None]
    found = Match(
        axes, [slice(None) if rows[n] is None else rows[n] for n in axes], doubtful
    )
    found.warn("X", "mask")
    return np.expand_dims(found.array(values), [n for n in range(order) if n not in modes])


def _labels_agree(mask: LabeledTensor, X: LabeledTensor) -> bool:
    """Whether they show that its modes are the last of X."""
    pairs = zip((mask.labels or [None])[::-1], (X.labels or [None])[::-1], strict=False)
    return all(a is not None and b is not None and same_labels(a, b) for a, b in pairs)
