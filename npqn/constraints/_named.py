"""Constraints by their names, as users give them and as files hold them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any, TypeAlias

from npqn._core import checks
from npqn.constraints._base import Constraint
from npqn.constraints._nonnegative import Nonnegative
from npqn.constraints._orthogonal import Orthogonal
from npqn.constraints._smooth import Smooth
from npqn.constraints._sparse import Sparse
from npqn.constraints._unimodal import Unimodal

NAMED: dict[str, type[Constraint]] = {
    kind.__name__.lower(): kind
    for kind in (Nonnegative, Unimodal, Orthogonal, Smooth, Sparse)
}
ByMode: TypeAlias = dict[int, list[Constraint]]
#: What users give.
Given: TypeAlias = Mapping[Any, str | Constraint | Sequence[str | Constraint]] | None


def by_mode(given: object, order: int, dims: Sequence[str] | None) -> ByMode:
    if not isinstance(given, Mapping | None):
        raise TypeError(
            "constraints must be a dict from modes to constraints, such as "
            f"{{1: 'unimodal'}}, not {checks.describe(given)}"
        )
    found: ByMode = {}
    for key, value in (given or {}).items():
        mode = checks.mode("a key of constraints", key, order, dims)
        for each in map(_constraint, value if isinstance(value, list | tuple) else [value]):
            if type(each) in map(type, found.setdefault(mode, [])):
                raise ValueError(f"constraints has {each._name!r} twice for mode {mode}")
            found[mode].append(each)
    return dict(sorted(found.items()))


def check_rank(constraints: ByMode, shape: Sequence[int], rank: int) -> None:
    for mode, own in constraints.items():
        for each in own:
            if (least := each._least_rows(rank)) > shape[mode]:
                raise ValueError(
                    f"{each._name!r} needs {least} rows at rank {rank}, but mode {mode} "
                    f"has only {shape[mode]}"
                )


def _constraint(value: object) -> Constraint:
    if isinstance(value, Constraint):
        return value
    if isinstance(value, type) and issubclass(value, Constraint):
        kind, problem = value, "must be an instance"
    else:
        kind = NAMED[checks.choice("a constraint", value, NAMED)]
        if not fields(kind):
            return kind()
        problem = f"such as {value!r} needs a strength"
    written = f"{kind.__name__}({', '.join(field.name for field in fields(kind))})"
    raise ValueError(f"a constraint {problem}: give npqn.constraints.{written}")


def saved(constraints: ByMode) -> dict[str, list[dict[str, Any]]]:
    return {
        str(mode): [{"name": each._name, **asdict(each)} for each in own]
        for mode, own in constraints.items()
    }


def restored(facts: Mapping[str, Any], order: int) -> ByMode:
    def one(name: str, **arguments: Any) -> Constraint:
        return NAMED[name](**arguments)

    return by_mode({int(n): [one(**each) for each in facts[n]] for n in facts}, order, None)
