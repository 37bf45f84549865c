"""A preparation as JSON and arrays, for the .npz format."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from npqn._core.steps import Preparation, Step
from npqn._preparation.blank import Subtract
from npqn._preparation.scaling import Center, Scale, Unscale
from npqn._preparation.scatter import RemoveScatter
from npqn._preparation.selection import Drop, Select

_STEPS: dict[str, type[Step]] = {
    kind.name: kind
    for kind in (Select, Drop, Subtract, RemoveScatter, Center, Scale, Unscale)
}


def saved(preparation: Preparation) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """Return an object for each step, and the arrays that those name."""
    arrays: dict[str, Any] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := f"preparation_{len(arrays)}"] = value
            return {"array": name}
        return list(map(plain, value)) if isinstance(value, tuple) else value

    steps = [
        {"name": step.name} | {f.name: plain(getattr(step, f.name)) for f in fields(step)}
        for step in preparation
    ]
    return steps, arrays


def restored(steps: list[dict[str, Any]], arrays: Mapping[str, Any]) -> Preparation:
    def whole(value: Any) -> Any:
        if isinstance(value, dict):
            return arrays[value["array"]]
        return tuple(map(whole, value)) if isinstance(value, list) else value

    return Preparation(
        _STEPS[step["name"]](**{n: whole(item) for n, item in step.items() if n != "name"})
        for step in steps
    )
