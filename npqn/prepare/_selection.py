"""Keeping or leaving out slices, by their labels."""

from collections.abc import Mapping
from typing import Any

from npqn._core import checks
from npqn._core.labeled import LabeledTensor, names
from npqn._fitting.preparing import loaded
from npqn._preparation.selection import Drop, Select, cut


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
    return _cut(Select, X, by_mode, by_dim)


def drop(X: Any, by_mode: Mapping[Any, Any] | None = None, **by_dim: Any) -> LabeledTensor:
    """Leave out some slices. They are given as for `select`.

    Examples
    --------
    >>> npqn.prepare.drop(np.ones((4, 3)), {0: [1, 2]}).labels[0]
    array([0, 3])
    """
    return _cut(Drop, X, by_mode, by_dim)


def _cut(
    kind: type[Select], X: Any, by_mode: object, by_dim: dict[str, Any]
) -> LabeledTensor:
    if not isinstance(by_mode, Mapping | None):
        raise TypeError(
            f"by_mode must be a dict from modes, not {checks.describe(by_mode)}"
        )
    new, seen = loaded(kind.name, X), set()
    order = len(new.shape)
    for key, wanted in [*(by_mode or {}).items(), *by_dim.items()]:
        mode = checks.mode(f"each mode to {kind.name} from", key, order, new.dims)
        if mode in seen:
            raise ValueError(f"{kind.name} was given {names(new.dims, order)[mode]} twice")
        seen.add(mode)
        new = cut(kind, new, mode, [wanted] if isinstance(wanted, str) else wanted)
    return new
