"""Constraints by their names, as users give them and as files hold them."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, TypeAlias

from npqn import constraints as public
from npqn._core import checks
from npqn._core.arrays import Array
from npqn._core.labeled import Dims, Labels
from npqn.constraints._base import Constraint

NAMED: dict[str, type[Constraint]] = {
    name.lower(): getattr(public, name) for name in public.__all__ if name != "Constraint"
}
ByMode: TypeAlias = dict[int, list[Constraint]]
#: What users give.
Given: TypeAlias = Mapping[Any, str | Constraint | Sequence[str | Constraint]] | None


@dataclass(frozen=True)
class Unsaved(Constraint):
    """What a file keeps of a user's own constraint: the name of its class."""

    name: str
    keeps_scale: bool = False

    @property
    def _name(self) -> str:
        return self.name.lower()

    def project(self, A: Array) -> Array:
        raise ValueError(
            f"this needs the constraint {self.name}, of which an .npz file keeps only the "
            "name: pickle the result instead, or fit again from it as init"
        )


def by_mode(given: object, order: int, dims: Dims) -> ByMode:
    if not isinstance(given, Mapping | None):
        raise TypeError(
            "constraints must be a dict from modes to constraints, such as "
            f"{{1: 'unimodal'}}, not {checks.describe(given)}"
        )
    found: ByMode = {}
    for key, value in (given or {}).items():
        mode = checks.mode("a key of constraints", key, order, dims)
        for each in map(_constraint, value if isinstance(value, list | tuple) else [value]):
            earlier = map(type, found.setdefault(mode, []))
            if is_built_in(each) and type(each) in earlier:
                raise ValueError(f"constraints has {each._name!r} twice for mode {mode}")
            found[mode].append(each)
    return dict(sorted(found.items()))


def for_modes(
    constraints: ByMode, shape: Sequence[int], rank: int, labels: Labels = None
) -> ByMode:
    """Return the constraints as they hold for a model of some data, or refuse them."""
    found = {}
    for mode, own in constraints.items():
        along = labels[mode] if labels else None
        try:
            found[mode] = [each._for_mode(shape[mode], rank, along) for each in own]
        except ValueError as error:
            raise ValueError(str(error).replace("its mode", f"mode {mode}")) from None
    return found


def is_built_in(constraint: Constraint) -> bool:
    return type(constraint) in NAMED.values()


def _constraint(value: object) -> Constraint:
    if isinstance(value, Constraint):
        return value
    if isinstance(value, type) and issubclass(value, Constraint):
        kind, problem = value, "must be an instance"
    else:
        kind = NAMED[checks.choice("a constraint", value, NAMED)]
        if not (needed := required(kind)):
            return kind()
        problem = (
            f"such as {value!r} needs {'a ' if needed == ['strength'] else ''}{needed[0]}"
        )
    prefix = "npqn.constraints." if kind in NAMED.values() else ""
    written = f"{prefix}{kind.__name__}({', '.join(required(kind))})"
    raise ValueError(f"a constraint {problem}: give {written}")


def required(kind: type) -> list[str]:
    """Return the names of a class's arguments that have no default."""
    parameters = inspect.signature(kind).parameters.values()
    return [each.name for each in parameters if each.default is each.empty]


def saved(constraints: ByMode) -> dict[str, list[dict[str, Any]]]:
    def one(each: Any) -> dict[str, Any]:
        if is_built_in(each):
            arguments = each._saved() if hasattr(each, "_saved") else asdict(each)
            return {"name": each._name, **arguments}
        name = each.name if isinstance(each, Unsaved) else type(each).__name__
        return {"name": name, "own": True, "keeps_scale": bool(each.keeps_scale)}

    return {str(mode): list(map(one, own)) for mode, own in constraints.items()}


def restored(facts: Mapping[str, Any], order: int) -> ByMode:
    def one(name: str, own: bool = False, **arguments: Any) -> Any:
        if own:
            return Unsaved(name, **arguments)
        return getattr(NAMED[name], "_restored", NAMED[name])(**arguments)

    return by_mode({int(n): [one(**each) for each in facts[n]] for n in facts}, order, None)
