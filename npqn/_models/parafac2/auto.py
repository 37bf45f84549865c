"""What "auto" decides for PARAFAC2: its starts, and where compression pays."""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from npqn._core.arrays import Array
from npqn._core.context import current
from npqn._fitting.race import race
from npqn._fitting.reduction import Coordinates, Reduction
from npqn._models.cp.auto.expansion import Expansion
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.starts import scaled_to_data, workable
from npqn._models.parafac2.problem import Parafac2Problem
from npqn._models.parafac2.slices import Slices
from npqn._solver.loop import solve
from npqn._solver.methods import MONOTONE_LBFGS, Method
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn.kernels._tall import completed

# Starts race on so many singular vectors for each component, just far enough to tell one
# minimum from another.
_WIDTH, _STARTS, _ROUGH = 3, 6, Limits(1e-4, 200)
# A start needs no second if it misses a bound by at most so many times what noise explains.
_DOUBTLESS = 3
# The cost of an evaluation in units of one entry at one rank: that of the interpreter, and
# that of a slice's rotations for each squared rank. Expansion pays beyond a few times it.
_OVERHEAD, _PER_SLICE, _SURPLUS = 300_000, 600, 2


def expands(slices: Slices, rank: int) -> bool:
    width = slices.matrix.shape[1]
    fixed = _OVERHEAD + _PER_SLICE * slices.count * rank**2
    return width > 2 * _WIDTH * rank and slices.matrix.size * rank > _SURPLUS * fixed


def _projection(full: Parafac2Problem, basis: Array) -> Reduction[Parafac2Problem]:
    """Return the problem on the slices times a basis. A free C is held in that basis."""
    slices = full.slices.projected(basis, full.rank)
    if 2 not in full.constraints.unconstrained(3):
        return Reduction(full, full.on(slices), {}, exact=False)
    assert slices.basis is not None
    problem = full.on(dataclasses.replace(slices, basis=None))
    return Reduction(full, problem, {2: Coordinates.in_basis(slices.basis)})


def expansion(problem: Parafac2Problem, limits: Limits) -> Method:
    """Return CP's subspace expansion, in the mode of the slices' columns."""
    return Expansion({2}, limits, project=lambda _, bases: _projection(problem, bases[2]))


class Starts:
    """Each has equal weights and orthogonal profiles.

    With columns that are the leading singular vectors, turned at random, that missed the
    best minimum far less often than random factors did.
    """

    def __init__(self, problem: Parafac2Problem) -> None:
        self._problem = problem
        slices, rank = problem.slices, problem.rank
        width = slices.matrix.shape[1]
        count = min(_WIDTH * rank, width)
        self._squares, vectors = slices.spectrum(count)
        basis = completed(vectors(count), count)
        self._leading = basis[:, :rank] @ np.eye(min(rank, width), rank)
        if slices.basis is not None:
            self._leading = slices.basis @ self._leading
        self._basis = basis

    def _with(self, columns: Array) -> Array:
        problem = self._problem
        if 2 in problem.constraints.nonnegative:
            columns = np.abs(columns)
        weights = np.ones(problem.layout.shapes[0])
        return scaled_to_data(problem, [weights, np.eye(problem.rank), columns])

    def turned(self) -> Iterator[Array]:
        rank = self._problem.rank
        while True:
            turn = np.linalg.qr(current().rng.standard_normal((rank, rank)))[0]
            yield self._with(self._leading @ turn)

    def svd(self) -> Array:
        complete = self._leading.any(axis=0).all()
        return self._with(self._leading) if complete else next(self.turned())

    def relaxed(self, x: Array) -> Array:
        """Return the better of two rough fits: from a start, and from it with C first free.

        A bound on C that is met early on can hold two components together for good.
        """
        problem, held = self._problem, self._problem.constraints
        if 2 not in held.nonnegative:
            return x
        small = _projection(problem, self._basis)
        free = Constraints(tuple(set(held.nonnegative) - {2}))
        loose = Parafac2Problem(small.problem.slices, problem.rank, free)
        end = solve(Point(loose, x), MONOTONE_LBFGS, _ROUGH).point.x
        other = workable(problem, scaled_to_data(problem, loose.layout.unpack(end)))
        return race(small.problem, [x, other], _ROUGH)[0]

    def raced(self) -> Iterator[Array]:
        """The winner of a race on a compression; then single starts, begun there."""
        small = _projection(self._problem, self._basis)
        turned = map(small.from_full, self.turned())
        first = small.from_full(self.svd())
        entrants = itertools.chain([first], itertools.islice(turned, _STARTS - 1))
        with current().progress.phase("choosing a start"):
            winner = race(small.problem, entrants, _ROUGH, self._beyond_doubt())[0]
        yield small.to_full(winner)
        for start in turned:
            yield small.to_full(race(small.problem, [start], _ROUGH)[0])

    def _beyond_doubt(self) -> float:
        """No model fits better than the leading singular vectors do.

        The true one is worse only by the noise in each slice's angles between its profiles.
        """
        slices, rank = self._problem.slices, self._problem.rank
        least = slices.squared_norm - self._squares[:rank].sum()
        variance = least / (len(slices.matrix) * slices.columns)
        return (
            float(least + _DOUBTLESS * variance * slices.count * rank * (rank - 1) / 2) / 2
        )
