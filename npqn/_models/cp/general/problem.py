"""A CP model as blocks, and its objective as terms."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from npqn._blocks.any_loss import AnyLoss
from npqn._blocks.block import Block
from npqn._blocks.entries import DenseEntries, Entries, ListedEntries
from npqn._blocks.penalties import Penalties, Ridge
from npqn._blocks.problem import BlockProblem, State
from npqn._blocks.terms import Squares, Term, Weighted
from npqn._core.arrays import Array, is_matrix
from npqn._fitting.divergence import RUNAWAY_IN_GAPS, RUNAWAY_PAIR, Watch
from npqn._fitting.inputs import Input
from npqn._fitting.overshoot import lies_in_gaps
from npqn._fitting.problem import ComponentProblem
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.degeneracy import SUSPECT, worst_pair
from npqn._models.cp.losses.observations import dense, refuse
from npqn._models.cp.model import normalized
from npqn._solver.problem import Point
from npqn._tensor.algebra.models import cp_squared_norm
from npqn._tensor.data import Data
from npqn._tensor.gaps.listed import ListedGaps
from npqn.constraints import Known, Nonnegative
from npqn.losses._base import Loss


def misfit_term(X: Input, data: Data, rank: int, loss: Loss) -> Squares | AnyLoss:
    modes = range(len(X.shape))
    if loss._least_squares:
        return Squares(data, modes, rank)
    if data.scale != 1:
        raise ValueError(
            f"with these options, loss={loss._name!r} needs X's norm to lie between 1e-50 "
            "and 1e50: multiply X by a constant"
        )
    entries: Entries
    if isinstance(data.gaps, ListedGaps):
        entries = ListedEntries(data.gaps)
    else:
        tensor, weights = dense(X, data, loss)
        entries = DenseEntries(np.asarray(tensor.values), weights)
    for first in np.flatnonzero(loss._refuses(entries.values))[:1]:
        refuse(
            loss,
            [index[first] for index in entries.places()],
            entries.values[first],
            X.preparation,
        )
    return AnyLoss(entries, modes, loss)


def blocks_of(
    constraints: Constraints, data: Data, rank: int, positive: bool
) -> list[Block]:
    """Return one for each mode. In a fixed one, every entry is known."""
    blocks = []
    for mode, size in enumerate(data.tensor.shape):
        own = constraints.of_mode(mode)
        if mode in constraints.fixed:
            own = [Known(constraints.fixed[mode])]
        level = constraints.levels.get(mode, 0) / data.scale
        blocks.append(Block((size, rank), own, level, positive))
    return blocks


class GeneralProblem(BlockProblem, ComponentProblem[State]):
    """There is a block for each mode.

    A component's weight is shared by those of its columns that may be rescaled. If it has
    none, the weight is an unknown of its own, in one more block.
    """

    def __init__(
        self,
        data: Data,
        misfit: Squares | AnyLoss,
        blocks: Sequence[Block],
        sweep: str = "forward",
        ridge: float = 0.0,
        ridges: Ridge | None = None,
    ) -> None:
        """`ridge` is a fit's. New rows have `ridges` in its place, and no free weights."""
        self.misfit, self.order, self.rank = misfit, len(blocks), blocks[0].shape[1]
        #: For each mode, the columns that may not be rescaled.
        self.kept = np.array([block.kept_scales for block in blocks])
        self._shrinking = bool(ridge) or any(
            c._shrinks for b in blocks for c in b.constraints
        )
        modes, terms = range(self.order), list[Term]([misfit, *filter(None, [ridges])])
        # Where no column is kept, rescaling shares each weight equally by itself.
        shared = ridge if self.kept.any() else 0
        if shared or any(each._degree for block in blocks for each in block.constraints):
            terms.append(Penalties(modes, blocks, shared))
        if (loose := self.kept.all(axis=0)).any() and ridges is None:
            weights = Known(np.where(loose, np.nan, 1)[None])
            blocks = [*blocks, Block((1, self.rank), [weights, Nonnegative()])]
            terms = [Weighted(term, self.order) for term in terms]
        if ridge and not shared:
            terms += [Ridge(mode, np.full(self.rank, ridge)) for mode in modes]
        turns = [*modes, *(modes[-2::-1] if sweep == "symmetric" else ())]
        BlockProblem.__init__(
            self, blocks, terms, turns + list(range(self.order, len(blocks)))
        )
        ComponentProblem.__init__(self, data, modes, self.layout, sweep)
        self.gradient_scale = data.scale ** (1 - 1 / self.order) * data.scale

    def pack_model(self, weights: Array, factors: Sequence[Array]) -> Array:
        """Return the point of a model, whose weights are not negative."""
        free = np.sum(~self.kept, axis=0)
        share = weights ** (1 / np.maximum(free, 1))
        matrices = [
            a * np.where(own, 1, share) for a, own in zip(factors, self.kept, strict=True)
        ]
        matrices.append(np.where(free, 1, weights)[None])
        return self.point_of(matrices[: len(self.blocks)])

    def components(self, x: Array) -> tuple[Array, list[Array]]:
        """Return the weights and the factors, whose columns are kept or of unit norm."""
        matrices = self.matrices(x)
        weights = matrices.pop()[0] if len(matrices) > self.order else np.ones(self.rank)
        for mode, (block, kept) in enumerate(zip(self.blocks, self.kept, strict=False)):
            lengths, (unit,) = normalized([matrices[mode]])
            weights = weights * np.where(kept, 1, lengths)
            matrices[mode] = np.where(kept, matrices[mode], unit)
            if not lengths.all():  # such a column is arbitrary, but must be allowed
                matrices[mode] = block.feasible(matrices[mode])
        return weights, matrices

    def factors(self, x: Array) -> list[Array]:
        """Return factors whose product is the model."""
        matrices = self.matrices(x)
        if len(matrices) > self.order:
            matrices[-1] = matrices[-2] * matrices.pop()
        return matrices

    def unpack(self, x: Array) -> dict[int, Array]:
        return dict(enumerate(self.factors(x)))

    def rescaled(self, matrices: list[Array]) -> list[Array]:
        """Give each component's columns equal norms, but for those that are kept."""
        lengths = np.array([np.linalg.norm(a, axis=0) for a in matrices[: self.order]])
        free = ~self.kept & lengths.all(axis=0)
        logs = np.log(np.where(free, lengths, 1))
        scales = np.exp((logs.sum(axis=0) / np.maximum(free.sum(axis=0), 1) - logs) * free)
        if self._shrinking:  # a component that has lost one column loses all
            scales *= self.kept | lengths.all(axis=0)
        return [*map(np.multiply, matrices, scales), *matrices[self.order :]]

    def present(self, x: Array) -> list[Array]:
        return [factor * self.data.scale ** (1 / self.order) for factor in self.factors(x)]

    def penalty(self, point: Point[State]) -> float:
        if len(self.terms) == 1:
            return 0.0
        even = self.evaluate(self.point_of(self.rescaled(point.work.matrices)))[1]
        return sum(each.value for each in even.evaluations[1:])

    def loss(self, point: Point[State], relative_error: float) -> float:
        if isinstance(self.misfit, Squares):
            return super().loss(point, relative_error)
        self.misfit.check(self.factors(point.x))
        return point.work.evaluations[0].value

    def misfit_scale(self, point: Point[State]) -> float:
        return point.work.evaluations[0].sizes[1]

    def exact_squared_residual(self, point: Point[State]) -> float:
        return self.misfit.squared_residual(self.factors(point.x))

    def relative_error(self, point: Point[State]) -> float:
        return math.sqrt(self.exact_squared_residual(point) / (self.squared_norm or np.inf))

    def lies_in_gaps(self, point: Point[State]) -> bool:
        comparable = isinstance(self.misfit, Squares) or self.misfit.loss._is_mean
        return comparable and lies_in_gaps(
            self.data, cp_squared_norm(self.factors(point.x))
        )

    def divergence_watch(self) -> Callable[[Point[State]], bool]:
        if self._shrinking:  # with which there is always a best model
            return super().divergence_watch()
        in_pairs = Watch(self.squared_norm, RUNAWAY_PAIR)
        in_gaps = Watch(self.squared_norm, RUNAWAY_IN_GAPS)
        can_cancel = not is_matrix(self.data.tensor.shape) and not all(
            block.nonnegative for block in self.blocks
        )

        def diverges(point: Point[State]) -> bool:
            factors = self.factors(point.x)
            if can_cancel:
                suspect, weights = worst_pair(factors)[0] < SUSPECT, normalized(factors)[0]
                if in_pairs.diverges(suspect, float(weights @ weights), point.objective):
                    return True
            return bool(self.data.gaps) and in_gaps.diverges(
                self.lies_in_gaps(point), cp_squared_norm(factors), point.objective
            )

        return diverges
