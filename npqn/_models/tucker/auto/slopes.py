"""A Tucker core and the slopes of half its squared norm, for bases that lie in a vector.

A mode that is *eliminated* is no part of the vector: it has its best basis everywhere.
"""

from collections.abc import Mapping
from typing import Protocol

from npqn._core.arrays import Array, Layout
from npqn._models.tucker.problem import TuckerProblem
from npqn._tensor.algebra.compress import best_basis, without
from npqn._tensor.protocol import InMemory


class Bases:
    """The layout of that vector."""

    def __init__(
        self, problem: TuckerProblem, start: Mapping[int, Array], eliminated: int | None
    ) -> None:
        self.problem, self.eliminated, self._start = problem, eliminated, start
        self.ranks = {n: start[n].shape[1] for n in start if n != eliminated}
        self.layout = Layout((start[mode].shape for mode in self.ranks), "F")

    def pack(self, matrices: Mapping[int, Array]) -> Array:
        return self.layout.pack([matrices[mode] for mode in self.ranks])

    def unpack(self, vector: Array) -> dict[int, Array]:
        return dict(zip(self.ranks, self.layout.unpack(vector), strict=True))

    def completed(self, vector: Array) -> dict[int, Array]:
        """With the eliminated one."""
        bases, mode = dict(self._start) | self.unpack(vector), self.eliminated
        if mode is not None:
            projected = self.problem.data.tensor.project(without(bases, mode))
            bases[mode] = best_basis(projected, mode, bases[mode])
        return bases


class Slopes(Protocol):
    def __call__(self, vector: Array) -> tuple[InMemory, Array]:
        """The core may be multiplied by the eliminated basis."""


def slopes_for(bases: Bases) -> Slopes:
    problem, eliminated = bases.problem, bases.eliminated
    tensor = problem.data.tensor.in_memory

    def by_projections(vector: Array) -> tuple[InMemory, Array]:
        projections = problem.data.tensor.projections(bases.completed(vector))
        core = problem.core(projections, 0)
        return core, bases.pack({n: projections.slope(n, core) for n in bases.ranks})

    if tensor is None:
        return by_projections
    chain = tensor.chain(bases.ranks)

    def by_chain(vector: Array) -> tuple[InMemory, Array]:
        core = chain.forward(vector)
        if eliminated is not None:
            core = core.truncated(eliminated, problem.sizes.solved[eliminated])
        return core, chain.backward(vector, core)

    return by_chain
