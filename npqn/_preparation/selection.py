"""Keeping or leaving out slices, by their labels."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from npqn._core import checks
from npqn._core.arrays import Indices
from npqn._core.labeled import LabeledTensor, names, sample_mode, taken
from npqn._core.ragged import Ragged, padded
from npqn._core.steps import Scales, Step
from npqn._preparation.lookup import find
from npqn._preparation.sides import mode_of, settled_modes

_MOST_SHOWN = 8


@dataclass(frozen=True, eq=False, repr=False)
class Select(Step):
    name = "select"
    _verb: ClassVar[str] = "Kept"

    #: A number; or in files of version 2, a name as the command was given it.
    mode: int | str
    dim: str
    #: An array of labels; the ends of a range, each None or an array of one label; or text
    #: for `parsed`.
    wanted: NDArray[Any] | tuple[NDArray[Any] | None, ...] | str
    #: The places of the slices that were left, where scales have to follow them.
    rows: Indices | None = None
    #: The modes of emission and excitation, as the labels showed them before the cut.
    sides: tuple[int, int] | None = None

    def _repeat(self, X: LabeledTensor, given: Mapping[str, Any]) -> LabeledTensor:
        mode = mode_of(self.name, self.mode, X.dims, X.labels, len(X.shape))
        if mode == sample_mode(X.dims):
            return X  # new samples are all kept, whichever of the model's were
        wanted: Any = self.wanted
        if isinstance(wanted, tuple):
            wanted = slice(*(None if end is None else end[0] for end in wanted))
        return cut(type(self), X, mode, wanted)

    def _scales_after(self, scales: Scales) -> Scales:
        return {n: a[self.rows] if n == self.mode else a for n, a in scales.items()}

    def __repr__(self) -> str:
        if isinstance(self.wanted, str):
            return f"{self._verb} {self.dim} {self.wanted}"
        if isinstance(self.wanted, tuple):
            low, high = (None if end is None else _shown(end) for end in self.wanted)
            span = f"from {low or 'the start'} to {high or 'the end'}"
            return f"{self._verb} {self.dim} {span}"
        shown = _shown(self.wanted[:_MOST_SHOWN]) or "(none)"
        if len(self.wanted) > _MOST_SHOWN:
            shown += f" and {len(self.wanted) - _MOST_SHOWN} more"
        return f"{self._verb} {self.dim} {shown}"


class Drop(Select):
    name, _verb = "drop", "Left out"


def cut(kind: type[Select], X: LabeledTensor, mode: int, wanted: Any) -> LabeledTensor:
    """Select or drop a slice of labels, a list of them, or text for `parsed`."""
    dim, scaled = names(X.dims, len(X.shape))[mode], mode in X.preparation._scales
    if not isinstance(wanted, slice | str):
        wanted = list(wanted) if np.ndim(wanted) or isinstance(wanted, set) else [wanted]
    if isinstance(X, Ragged) and mode == 1:
        if scaled:
            raise ValueError(f"{kind.name} the rows of unequal slices before scaling them")
        pairs = list(zip(X.rows, X.heights, strict=True))
        rows = [np.arange(height) if own is None else own for own, height in pairs]
        kept = [_kept(kind, dim, along, wanted) for along in rows]
        matrices = [matrix[own] for matrix, own in zip(X.values, kept, strict=True)]
        left = [along[own] for along, own in zip(rows, kept, strict=True)]
        step = kind(mode, dim, _recorded(dim, rows[0], wanted))
        return _padded(X, matrices, left, X.labels, X.metadata, step)
    labels = list(X.labels or [None] * len(X.shape))
    along = np.arange(X.shape[mode]) if (own := labels[mode]) is None else own
    places = _kept(kind, dim, along, wanted)
    labels[mode], metadata = along[places], taken(X.metadata, mode, places)
    recorded = _recorded(dim, along, wanted)
    step = kind(mode, dim, recorded, places if scaled else None, settled_modes(X))
    if isinstance(X, Ragged) and mode == 0:
        matrices = [X.values[k, : X.heights[k]] for k in places]
        return _padded(X, matrices, [X.rows[k] for k in places], labels, metadata, step)
    values = X.values.take(places, mode)
    return X._after(step, values=values, labels=labels, metadata=metadata, _offsets=())


def _padded(
    X: Ragged, matrices: list[Any], rows: list[Any], labels: Any, metadata: Any, step: Step
) -> LabeledTensor:
    slices, _, columns = labels or [None] * 3
    new = padded(matrices, rows, X.dims, slices, columns)
    return replace(new, metadata=metadata, preparation=X.preparation)._after(step)


def parsed(text: str, labels: NDArray[Any] | None) -> slice | list[str]:
    """Read "LOW:HIGH" or "A,B". A label may itself hold a comma or a colon."""
    known = set() if labels is None else set(map(str, labels))
    if text in known:
        return [text]
    if text.count(":") == 1 and "," not in text:
        return slice(*(end or None for end in text.split(":")))
    return [part if part in known else part.strip() for part in text.split(",")]


def _recorded(dim: str, labels: NDArray[Any], wanted: Any) -> Any:
    if isinstance(wanted, slice):
        ends = wanted.start, wanted.stop
        return tuple(None if end is None else _alike(dim, labels, [end]) for end in ends)
    return wanted if isinstance(wanted, str) else _alike(dim, labels, wanted)


def _shown(labels: NDArray[Any]) -> str:
    form = "{:.15g}" if labels.dtype.kind == "f" else "{}"
    return ", ".join(map(form.format, labels))


def _kept(kind: type[Select], dim: str, labels: NDArray[Any], wanted: Any) -> Indices:
    wanted = parsed(wanted, labels) if isinstance(wanted, str) else wanted
    kept = (_between if isinstance(wanted, slice) else _listed)(dim, labels, wanted)
    if kind is Drop:
        kept = np.delete(np.arange(len(labels)), kept)
    if not len(kept):
        raise ValueError(
            f"{kind.name} leaves nothing of {dim}, which runs from {labels[0]} to "
            f"{labels[-1]}"
        )
    return kept


def _like(name: str, labels: NDArray[Any], label: Any) -> Any:
    """Return the label as one of their kind. Any may be given as text."""
    kind = labels.dtype.kind
    if isinstance(label, bool | np.bool_):
        raise TypeError(f"{name} takes labels, not True or False")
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


def _alike(name: str, labels: NDArray[Any], wanted: list[Any]) -> NDArray[Any]:
    return np.array([_like(name, labels, label) for label in wanted])


def _listed(name: str, labels: NDArray[Any], wanted: list[Any]) -> Indices:
    places, counts = find(labels, _alike(name, labels, wanted))
    if not counts.all():
        label = checks.describe(wanted[counts.argmin()])
        raise ValueError(
            f"{name} has no label {label}; it runs from {labels[0]} to {labels[-1]}"
        )
    return np.array(list(dict.fromkeys(places.tolist())), np.intp)


def _between(name: str, labels: NDArray[Any], span: slice) -> Indices:
    """Find a range of numbers or dates by their size, and of text by its place."""
    if span.step is not None:
        raise ValueError(f"a slice of {name} takes no step: list the labels instead")
    ends = span.start, span.stop
    if labels.dtype.kind not in "iufmM":
        first, last = (
            None if end is None else _listed(name, labels, [end]) for end in ends
        )
        stop = len(labels) if last is None else last[-1] + 1
        return np.arange(0 if first is None else first[0], stop)
    low, high = (None if end is None else _like(name, labels, end) for end in ends)
    if low is not None and high is not None:
        low, high = sorted([low, high])
    inside = np.ones(len(labels), bool)
    for end, beyond in (low, np.less), (high, np.greater):
        if end is not None:
            outside = beyond(labels, end)
            outside[find(labels, np.array([end]))[0]] = False
            inside &= ~outside
    return np.flatnonzero(inside)
