"""The normal equations of one block."""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from npqn._core.arrays import EPSILON, Array
from npqn.kernels._runtime import chosen_isa
from npqn.kernels._serial import solve_rows

# A row's sum is held so many times as firmly as any of its entries.
_STIFFNESS = 1e3


@dataclass(frozen=True)
class Equations:
    """A quadratic model of the objective around a block's present value.

    Moving row i by d adds ``slope[i] @ d + d @ (normals[i] + diag(ridges)) @ d / 2``.
    """

    slope: Array
    #: A matrix for each row, or one that all rows share.
    normals: Array
    ridges: Array
    #: The entrywise product of the other blocks' Gram matrices. Penalties scale with it.
    gram: Array

    @classmethod
    def of_ridges(cls, A: Array, ridges: Array) -> Self:
        """Return those of half the columns' squared norms, each times its ridge."""
        nothing = np.zeros((1, len(ridges), len(ridges)))
        return cls(A * ridges, nothing, ridges, nothing[0])

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.slope + other.slope,
            self.normals + other.normals,
            self.ridges + other.ridges,
            self.gram + other.gram,
        )

    @property
    def curvatures(self) -> Array:
        """That of each entry by itself; one row, if all rows share it."""
        return np.diagonal(self.normals, axis1=1, axis2=2) + self.ridges

    def times(self, A: Array) -> Array:
        """Multiply each row by its matrix."""
        return rows_times(self.normals, A) + A * self.ridges

    def damped(self, amount: float) -> Self:
        """Return equations with a shorter step: Marquardt's multiple of the diagonal."""
        added = amount * self.curvatures[:, :, None] * np.eye(len(self.ridges))
        return replace(self, normals=self.normals + added)

    def solved(self, A: Array, nonnegative: bool, frozen: Array | None = None) -> Array:
        """Return the minimum, from the present value. Entries with `frozen` 1 stay."""
        if frozen is None:
            values = np.array(A, order="F")
            solve_rows(*self.for_kernels(A), values.T, nonnegative, chosen_isa())
            return values
        free = 1 - frozen
        normals = self.normals * free[:, :, None] * free[:, None]
        rest = replace(self, slope=self.slope * free, normals=normals)
        return rest.solved(A * free, nonnegative) + A * frozen

    def keeping_sums(self, A: Array, frozen: Array | None) -> Self:
        """Return equations whose minimum hardly changes any row's sum.

        They are an augmented Lagrangian, with the multipliers that the positive entries
        show. So a row that is already the best does not move at all.
        """
        shares = A if frozen is None else A * (1 - frozen)
        multipliers = np.vecdot(shares, self.slope) / np.maximum(
            shares.sum(axis=1), EPSILON
        )
        normals = self.normals + _STIFFNESS * self.curvatures.max(axis=1)[:, None, None]
        return replace(self, slope=self.slope - multipliers[:, None], normals=normals)

    def for_kernels(self, A: Array) -> tuple[Array, Array, Array]:
        """Return the packed matrices, the ridges and the right-hand sides, by columns."""
        targets = np.ascontiguousarray((self.times(A) - self.slope).T)
        return self._packed, self.ridges, targets

    @functools.cached_property
    def _packed(self) -> Array:
        later, earlier = _triangle(len(self.ridges))
        return np.ascontiguousarray(self.normals[:, later, earlier].T)


def rows_times(matrices: Array, A: Array) -> Array:
    """Multiply each row by its own symmetric matrix, or all by the only one."""
    product: Array = (
        A @ matrices[0] if len(matrices) == 1 else np.einsum("irs,is->ir", matrices, A)
    )
    return product


_triangle = functools.cache(np.tril_indices)
