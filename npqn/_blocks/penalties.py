"""Penalties on a CP model, as terms."""

from collections.abc import Sequence

import numpy as np

from npqn._blocks.block import Block
from npqn._blocks.equations import Equations
from npqn._blocks.terms import Evaluation, Term
from npqn._core.arrays import Array


class Ridge(Term):
    """Half the squared norm of each column of one block, times that column's ridge."""

    def __init__(self, block: int, ridges: Array) -> None:
        self.uses, self._ridges = (block,), ridges

    def at(self, matrices: Sequence[Array]) -> Evaluation:
        (A,) = matrices
        return _Ridges(0.5 * float(np.vdot(A * self._ridges, A)), matrices, [self._ridges])


class Penalties(Term):
    """Those of the blocks' constraints, which depend on the weights of the components.

    A block meets its own penalty in its update. To the others that penalty lies below a
    ridge, which touches it at the present point.

    `ridge` is on the factors as they would be with each weight shared equally. That is for
    models in which some columns may not be rescaled.
    """

    def __init__(self, uses: Sequence[int], blocks: Sequence[Block], ridge: float) -> None:
        self.uses, self._blocks, self._ridge = tuple(uses), blocks, ridge

    def at(self, matrices: Sequence[Array]) -> Evaluation:
        order = len(matrices)
        lengths = np.array([np.linalg.norm(A, axis=0) for A in matrices])
        weights, lengths = lengths.prod(axis=0), np.where(lengths > 0, lengths, np.inf)
        shared = self._ridge * weights ** (2 / order)
        # For each block: the derivative of its penalty by the weights, times the weights.
        value, slopes = 0.5 * order * shared.sum(), np.zeros(lengths.shape)
        for n, (block, A) in enumerate(zip(self._blocks, matrices, strict=True)):
            for each in block.constraints:
                penalty = each._penalty(A / lengths[n], weights, block.level)
                value += np.sum(penalty)
                slopes[n] += each._degree * penalty
        ridges = (shared + slopes.sum(axis=0) - slopes) / lengths**2
        return _Ridges(float(value), matrices, list(np.maximum(ridges, 0)))


class _Ridges(Evaluation):
    def __init__(
        self, value: float, matrices: Sequence[Array], ridges: list[Array]
    ) -> None:
        self.value, self._matrices, self._ridges = value, matrices, ridges

    def equations(self, place: int) -> Equations:
        return Equations.of_ridges(self._matrices[place], self._ridges[place])
