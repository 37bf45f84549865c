"""A model and the data that it is to be judged on."""

from typing import Any

from npqn._core.arrays import Array
from npqn._fitting.inputs import Input
from npqn._fitting.matching import Match, match
from npqn._models.cp.model import as_model
from npqn.losses import Squared


def arranged_as(X: Input, model: Any) -> tuple[Array | None, list[Array], Match]:
    """The weights, the factors in the data's order, and how they were put in it."""
    if not getattr(model, "loss", Squared())._is_mean:
        raise ValueError(
            "this compares the model with the data, but Bernoulli's gives odds"
        )
    weights, factors = as_model("model", model)
    found = match(X, model, len(factors))
    factors = found.factors(factors)
    if (shape := tuple(map(len, factors))) != X.shape:
        raise ValueError(f"model has shape {shape}, but X has {X.shape}")
    found.warn("X", "the model")
    return weights, factors, found
