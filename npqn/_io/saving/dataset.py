"""A model as an `xarray.Dataset`. No memory is shared."""

from typing import Any

from npqn._core import extras
from npqn._core.labeled import coordinates
from npqn._fitting.results.base import Decomposition


def to_xarray(model: Decomposition) -> Any:
    names = model._names
    labels = coordinates(names, model.labels, model.metadata)
    used = {*names, *labels}

    def fresh(name: str) -> str:
        return fresh(f"{name}_") if name in used else name

    variables = {
        fresh(name): (
            [fresh(axis) if isinstance(axis, str) else names[axis] for axis in axes],
            values.copy(),
        )
        for name, (values, axes, *_) in model._variables().items()
    }
    attributes = {"relative_error": model.relative_error, "status": str(model.status)}
    for each in model._variables().values():
        for title, along in each.rows().items() if each.rows else ():
            labels[fresh(f"{each.axes[0]}_{title}")] = fresh(str(each.axes[0])), along
    return extras.load("xarray").Dataset(variables, labels, attributes)
