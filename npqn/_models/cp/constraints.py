"""What a CP model is held to: bounds, fixed modes, shapes and the ridge."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, Self

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array, Indices, Layout
from npqn._core.labeled import Dims
from npqn._core.warning import warn
from npqn._solver.bounds import Bounded
from npqn._solver.space import Space
from npqn._tensor.data import Data
from npqn.constraints import Constraint, Nonnegative
from npqn.constraints._base import kernel_of
from npqn.constraints._named import ByMode
from npqn.kernels._serial import Shape
from npqn.losses import Loss

# A step may shrink a fixed column to this fraction. At zero it would lose its direction.
_LEAST_SHRINKAGE = 0.1


def checked_modes(
    name: str, value: object, order: int, dims: Dims, wanted: str
) -> tuple[int, ...]:
    listed = checks.sequence(name, value, wanted)
    modes = tuple(sorted({checks.mode(name, mode, order, dims) for mode in listed}))
    if len(modes) < len(listed):
        shown = ", ".join(map(str, listed))
        warn(
            f"{name}=[{shown}] repeats a mode. It lists modes, counted from 0, and is no "
            f"flag for each: it was read as mode{'s' * (len(modes) > 1)} "
            f"{' and '.join(map(str, modes))} alone."
        )
    return modes


def checked_ridge(ridge: object) -> float | None:
    """Return the ridge as a number, or None for "auto"."""
    if isinstance(ridge, str) and ridge != "auto":
        raise ValueError(f"ridge must be a number or 'auto', not {ridge!r}")
    return None if isinstance(ridge, str) else checks.number("ridge", ridge)


@dataclass(frozen=True, eq=False)
class Constraints:
    """The constraints and penalties of all modes of one fit.

    A fixed mode's columns keep their directions, and their lengths stay unknowns. So
    every mode takes part in balancing, and the ridge means the same with or without.
    """

    nonnegative: tuple[int, ...] = ()
    #: The unit columns of each fixed mode.
    fixed: Mapping[int, Array] = field(default_factory=dict)
    ridge: float = 0.0
    #: The constraints of each mode that has any other than `Nonnegative`.
    shapes: ByMode = field(default_factory=dict)
    #: For those modes, the norm of the user's data over the root of their length.
    levels: Mapping[int, float] = field(default_factory=dict)
    #: How much their penalties count.
    share: float = 1.0
    #: Half of this times the squared weights is added, in place of penalties on modes that
    #: do not move.
    damping: Array | None = None

    @classmethod
    def checked(
        cls,
        nonnegative: Any,
        fixed: object,
        ridge: float,
        order: int,
        dims: Dims,
        given: Sequence[Array] | None,
        constraints: ByMode,
    ) -> Self:
        if isinstance(nonnegative, bool | np.bool_):
            nonnegative = range(order if nonnegative else 0)
        bounded = checked_modes(
            "nonnegative", nonnegative, order, dims, "modes, or True or False"
        )
        implied = (n for n, own in constraints.items() if any(c._nonnegative for c in own))
        bounded, directions = tuple(sorted({*bounded, *implied})), {}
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
        return cls(bounded, directions, ridge, shapes_of(constraints, bounded, directions))

    def for_data(self, norm: float, shape: Sequence[int]) -> Self:
        """Return these constraints with their penalties scaled to data of some norm."""
        levels = {mode: norm / math.sqrt(shape[mode]) for mode in self.shapes}
        return dataclasses.replace(self, levels=levels)

    def of_mode(self, mode: int) -> list[Constraint]:
        return self.shapes.get(mode, [Nonnegative()] if mode in self.nonnegative else [])

    @property
    def compiled(self) -> bool:
        """Whether the fused problem can take them all."""
        return all(each._compiled for each in chain(*self.shapes.values()))

    def are_fused(self, loss: Loss) -> bool:
        """Return whether a compiled sweep takes them together with a loss."""
        if loss._least_squares:
            return self.compiled
        return bool(loss._sweep) and not self.shapes and self.damping is None

    def divided(self, weight: float) -> Self:
        """Return these constraints for an objective that is divided by a weight."""
        return dataclasses.replace(
            self, ridge=self.ridge / weight, share=self.share / weight
        )

    @property
    def any(self) -> bool:
        return bool(self.nonnegative or self.fixed or self.ridge or self.shapes)

    @property
    def shrinks(self) -> bool:
        """Whether a penalty bounds the weights, and may drive some to zero."""
        return bool(self.ridge) or any(map(self.shrinks_mode, self.shapes))

    def shrinks_mode(self, mode: int) -> bool:
        """Return whether a penalty of that mode's own does so."""
        return any(each._shrinks for each in self.shapes.get(mode, ()))

    @property
    def bridged(self) -> set[int]:
        """The modes whose rows need not be zero where there is no data."""
        bridging = {n for n, own in self.shapes.items() if any(c._bridges for c in own)}
        return bridging | set(self.fixed)

    def stiffness(self, mode: int) -> float:
        return self.share * sum(each._stiffness for each in self.shapes.get(mode, ()))

    def signed(self, order: int) -> list[int]:
        """Return the modes whose columns may change sign."""
        uneven = {n for n, own in self.shapes.items() if not all(c._even for c in own)}
        barred = uneven.union(self.nonnegative, self.fixed)
        return [mode for mode in range(order) if mode not in barred]

    def unconstrained(self, order: int) -> list[int]:
        """Return the modes that may be fitted in any orthonormal basis."""
        return [mode for mode in self.signed(order) if mode not in self.shapes]

    def kernels(self, layout: Layout, data: Data) -> dict[int, Shape]:
        found = {
            n: kernel_of(own, layout.shapes[n], self.share, self.levels[n] / data.scale)
            for n, own in self.shapes.items()
        }
        return {mode: kernel for mode, kernel in found.items() if kernel}

    def allow(self, factors: Sequence[Array], order: Indices) -> bool:
        """Return whether a model's components may be put in another order."""
        pairs = ((each, factors[n]) for n, own in self.shapes.items() for each in own)
        return not self.fixed and all(each._allows(factor, order) for each, factor in pairs)

    def with_lost(self, units: Sequence[Array], weights: Array) -> list[Array]:
        """Return factors in which components without weight obey the constraints too."""
        units = list(units)
        for mode, own in self.shapes.items():
            for each in () if weights.all() else own:
                units[mode] = each._with_lost(units[mode], weights)
        return units

    def feasible(self, factors: Sequence[Array]) -> list[Array]:
        """Return nearly the same model within the bounds: signs are moved, then cut."""
        factors = list(factors)
        bounded = [n for n in self.nonnegative if n not in self.fixed]
        if bounded:
            leanings = np.array([_leaning(factors[n]) for n in bounded])
            signs = np.where(leanings < 0, -1.0, 1.0)
            if free := self.signed(len(factors)):
                factors[free[0]] = factors[free[0]] * signs.prod(axis=0)
            else:  # an odd sign goes to the column that loses least by it
                odd = np.abs(leanings).argmin(axis=0), np.arange(signs.shape[1])
                signs[odd] *= signs.prod(axis=0)
            for mode, sign in zip(bounded, signs, strict=True):
                factors[mode] = np.maximum(factors[mode] * sign, 0)
        return factors

    def space(self, layout: Layout, kernels: Mapping[int, Shape]) -> Space:
        flat = not (self.nonnegative or self.fixed or kernels)
        return Space() if flat else _Cone(self, layout, kernels)


