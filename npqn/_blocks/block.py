"""A matrix of unknowns, with its constraints."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from npqn._blocks.equations import Equations
from npqn._blocks.splitting import Projection, admm, onto_all
from npqn._core.arrays import Array
from npqn.constraints._base import Constraint, kept_scales, kernel_of, known_values
from npqn.kernels._serial import Shape

# Where the model must be positive, no entry falls below this fraction of itself in a sweep.
_LEAST_FRACTION = 0.1
# Constraints contradict each other if their common point misses one by this fraction.
_CONTRADICTION = 1e-6


class Block:
    """Each update is exact, but under constraints that have only their projection.

    Parameters
    ----------
    shape : (rows, columns)
    constraints : sequence of Constraint
    level : float
        The norm of the data over the root of the rows, which penalties are relative to.
    positive : bool
        Whether the loss needs a positive model. If the block is then merely non-negative,
        the solver's unknowns are the square roots of its entries, and have no bound.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        constraints: Sequence[Constraint] = (),
        level: float = 0,
        positive: bool = False,
    ) -> None:
        self.shape, self.constraints, self.level = shape, constraints, level
        self.positive = positive
        self.nonnegative = any(each._nonnegative for each in constraints)
        self._kernel: Shape | None = kernel_of(constraints, shape, 1, level)
        self._known = known = known_values(constraints)
        self._frozen = None if self._known is None else 1.0 - np.isnan(self._known)
        #: Whether no entry can move.
        self.constant = self._frozen is not None and bool(self._frozen.all())
        #: Those that the solution of the normal equations cannot heed by itself.
        others = [c for c in constraints if not c._compiled and c._known is None]
        self._projections = [each._given(known) for each in others]
        self._simplex = len(others) == 1 and others[0]._simplex and not self._kernel
        self.roots = (
            positive and self.nonnegative and not (others or self._kernel) and known is None
        )
        self.bounded = bool(constraints) and not (self.roots or self.constant)

    @property
    def kept_scales(self) -> NDArray[np.bool_]:
        """The columns that may not be rescaled."""
        return kept_scales(self.constraints, self.shape[1])

    def matrix(self, unknowns: Array) -> Array:
        return unknowns * unknowns if self.roots else unknowns

    def unknowns(self, A: Array, signs: Array | float = 1) -> Array:
        return np.copysign(np.sqrt(A), signs) if self.roots else A

    def feasible(self, A: Array, origin: Array | None = None) -> Array:
        """Return the nearest allowed matrix, to the end of a step from any `origin`."""
        return onto_all(self._with_others(partial(self._cut, origin)), A)

    def _with_others(self, own: Projection) -> list[Projection]:
        """Return the projections, and last that of the bound, the known and the kernel."""
        needed = self.nonnegative or self._kernel or self._known is not None
        return (
            [*self._projections, own] if needed and not self._simplex else self._projections
        )

    def is_feasible(self, A: Array) -> bool:
        nearest = [
            self._cut(None, A),
            *(c._checked_projection(A) for c in self.constraints),
        ]
        miss = max(np.linalg.norm(each - A) for each in nearest)
        return bool(miss <= _CONTRADICTION * np.linalg.norm(A))

    def _cut(self, origin: Array | None, A: Array) -> Array:
        if self._kernel is None:
            A = np.maximum(A, 0) if self.nonnegative else A
            return (
                A
                if self._known is None
                else np.where(np.isnan(self._known), A, self._known)
            )
        A = np.array(A, order="F")
        self._kernel.project((A if origin is None else origin).ravel("F"), A.ravel("F"))
        return A

    def updated(self, A: Array, equations: Equations) -> Array:
        """Return a better matrix, given the equations at this one."""
        if self.roots:
            floor = _LEAST_FRACTION * A
            return floor + equations.solved(A - floor, nonnegative=True)
        if not self._projections:
            return self._solved(A, equations)
        if self._simplex:
            return self.feasible(self._solved(A, equations.keeping_sums(A, self._frozen)))
        project = partial(onto_all, self._projections)
        return self.feasible(admm(A, equations, self._solved, project))

    def _solved(self, A: Array, equations: Equations) -> Array:
        if self._kernel is None:
            return equations.solved(A, self.nonnegative, self._frozen)
        values = np.array(A, order="F")
        self._kernel.improve(*equations.for_kernels(A), equations.gram, values.T)
        return values

    def reduced(self, A: Array, equations: Equations) -> Array:
        """Return the gradient with any penalty, and without what the constraints forbid."""
        slope = equations.slope
        if not self._projections and self._kernel:
            slope = np.array(slope, order="F")
            matrices, ridges, _ = equations.for_kernels(A)
            self._kernel.reduced(matrices, ridges, equations.gram, A.ravel("F"), slope.T)
            return slope
        if self.roots:  # whose entries only ever come near to zero
            return np.asarray(np.minimum(slope, A * equations.curvatures.mean(axis=0)))
        if not self._projections:
            slope = slope if self._frozen is None else slope * (1 - self._frozen)
            return np.where((A <= 0) & (slope > 0), 0, slope) if self.nonnegative else slope
        # A proximal gradient step, divided by its length.
        curvatures = equations.curvatures.max(axis=1)
        if not (curvatures > 0).any():
            return np.zeros(self.shape)
        curvature = np.median(
            curvatures[curvatures > 0]
        )  # as single rows may dwarf the rest
        plain = Equations.of_ridges(0 * A, np.full(self.shape[1], curvature))
        plain = replace(plain, gram=equations.gram)

        def proximal(target: Array) -> Array:
            if self._kernel is None:
                return self._cut(None, target)
            return self._solved(A, replace(plain, slope=curvature * (A - target)))

        end = onto_all(self._with_others(proximal), A - slope / curvature)
        reduced: Array = curvature * (A - end)
        return reduced
