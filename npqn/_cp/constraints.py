"""Non-negative modes, fixed modes and the ridge, and the space that they leave."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from npqn import _checks
from npqn._arrays import Array, Layout
from npqn._io.labeled import Dims
from npqn._solver.space import Curve, Space
from npqn._warnings import warn

# A step may shrink a fixed column to this fraction. At zero it would lose its direction.
_LEAST_SHRINKAGE = 0.1


def checked_modes(
    name: str, value: object, order: int, dims: Dims, wanted: str
) -> tuple[int, ...]:
    listed = _checks.sequence(name, value, wanted)
    modes = tuple(sorted({_checks.mode(name, mode, order, dims) for mode in listed}))
    if len(modes) < len(listed):
        shown = ", ".join(map(str, listed))
        warn(
            f"{name}=[{shown}] repeats a mode. It lists modes, counted from 0, and is no "
            f"flag for each: it was read as mode{'s' * (len(modes) > 1)} "
            f"{' and '.join(map(str, modes))} alone."
        )
    return modes


def checked_ridge(ridge: object) -> float | None:
    """None is "auto"."""
    if isinstance(ridge, str) and ridge != "auto":
        raise ValueError(f"ridge must be a number or 'auto', not {ridge!r}")
    return None if isinstance(ridge, str) else _checks.number("ridge", ridge)


@dataclass(frozen=True, eq=False)
class Constraints:
    """A fixed mode's columns keep their directions, and their lengths stay unknowns.

    So every mode takes part in balancing, and the ridge means the same with or without.
    """

    nonnegative: tuple[int, ...] = ()
    #: The unit columns of each fixed mode.
    fixed: Mapping[int, Array] = field(default_factory=dict)
    ridge: float = 0.0

    @classmethod
    def checked(
        cls,
        nonnegative: Any,
        fixed: object,
        ridge: float,
        order: int,
        dims: Dims,
        given: Sequence[Array] | None,
    ) -> Self:
        if isinstance(nonnegative, bool | np.bool_):
            nonnegative = range(order if nonnegative else 0)
        bounded = checked_modes(
            "nonnegative", nonnegative, order, dims, "modes, or True or False"
        )
        directions = {}
        for mode in checked_modes("fixed", fixed, order, dims, "modes"):
            if given is None:
                raise ValueError(f"fixed={fixed} needs factors to keep: give them in init")
            largest = np.abs(given[mode]).max(axis=0)
            if not largest.all():
                raise ValueError(
                    f"fixed mode {mode} has no direction to keep in init's column "
                    f"{largest.argmin()}, which is zero"
                )
            if mode in bounded and given[mode].min() < 0:
                raise ValueError(
                    f"fixed mode {mode} has negative entries in init, so it cannot be "
                    "non-negative: leave it out of nonnegative"
                )
            tamed = given[mode] / largest
            directions[mode] = tamed / np.linalg.norm(tamed, axis=0)
        return cls(bounded, directions, ridge)

    @property
    def any(self) -> bool:
        return bool(self.nonnegative or self.fixed or self.ridge)

    def unconstrained(self, order: int) -> list[int]:
        return [
            n for n in range(order) if n not in self.nonnegative and n not in self.fixed
        ]

    def feasible(self, factors: Sequence[Array]) -> list[Array]:
        """Nearly the same model within the constraints: signs are moved, then cut."""
        factors = list(factors)
        bounded = [n for n in self.nonnegative if n not in self.fixed]
        if bounded:
            leanings = np.array([_leaning(factors[n]) for n in bounded])
            signs = np.where(leanings < 0, -1.0, 1.0)
            if free := self.unconstrained(len(factors)):
                factors[free[0]] = factors[free[0]] * signs.prod(axis=0)
            else:  # an odd sign goes to the column that loses least by it
                odd = np.abs(leanings).argmin(axis=0), np.arange(signs.shape[1])
                signs[odd] *= signs.prod(axis=0)
            for mode, sign in zip(bounded, signs, strict=True):
                factors[mode] = np.maximum(factors[mode] * sign, 0)
        return factors

    def space(self, layout: Layout) -> Space:
        return _Cone(self, layout) if self.nonnegative or self.fixed else Space()


def _leaning(factor: Array) -> Array:
    """From -1 for a negative column to 1 for a positive one."""
    total = np.abs(factor).sum(axis=0)
    leaning: Array = factor.sum(axis=0) / np.where(total > 0, total, 1)
    return leaning


class _Cone(Space):
    def __init__(self, constraints: Constraints, layout: Layout) -> None:
        self._fixed, self._layout = constraints.fixed, layout
        self.bounded = bool(constraints.nonnegative)
        self.lower = np.full(layout.size, -np.inf)
        for mode in constraints.nonnegative:
            self.lower[layout.spans[mode]] = 0

    def curve(self, origin: Array, direction: Array) -> Curve:
        return _Clipped(self, origin, direction)

    def clipped(self, origin: Array, target: Array) -> Array:
        x: Array = np.maximum(target, self.lower)
        for mode, units in self._fixed.items():
            old, new = (self._layout.view(vector, mode) for vector in (origin, x))
            # Where all modes are fixed, the sweep itself finds the first one's lengths.
            swept = mode == 0 and len(self._fixed) == len(self._layout.shapes)
            least = 0 if swept else _LEAST_SHRINKAGE * (units * old).sum(axis=0)
            lengths = np.maximum((units * new).sum(axis=0), least)
            new[...] = units * lengths
        return x


class _Clipped(Curve):
    """A line that bends along the bounds."""

    def __init__(self, cone: _Cone, origin: Array, direction: Array) -> None:
        super().__init__(origin, direction)
        self._cone = cone
        self._last = 0.0, origin

    def at(self, step: float) -> Array:
        if step != self._last[0]:
            self._last = step, self._cone.clipped(self.origin, Curve.at(self, step))
        return self._last[1]

    def velocity(self, step: float) -> Array:
        return np.where(super().at(step) < self._cone.lower, 0, self.direction)

    def displacement(self, step: float) -> Array:
        return self.at(step) - self.origin
