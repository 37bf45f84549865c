"""A model as an object of another library. No memory is shared."""

from typing import Any

import numpy as np

from npqn import _extras
from npqn._io.labeled import coordinates
from npqn._io.stored import Stored


def to_tensorly(model: Stored) -> Any:
    tensorly = _extras.load("tensorly")
    head, *factors = map(tensorly.tensor, [model.head.copy(), *model.all_factors()])
    if model.kind == "cp":
        return tensorly.cp_tensor.CPTensor((head, factors))
    return tensorly.tucker_tensor.TuckerTensor((head, factors))


def to_pyttb(model: Stored) -> Any:
    pyttb = _extras.load("pyttb")
    factors = list(map(np.asfortranarray, model.all_factors()))
    if model.kind == "cp":
        return pyttb.ktensor(factors, model.head)
    return pyttb.ttensor(pyttb.tensor(model.head), factors)


def to_xarray(model: Stored) -> Any:
    names = model.names

    def fresh(name: str) -> str:
        return fresh(f"{name}_") if name in names else name

    if model.kind == "cp":
        columns = dict.fromkeys(model.factors, fresh("component"))
        head = {fresh("weights"): ([columns[0]], model.head.copy())}
    else:
        columns = {mode: fresh(f"component_{mode}") for mode in model.factors}
        dims = [columns.get(mode, name) for mode, name in enumerate(names)]
        head = {fresh("core"): (dims, model.head.copy())}
    factors = {
        fresh(f"factor_{mode}"): ([names[mode], columns[mode]], factor.copy())
        for mode, factor in model.factors.items()
    }
    attributes = {name: model.facts[name] for name in ("relative_error", "status")}
    return _extras.load("xarray").Dataset(
        head | factors, coordinates(names, model.labels), attributes
    )
