"""Keeping or leaving out slices, by their labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core import checks
from npqn._core.arrays import Indices
from npqn._core.labeled import LabeledTensor, names
from npqn.prepare._loaded import loaded

_CLOSE = 1e-7  # as a number is to its float32


def select(
    X: Any, by_mode: Mapping[Any, Any] | None = None, **by_dim: Any
) -> LabeledTensor:
    """Keep some slices.

    Parameters
    ----------
    X : array_like
    by_mode : mapping, optional
        From a mode to a `slice` of labels, with both ends included, or to a list of
        labels. A mode without labels is counted from 0, and gets those numbers as labels.
    **by_dim
        The same, for modes with names.

    Examples
    --------
    >>> X = npqn.LabeledTensor(np.ones((2, 3)), ["sample", "nm"], [None, [250, 260, 270]])
    >>> npqn.prepare.select(X, nm=slice(255, 270)).labels[1]
    array([260, 270])
    """
    return _cut("select", X, by_mode, by_dim)


def drop(X: Any, by_mode: Mapping[Any, Any] | None = None, **by_dim: Any) -> LabeledTensor:
    """Leave out some slices. They are given as for `select`.

    Examples
    --------
    >>> npqn.prepare.drop(np.ones((4, 3)), {0: [1, 2]}).labels[0]
    array([0, 3])
    """
    return _cut("drop", X, by_mode, by_dim)


def _cut(action: str, X: Any, by_mode: object, by_dim: dict[str, Any]) -> LabeledTensor:
    if not isinstance(by_mode, Mapping | None):
        raise TypeError(
            f"by_mode must be a dict from modes, not {checks.describe(by_mode)}"
        )
    X = loaded(action, X)
    order, seen = len(X.shape), set()
    values, labels = X.values, list(X.labels or [None] * order)
    for key, wanted in [*(by_mode or {}).items(), *by_dim.items()]:
        mode = checks.mode(f"each mode to {action} from", key, order, X.dims)
        name = names(X.dims, order)[mode]
        if mode in seen:
            raise ValueError(f"{action} was given {name} twice")
        seen.add(mode)
        along = np.arange(X.shape[mode]) if labels[mode] is None else labels[mode]
        kept = (_between if isinstance(wanted, slice) else _listed)(name, along, wanted)
        if action == "drop":
            kept = np.delete(np.arange(len(along)), kept)
        if not len(kept):
            raise ValueError(
                f"{action} leaves nothing of {name}, which runs from {along[0]} to "
                f"{along[-1]}"
            )
        values, labels[mode] = values.take(kept, mode), along[kept]
    return LabeledTensor(values, X.dims, tuple(labels))


def _like(name: str, labels: NDArray[Any], label: Any) -> Any:
    """The label as one of their kind. Any may be given as text."""
    kind = labels.dtype.kind
    try:
        if kind in "mM":
            return np.array(label, kind)[()]
        if kind in "iu" and str(label).lstrip("-").isdigit():
            return int(label)
        return float(label) if kind in "iuf" else str(label)
    except (TypeError, ValueError):
        raise ValueError(
            f"the labels of {name} are like {labels[0]}, not {label!r}"
        ) from None


def places_of(labels: NDArray[Any], label: Any) -> Indices:
    if labels.dtype.kind == "f" or isinstance(label, float):
        if not (exact := np.flatnonzero(labels == label)).size:
            return np.flatnonzero(np.isclose(labels, label, _CLOSE, 0))[:1]
        return exact
    return np.flatnonzero(labels == label)


def _listed(name: str, labels: NDArray[Any], wanted: Any) -> Indices:
    places = [np.empty(0, np.intp)]
    for label in (
        [wanted] if np.ndim(wanted) == 0 and not isinstance(wanted, set) else wanted
    ):
        if isinstance(label, bool | np.bool_):
            raise TypeError(f"{name} takes labels, not True or False")
        places.append(places_of(labels, _like(name, labels, label)))
        if not len(places[-1]):
            raise ValueError(
                f"{name} has no label {label!r}; it runs from {labels[0]} to {labels[-1]}"
            )
    return np.array(list(dict.fromkeys(np.concatenate(places))), np.intp)


def _between(name: str, labels: NDArray[Any], span: slice) -> Indices:
    """Numbers and dates by their size, and text by its place."""
    if span.step is not None:
        raise ValueError(f"a slice of {name} takes no step: list the labels instead")
    ends = span.start, span.stop
    if labels.dtype.kind not in "iufmM":
        first, last = (None if end is None else _listed(name, labels, end) for end in ends)
        stop = len(labels) if last is None else last[-1] + 1
        return np.arange(0 if first is None else first[0], stop)
    low, high = (None if end is None else _like(name, labels, end) for end in ends)
    if low is not None and high is not None:
        low, high = sorted([low, high])
    inside = np.ones(len(labels), bool)
    for end, beyond in (low, np.less), (high, np.greater):
        if end is not None:
            outside = beyond(labels, end)
            outside[places_of(labels, end)] = False
            inside &= ~outside
    return np.flatnonzero(inside)