def shapes_of(
    constraints: ByMode, nonnegative: Sequence[int], fixed: Collection[int] = ()
) -> ByMode:
    shapes = {}
    for mode, given in constraints.items():
        if not (own := [each for each in given if each != Nonnegative()]):
            continue
        if mode in fixed:
            raise ValueError(f"mode {mode} is fixed, so it cannot be made {own[0]._name}")
        shapes[mode] = own = own + [Nonnegative()] * (mode in nonnegative)
        if len(own) > 1 and any(each._alone for each in own):
            first, second = sorted(own, key=lambda each: not each._alone)[:2]
            advice = (
                "" if second in given else ": give nonnegative a list of modes without it"
            )
            raise ValueError(
                f"mode {mode} cannot be both {first._name} and {second._name}{advice}"
            )
    return shapes


def project(kernels: Mapping[int, Shape], layout: Layout, origin: Array, x: Array) -> None:
    """Make the end `x` of a step from `origin` obey each mode's kernel, in place."""
    for mode, kernel in kernels.items():
        span = layout.spans[mode]
        kernel.project(origin[span], x[span])


def _leaning(factor: Array) -> Array:
    """Return a number from -1 for a negative column to 1 for a positive one."""
    total = np.abs(factor).sum(axis=0)
    leaning: Array = factor.sum(axis=0) / np.where(total > 0, total, 1)
    return leaning


class _Cone(Bounded):
    def __init__(
        self, constraints: Constraints, layout: Layout, kernels: Mapping[int, Shape]
    ) -> None:
        self._fixed, self._layout, self._kernels = constraints.fixed, layout, kernels
        self.bounded = bool(constraints.nonnegative or kernels)
        lower = np.full(layout.size, -np.inf)
        for mode in constraints.nonnegative:
            lower[layout.spans[mode]] = 0
        super().__init__(lower)

    def clipped(self, origin: Array, target: Array) -> Array:
        x = super().clipped(origin, target)
        project(self._kernels, self._layout, origin, x)
        for mode, units in self._fixed.items():
            old, new = (self._layout.view(vector, mode) for vector in (origin, x))
            # Where all modes are fixed, the sweep itself finds the first one's lengths.
            swept = mode == 0 and len(self._fixed) == len(self._layout.shapes)
            least = 0 if swept else _LEAST_SHRINKAGE * (units * old).sum(axis=0)
            lengths = np.maximum((units * new).sum(axis=0), least)
            new[...] = units * lengths
        return x
