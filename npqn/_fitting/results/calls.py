"""A call as it would be typed, for a report to tell how to repeat it."""

from collections.abc import Callable, Mapping
from typing import Any

from npqn._solver.methods import Method
from npqn.constraints._base import Constraint
from npqn.losses._base import Loss

_WITHOUT_EFFECT = "callback", "progress", "threads"


def written(
    function: Callable[..., Any], size: object, arguments: Mapping[str, Any]
) -> str:
    """Keyword arguments are shown where they are not the defaults."""
    usuals, parts = defaults(function), ["X", _shown("rank", size)]
    for name, value in arguments.items():
        default = usuals.get(name, ...)
        usual = value is default or (type(value) is type(default) and value == default)
        if not usual and name not in _WITHOUT_EFFECT:
            parts.append(f"{name}={_shown(name, value)}")
    return f"npqn.{function.__name__}({', '.join(parts)})"


def defaults(function: Callable[..., Any]) -> dict[str, Any]:
    """Return its keyword arguments, with their default values."""
    return dict(function.__kwdefaults__ or {})


def keywords(function: Callable[..., Any], scope: Mapping[str, Any]) -> dict[str, Any]:
    """Its keyword arguments, from its local variables."""
    return {name: scope[name] for name in defaults(function)}


def _shown(name: str, value: Any) -> str:
    """An array, or another large thing, goes by its name."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, list | tuple) and name != "mask":
        items = [_shown(name, item) for item in value]
        return name if name in items or name == "init" else f"[{', '.join(items)}]"
    if isinstance(value, Mapping) and name == "constraints":
        pairs = (f"{_shown(name, key)}: {_shown(name, own)}" for key, own in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, Constraint | Loss):
        package = type(value).__module__.rpartition(".")[0]
        if package in ("npqn.constraints", "npqn.losses"):
            return f"{package}.{value!r}"
        return f"{type(value).__name__}(...)"
    return (
        repr(value)
        if isinstance(value, str | int | float | range | Method | None)
        else name
    )
