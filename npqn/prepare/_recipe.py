"""The command line's preparation: its steps in their order, to be saved and repeated."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from npqn._core import checks
from npqn._core.labeled import LabeledTensor, sample_mode
from npqn._io.layouts.fluorescence import SIDES
from npqn._io.ragged import Ragged, padded
from npqn.prepare._blank import arranged
from npqn.prepare._loaded import loaded
from npqn.prepare._scaling import means, scales
from npqn.prepare._scatter import fluorescence_modes, remove_scatter
from npqn.prepare._selection import drop, select

#: Steps are a dict that JSON can hold. "select" and "drop" are lists of a mode and the text
#: "LOW:HIGH" or "A,B"; "blank" is a flag; "scatter" a width; "center" and "scale" are
#: lists of modes.
STEPS = "select", "drop", "blank", "scatter", "center", "scale"


def chosen(X: LabeledTensor, steps: Mapping[str, Any], new: bool = False) -> LabeledTensor:
    """`new` samples are all kept, whichever of the model's were."""
    if isinstance(X, Ragged):
        return _chosen_of_ragged(X, steps, new)
    for name, action in ("select", select), ("drop", drop):
        for key, wanted in steps.get(name, ()):
            mode = _mode(name, key, X)
            if not (new and mode == sample_mode(X.dims)):
                X = action(X, {mode: _parsed(wanted, X.labels[mode] if X.labels else None)})
    return X


def _chosen_of_ragged(X: Ragged, steps: Mapping[str, Any], new: bool) -> LabeledTensor:
    """Slices are chosen first; then the rows and columns of each, by its own labels."""
    names, _, columns = X.labels or [None] * 3
    first = {
        name: [each for each in steps.get(name, ()) if _mode(name, each[0], X) == 0]
        for name in ("select", "drop")
    }
    numbers = np.arange(X.shape[0]).reshape(-1, 1, 1)
    kept = chosen(LabeledTensor(numbers, X.dims, (names, None, None)), first, new)
    matrices, rows, own = [], [], [None, None, columns]
    for k in kept.values.ravel().astype(int):
        one = LabeledTensor(
            X.values[[k], : X.heights[k]], X.dims, (None, X.rows[k], columns)
        )
        one = chosen(one, steps, new=True)
        own = list(one.labels or [None] * 3)
        matrices.append(one.values[0])
        rows.append(own[1])
    return padded(matrices, rows, X.dims, kept.labels[0] if kept.labels else None, own[2])


def _mode(step: str, key: int | str, X: LabeledTensor) -> int:
    """The usual names serve for modes that a file has left unnamed."""
    spectral = fluorescence_modes(X.dims, X.labels, len(X.shape))
    usual = dict(zip(SIDES, spectral or (), strict=False))
    usual |= {} if X.dims else {"sample": 0}
    return checks.mode(
        f"--{step}", usual.get(str(key).casefold(), key), len(X.shape), X.dims
    )


def _parsed(text: str, labels: NDArray[Any] | None) -> slice | list[str]:
    """A label may itself hold a comma or a colon."""
    known = set() if labels is None else set(map(str, labels))
    if text in known:
        return [text]
    if text.count(":") == 1 and "," not in text:
        return slice(*(end or None for end in text.split(":")))
    return [part if part in known else part.strip() for part in text.split(",")]


def prepared(
    X: LabeledTensor,
    steps: Mapping[str, Any],
    blank: LabeledTensor | None,
    earlier: Mapping[str, Any] | None = None,
) -> tuple[LabeledTensor, dict[str, Any]]:
    """The data that was `chosen`, after the other steps; and arrays to keep with its model.

    New samples are given those of the `earlier` ones: the one blank, the means across the
    samples, and the scales of other modes.
    """
    given, X, kept = X, loaded("preparation", X), {}
    samples = sample_mode(X.dims)

    def shared(name: str, own: Any) -> Any:
        kept[name] = own if earlier is None else earlier[name]
        if (
            np.delete(kept[name].shape, samples).tolist()
            != np.delete(own.shape, samples).tolist()
        ):
            raise ValueError(
                f"the new data, of shape {X.shape}, is not on the model's grid"
            )
        return kept[name]

    if blank is not None:
        X.values[...] -= (values := arranged(X, blank))
        kept |= {"blank": values} if values.shape[samples] == 1 else {}
    elif steps.get("blank"):
        if "blank" not in (earlier or {}):
            raise ValueError("each of the model's samples had its own blank: give --blank")
        X.values[...] -= shared("blank", X.values)
    if steps.get("scatter") is not None:
        X = remove_scatter(X, width=steps["scatter"])
    for number, key in enumerate(steps.get("center", ())):
        mode = _mode("center", key, X)
        found = means(X.values, mode)
        X.values[...] -= shared(f"means_{number}", found) if mode == samples else found
    for number, key in enumerate(steps.get("scale", ())):
        mode = _mode("scale", key, X)
        found = scales(X.values, mode)
        X.values[...] /= found if mode == samples else shared(f"scales_{number}", found)
        if mode == samples:
            kept["scales"] = kept.get("scales", 1) * found.ravel()
    return dataclasses.replace(given, values=X.values), kept
