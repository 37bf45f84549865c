"""Losses by their names, as users give them and as files hold them."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from npqn._core import checks
from npqn.losses._base import Loss
from npqn.losses._bernoulli import Bernoulli
from npqn.losses._huber import Huber
from npqn.losses._poisson import Poisson
from npqn.losses._squared import Squared

NAMED: dict[str, type[Loss]] = {
    kind.__name__.lower(): kind for kind in (Squared, Poisson, Bernoulli, Huber)
}


def as_loss(value: object) -> Loss:
    if isinstance(value, type) and issubclass(value, Loss):
        raise TypeError(f"loss must be an instance, such as npqn.losses.{value.__name__}()")
    return (
        value if isinstance(value, Loss) else NAMED[checks.choice("loss", value, NAMED)]()
    )


def saved(loss: Loss) -> dict[str, Any]:
    return {"name": loss._name, **asdict(loss)}


def restored(facts: Mapping[str, Any]) -> Loss:
    return NAMED[facts["name"]](
        **{key: value for key, value in facts.items() if key != "name"}
    )
