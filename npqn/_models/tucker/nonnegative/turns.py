"""A step along the valley in which the sweep crawls.

Turning a factor by I + E, and the core back, leaves the model as it is, and matters only
through the entries that it moves to or from their bounds. Each entry is taken for a spring
that is slack above zero, and is compressed by its gradient at zero. The E that leaves the
least energy in them is a small convex problem, for Newton's method.
"""

import functools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from npqn._core.arrays import Array, Layout
from npqn._fitting.open_entries import inverse_diagonals
from npqn._models.tucker.nonnegative.blocks import along, normal_matrix, times

# Many turns meet no spring at all. This share of a column's stiffness holds them.
_DAMPING = 1e-6
_NEWTON_STEPS, _LENGTHS = 10, [3.0**-k for k in range(9)]
# The springs are a local model: no column takes up more than this of the others.
_LARGEST_TURN = 0.3
#: The fractions of a turn that are tried.
_TRIALS = 1, 0.25
# A step of Newton's method may take so many multiplications.
_MOST_WORK = 10**9


class Solved(NamedTuple):
    """A model whose blocks have just been solved for, and the gradient that each left."""

    core: Array
    factors: dict[int, Array]
    grams: dict[int, Array]
    of_core: Array
    of_factors: dict[int, Array]
    #: Less half the data's squared norm.
    objective: float


def turning_work(ranks: Iterable[int], core_size: int) -> int:
    """Return about how many multiplications a step of Newton's method takes."""
    unknowns = sum(rank**2 for rank in ranks)
    return unknowns**2 * (core_size + unknowns)


def turned(model: Solved) -> Iterator[tuple[Array, dict[int, Array]]]:
    """Cores and factors to try, the boldest first."""
    work = turning_work(map(len, model.grams.values()), model.core.size)
    if work > _MOST_WORK or not model.core.any():
        return
    springs = _Springs(model)
    turns = springs.relaxed()
    largest = max(np.abs(turn).sum(axis=0).max() for turn in turns.values())
    for trial in _TRIALS if 0 < largest < np.inf else ():
        length = trial * min(1, _LARGEST_TURN / largest)
        yield springs.model({mode: length * turn for mode, turn in turns.items()})


def _stiffness(normal: Array) -> Array:
    """The geometric mean of an entry's with the others held, and with them free."""
    held = np.maximum(normal.diagonal(), 1e-30 * normal.max())
    free = 1 / inverse_diagonals((normal / np.sqrt(np.outer(held, held)))[None])[0]
    stiffness: Array = held * np.sqrt(free)
    return stiffness


def _positions(values: Array, gradient: Array, stiffness: Array) -> Array:
    return np.where(values > 0, values, -np.maximum(gradient, 0) / stiffness)


class _Springs:
    """A vector of unknowns holds each mode's transposed E."""

    def __init__(self, model: Solved) -> None:
        core, self._factors, grams, *_ = self._model = model
        self._layout = Layout(gram.shape for gram in grams.values())
        self._stiffness = {n: _stiffness(normal_matrix(core, grams, n)) for n in grams}
        self._rest = {
            mode: _positions(factor, model.of_factors[mode], self._stiffness[mode])
            for mode, factor in self._factors.items()
        }
        of_modes = (along(_stiffness(gram), n, core.ndim) for n, gram in grams.items())
        stiffness = functools.reduce(np.multiply, of_modes, np.ones(core.shape))
        self._core_rest = _positions(core, model.of_core, stiffness).ravel()
        self._core_stiffness = stiffness.ravel()
        self._core_moves = np.vstack([_moves(core, mode) for mode in grams])
        self._damping = _DAMPING * np.concatenate(
            [each.repeat(len(each)) for each in self._stiffness.values()]
        )

    def _turns(self, x: Array) -> dict[int, Array]:
        return {n: a.T for n, a in zip(self._factors, self._layout.unpack(x), strict=True)}

    def _strain(self, x: Array) -> tuple[float, Array, list[Array]]:
        """Twice the energy, and how far the core's and the factors' springs are pushed."""
        core = np.minimum(self._core_rest + x @ self._core_moves, 0)
        energy, factors = self._damping @ x**2 + self._core_stiffness @ core**2, []
        for mode, turn in self._turns(x).items():
            factors.append(np.minimum(self._rest[mode] + self._factors[mode] @ turn, 0))
            energy += self._stiffness[mode] @ np.vecdot(factors[-1].T, factors[-1].T)
        return float(energy), core, factors

    def _newton(self, x: Array, core: Array, factors: list[Array]) -> Array:
        moves = self._core_moves[:, core < 0]
        hessian = moves * self._core_stiffness[core < 0] @ moves.T + np.diag(self._damping)
        gradient = self._core_moves @ (self._core_stiffness * core) + self._damping * x
        for span, mode, pushed in zip(
            self._layout.spans, self._factors, factors, strict=True
        ):
            factor, stiffness = self._factors[mode], self._stiffness[mode]
            gradient[span] += ((pushed * stiffness).T @ factor).ravel()
            for column, top in enumerate(range(span.start, span.stop, len(stiffness))):
                rows, own = factor[pushed[:, column] < 0], slice(top, top + len(stiffness))
                hessian[own, own] += stiffness[column] * (rows.T @ rows)
        scales = hessian.diagonal() ** -0.5
        step: Array = -scales * np.linalg.solve(
            hessian * np.outer(scales, scales), scales * gradient
        )
        return step

    def relaxed(self) -> dict[int, Array]:
        x: Array = np.zeros(self._layout.size)
        strain = self._strain(x)
        for _ in range(_NEWTON_STEPS):
            step, pushed = self._newton(x, *strain[1:]), _count(*strain[1:])
            for length in _LENGTHS:
                if (trial := self._strain(x + length * step))[0] <= strain[0]:
                    x, strain = x + length * step, trial
                    break
            if length in (1, _LENGTHS[-1]) and _count(*strain[1:]) == pushed:
                break
        return self._turns(x)

    def model(self, turns: Mapping[int, Array]) -> tuple[Array, dict[int, Array]]:
        core = self._model.core
        back: dict[int, Any] = {
            n: np.linalg.inv(np.eye(len(turn)) + turn) for n, turn in turns.items()
        }
        moved = self._core_rest.reshape(core.shape) + (times(core, back) - core)
        return np.maximum(moved, 0), {
            mode: np.maximum(self._rest[mode] + self._factors[mode] @ turn, 0)
            for mode, turn in turns.items()
        }


def _count(core: Array, factors: list[Array]) -> list[int]:
    return [int(np.count_nonzero(each)) for each in (core, *factors)]


def _moves(core: Array, mode: int) -> Array:
    """As column r gains column s, slice s loses slice r. It has a row for each r and s."""
    rank = core.shape[mode]
    slices = core.reshape(math.prod(core.shape[:mode]), rank, -1).swapaxes(0, 1)
    moves = -slices[:, None, :, None] * np.eye(rank)[:, None, :, None]
    return moves.reshape(rank * rank, -1)
