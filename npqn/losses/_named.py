"""Losses by their names, as users give them and as files hold them."""

from collections.abc import Mapping
from dataclasses import MISSING, asdict, dataclass, fields
from typing import Any

from npqn import losses as public
from npqn._core import checks
from npqn._core.arrays import Array
from npqn.losses._base import Loss

NAMED: dict[str, Any] = {
    name.lower(): getattr(public, name) for name in public.__all__ if name != "Loss"
}


@dataclass(frozen=True)
class Unsaved(Loss):
    """What a file keeps of a user's own loss: the name of its class."""

    name: str

    @property
    def _name(self) -> str:
        return self.name.lower()

    def value(self, x: Array, m: Array) -> Array:
        raise ValueError(
            f"this needs the loss {self.name}, of which an .npz file keeps only the name: "
            "pickle the result instead, or fit again from it as init"
        )

    derivative = curvature = value


def as_loss(value: object) -> Loss:
    if isinstance(value, Loss):
        return value
    if isinstance(value, type) and issubclass(value, Loss):
        prefix = "npqn.losses." if value in NAMED.values() else ""
        raise TypeError(f"loss must be an instance, such as {prefix}{value.__name__}()")
    kind = NAMED[checks.choice("loss", value, NAMED)]
    if needed := ", ".join(each.name for each in fields(kind) if each.default is MISSING):
        written = f"npqn.losses.{kind.__name__}({needed})"
        raise ValueError(f"loss={value!r} needs a {needed}: give {written}")
    loss: Loss = kind()
    return loss


def title(loss: Loss) -> str:
    """Return the name of its class, which a file may only remember."""
    return loss.name if isinstance(loss, Unsaved) else type(loss).__name__


def saved(loss: Any) -> dict[str, Any]:
    if type(loss) in NAMED.values():
        return {"name": loss._name, **asdict(loss)}
    return {"name": title(loss), "own": True}


def restored(facts: Mapping[str, Any]) -> Loss:
    arguments = {key: value for key, value in facts.items() if key != "name"}
    return Unsaved(facts["name"]) if facts.get("own") else NAMED[facts["name"]](**arguments)
