"""A user's data as the steps of preparation take it, and new samples after a model's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from npqn._core.labeled import Dims, LabeledTensor, sample_mode
from npqn._core.ragged import Ragged
from npqn._core.steps import Preparation
from npqn._fitting.inputs import Input
from npqn._fitting.labelled import as_labeled
from npqn._fitting.matching import match
from npqn._preparation.selection import Select
from npqn._tensor.scaling import refuse_infinity


def loaded(needing: str, X: Any) -> LabeledTensor:
    """Return a copy in float64, with NaN in its gaps."""
    X = as_labeled("X", X)
    values = np.asarray(np.ma.filled(Input(X).array(needing).astype(np.float64), np.nan))
    refuse_infinity(values)
    return (
        replace(X, values=values) if isinstance(X, LabeledTensor) else LabeledTensor(values)
    )


def loaded_blank(X: LabeledTensor, blank: Any) -> LabeledTensor:
    """Load a measurement that goes with the samples. For a matrix it may be a vector."""
    if len(X.shape) == 2 and np.ndim(blank) == 1:
        (along,) = getattr(blank, "labels", None) or [None]
        blank = LabeledTensor(np.asarray(blank), None, (along,))
        blank = with_sample_mode(blank, sample_mode(X.dims), "sample", None)
    return loaded("a blank", blank)


def with_sample_mode(
    X: LabeledTensor, mode: int, dim: str, label: str | None
) -> LabeledTensor:
    """Give a single sample the mode that it lacks."""

    def inserted(items: Any, item: Any) -> Any:
        return items and (*items[:mode], item, *items[mode:])

    own = None if label is None else np.array([label])
    return LabeledTensor(
        np.expand_dims(np.asanyarray(X.values), mode),
        None if dim in (X.dims or ()) else inserted(X.dims, dim),
        inserted(X.labels or [None] * len(X.shape), own),
        metadata=inserted(X.metadata, {}),
    )


def arranged(X: LabeledTensor, dims: Dims, shape: tuple[int, ...]) -> LabeledTensor:
    """Give new samples a model's modes, in their order and with their names."""
    order = len(shape)
    if len(X.shape) != order:
        raise ValueError(f"the model has shape {shape}, but the new data has {X.shape}")
    found = match(LabeledTensor(np.broadcast_to(0, shape), dims), X, order)
    found.warn("the new data", "the model")
    if found.modes == list(range(order)) or isinstance(X, Ragged):
        return replace(X, dims=dims)
    return LabeledTensor(
        X.values.transpose(found.modes),
        dims,
        X.labels and tuple(X.labels[n] for n in found.modes),
        metadata=X.metadata and tuple(X.metadata[n] for n in found.modes),
    )


def check_repeatable(preparation: Preparation, raw: Any, given: Mapping[str, Any]) -> None:
    """Refuse keywords that no step takes, and a step that would be taken twice."""
    for keyword in given:
        takers = [step.name for step in preparation if keyword in step._keywords]
        if not takers:
            raise TypeError(f"{keyword} was given, but no step of the preparation takes it")
        if len(set(takers)) < len(takers):
            raise ValueError(
                f"{keyword} was given, but the preparation used several: prepare the new "
                "samples step by step"
            )
    steps = {step.name for step in preparation if not isinstance(step, Select)}
    for step in raw.preparation if isinstance(raw, LabeledTensor) else ():
        if step.name in steps:
            raise ValueError(
                f"raw has been through {step.name} already: give the samples as they were "
                "measured"
            )


def repeated(
    preparation: Preparation, X: LabeledTensor, given: Mapping[str, Any]
) -> LabeledTensor:
    """Take the steps on new samples, which are `loaded` and `arranged`."""
    measured = {name: loaded_blank(X, each) for name, each in given.items()}
    for step in preparation:
        X = step._repeat(X, measured)
    return X
