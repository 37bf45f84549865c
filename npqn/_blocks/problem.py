"""A sum of terms as a problem for the solver. Its sweep is alternating least squares."""

import functools
import math
import operator
from collections.abc import Sequence

import numpy as np

from npqn._blocks.block import Block
from npqn._blocks.equations import Equations
from npqn._blocks.terms import Evaluation, Term
from npqn._core.arrays import EPSILON, Array, Layout
from npqn._solver.bounds import Bounded
from npqn._solver.problem import Point, Problem
from npqn._solver.space import Space

# An update must bring this share of the decrease that its equations promise. That can be
# told while the promise is so many times the rounding. If not, it is tried with dampings.
_ENOUGH, _TELLING = 0.1, 100
_DAMPINGS = 0, 1, 8, 64, 1e3, 1e5
# An exact fit has no residual to measure the gradient against.
_LEAST_RESIDUAL = 1e-12


class State:
    """The values of the blocks, and each term there."""

    def __init__(
        self, terms: Sequence[Term], matrices: list[Array], evaluations: list[Evaluation]
    ) -> None:
        self._terms, self.matrices, self.evaluations = terms, matrices, evaluations
        self.objective = sum(each.value for each in evaluations)
        self._equations: dict[int, Equations] = {}

    def equations(self, block: int) -> Equations:
        """Return the sum of a block's equations, over every use that a term makes of it."""
        if block not in self._equations:
            pairs = zip(self._terms, self.evaluations, strict=True)
            parts = (
                evaluation.equations(place)
                for term, evaluation in pairs
                for place, used in enumerate(term.uses)
                if used == block
            )
            self._equations[block] = functools.reduce(operator.add, parts)
        return self._equations[block]

    def replaced(self, block: int, A: Array) -> "State":
        """Return the state with another value of one block."""
        matrices = [A if n == block else old for n, old in enumerate(self.matrices)]
        evaluations = [
            term.at([matrices[n] for n in term.uses]) if block in term.uses else old
            for term, old in zip(self._terms, self.evaluations, strict=True)
        ]
        return State(self._terms, matrices, evaluations)

    @functools.cached_property
    def rounding(self) -> float:
        return 8 * EPSILON * sum(each.magnitude for each in self.evaluations)


class BlockProblem(Problem[State]):
    broyden_scaling = "unit"

    def __init__(
        self, blocks: Sequence[Block], terms: Sequence[Term], turns: Sequence[int]
    ) -> None:
        """A sweep updates the blocks in these `turns`."""
        self.blocks, self.terms = blocks, terms
        self.turns = [n for n in turns if not blocks[n].constant]
        self.layout = Layout((block.shape for block in blocks), "F")
        self.space = _Feasible(self) if any(b.bounded for b in blocks) else Space()
        self._dampings = [0.0] * len(blocks)
        self._last: tuple[State | None, list[Array]] = None, []

    def matrices(self, x: Array) -> list[Array]:
        return list(map(Block.matrix, self.blocks, self.layout.unpack(x)))

    def point_of(self, matrices: Sequence[Array]) -> Array:
        return self.layout.pack(list(map(Block.unknowns, self.blocks, matrices)))

    def evaluate(self, x: Array) -> tuple[float, State]:
        matrices = self.matrices(x)
        evaluations = [term.at([matrices[n] for n in term.uses]) for term in self.terms]
        state = State(self.terms, matrices, evaluations)
        return state.objective, state

    def sweep(self, point: Point[State]) -> Array:
        state = point.work
        for n in self.turns:
            state = self._improved(state, n, point.work.rounding)
        matrices, old = self.rescaled(state.matrices), self.layout.unpack(point.x)
        return self.layout.pack(list(map(Block.unknowns, self.blocks, matrices, old)))

    def _improved(self, state: State, n: int, rounding: float) -> State:
        """Update one block. Where its equations promise too much, take a shorter step."""
        A, equations = state.matrices[n], state.equations(n)
        for damping in _DAMPINGS:
            own = equations.damped(damping) if damping else equations
            better = self.blocks[n].updated(A, own)
            bend = 0.5 * np.vdot(better - A, own.times(better - A))
            promise = np.clip(-np.vdot(better - A, own.slope) - bend, 0, bend)
            if promise < _TELLING * rounding and damping < self._dampings[n]:
                continue  # the objective can no longer tell, so the last lesson holds
            trial = state.replaced(n, better)
            if state.objective - trial.objective >= _ENOUGH * promise - rounding:
                self._dampings[n] = (
                    damping if promise >= _TELLING * rounding else self._dampings[n]
                )
                return trial
        return state

    def rescaled(self, matrices: list[Array]) -> list[Array]:
        """Return the same model, with whatever scaling a sweep should end in."""
        return matrices

    def _reduced(self, state: State) -> list[Array]:
        """Return each block's gradient, without what its constraints forbid."""
        if self._last[0] is not state:
            gradients = [
                block.reduced(A, state.equations(n)) if n in self.turns else 0 * A
                for n, (block, A) in enumerate(
                    zip(self.blocks, state.matrices, strict=True)
                )
            ]
            self._last = state, gradients
        return self._last[1]

    def gradient(self, point: Point[State]) -> Array:
        gradient = self.layout.pack(self._reduced(point.work))
        for n in self.turns:
            if self.blocks[n].roots:
                slope, roots = point.work.equations(n).slope, self.layout.view(point.x, n)
                self.layout.view(gradient, n)[...] = 2 * roots * slope
        return gradient

    def present(self, x: Array) -> list[Array]:
        return self.matrices(x.copy())

    def stationarity(self, point: Point[State]) -> float:
        """Return about the cosine between the residual and the changes of any one block."""
        state = point.work
        slope = max(
            np.sum(np.vecdot(G.T, G.T) * np.vecdot(A.T, A.T))
            for G, A in zip(self._reduced(state), state.matrices, strict=True)
        )
        model, residual = np.sum([each.sizes for each in state.evaluations], axis=0)
        residual = max(residual, _LEAST_RESIDUAL * model)
        return math.sqrt(slope / model / residual) if slope and model > 0 else 0.0

    def rounding(self, point: Point[State]) -> float:
        return point.work.rounding


class _Feasible(Bounded):
    """Each step ends at the nearest point that the constraints allow."""

    def __init__(self, problem: BlockProblem) -> None:
        self._blocks, self._layout = problem.blocks, problem.layout
        lower = [0 if b.bounded and b.nonnegative else -np.inf for b in problem.blocks]
        super().__init__(np.repeat(lower, [math.prod(b.shape) for b in problem.blocks]))

    def clipped(self, origin: Array, target: Array) -> Array:
        if not np.isfinite(target).all():
            return target  # which the line search rejects
        parts = zip(*map(self._layout.unpack, (target, origin)), self._blocks, strict=True)
        return self._layout.pack(
            [block.feasible(A, old) if block.bounded else A for A, old, block in parts]
        )
