"""Methods, and their names."""

from dataclasses import replace

from npqn._core import checks
from npqn._solver.line_search import MONOTONE
from npqn._solver.methods.base import Method
from npqn._solver.methods.descent import FORMS
from npqn._solver.methods.fixed_point import FixedPoint
from npqn._solver.methods.lbfgs import LBFGS, ThriftyLBFGS
from npqn._solver.methods.lbroyden import LBroyden
from npqn._solver.methods.ncg import NCG
from npqn._solver.methods.nesterov import Nesterov
from npqn._solver.methods.ngmres import NGMRES

__all__ = ["LBFGS", "NCG", "NGMRES", "FixedPoint", "LBroyden", "Method", "Nesterov"]

_WITH_FORMS = {"lbfgs": LBFGS, "lbroyden": LBroyden, "ncg": NCG}

NAMED: dict[str, Method] = {
    **{name: family() for name, family in _WITH_FORMS.items()},
    **{
        f"{name}-{form}": family(form)
        for name, family in _WITH_FORMS.items()
        for form in FORMS
    },
    "ngmres": NGMRES(),
    "nesterov": Nesterov(),
    **dict.fromkeys(("fixed-point", "als", "hooi"), FixedPoint()),
}

#: What "auto" is built on: after a failed search it just sweeps.
MONOTONE_LBFGS = ThriftyLBFGS(line_search=MONOTONE)
#: At bounds a step that fails has mostly met one, and a sweep does better than half of it.
BOUNDED_LBFGS = ThriftyLBFGS(line_search=replace(MONOTONE, trials=1))


def as_method(value: object, own_name: str = "auto") -> Method | None:
    """The method that a user means; None for the name that the caller resolves itself."""
    if isinstance(value, Method):
        return value
    if isinstance(value, type) and issubclass(value, Method):
        raise TypeError(f"method must be an instance, such as npqn.{value.__name__}()")
    return NAMED.get(checks.choice("method", value, [own_name, *NAMED]))
