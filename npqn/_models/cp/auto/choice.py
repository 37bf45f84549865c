"""The method "auto" for CP: TP L-BFGS, inside a subspace expansion where that pays."""

import math
from collections.abc import Collection

from npqn._models.cp.auto.expansion import Expansion
from npqn._models.cp.auto.matrix import is_nmf, nmf_method
from npqn._models.cp.auto.precision import in_mixed_precision
from npqn._models.cp.auto.revival import Reviving
from npqn._models.cp.problem import CPProblem
from npqn._solver.methods import BOUNDED_LBFGS, MONOTONE_LBFGS, Method
from npqn._solver.stopping import Limits
from npqn._tensor.costs import affordable, passes_are_cheap, projections_are_cheap
from npqn._tensor.gaps.core import shared_sizes

# The cost of an iteration in units of one entry of the data at one rank: that of the
# interpreter, and that of one unknown (mostly its share of the L-BFGS history).
_OVERHEAD, _PER_UNKNOWN = 150_000, 60
# A core that takes no more work than this is tiny.
_TINY = 100_000
# Restarting makes the inner solves this many times the work of one solve;
_SURPLUS = 2.5
# and this many, where the core is inexact.
_INEXACT_SURPLUS = 8
# Outer steps, for each unit of that work.
_OUTER_SHARE = 1 / 40


def shared_modes(problem: CPProblem, size: int) -> set[int]:
    """Those that share a pattern of gaps, if cutting them to a size pays."""
    gaps = problem.data.gaps
    # A core takes an empty slice for zeros, which such a factor could not follow.
    barred = [
        mode for mode in problem.constraints.bridged if gaps and gaps.empty[mode].size
    ]
    return set(
        shared_sizes(problem.data, {n: size for n in problem.modes if n not in barred})
    )


def _long_modes(shape: tuple[int, ...], rank: int) -> set[int]:
    """A mode that is left whole saves outer steps, and in a tiny core costs nothing."""
    long = sorted(
        (n for n, size in enumerate(shape) if size > 3 * rank), key=shape.__getitem__
    )
    work = rank * math.prod(min(size, 3 * rank) for size in shape)
    while len(long) > 1 and (work := work * shape[long[0]] // (3 * rank)) <= _TINY:
        del long[0]
    return set(long)


def projected_modes(problem: CPProblem) -> Collection[int]:
    """Those for which it pays: none, the long unconstrained ones, or all long ones."""
    tensor, rank = problem.data.tensor, problem.rank
    if not projections_are_cheap(tensor):
        return ()
    if shared := shared_modes(problem, 3 * rank):
        return shared

    long = _long_modes(tensor.shape, rank)
    free = long.intersection(problem.constraints.unconstrained(len(tensor.shape)))

    def iteration(modes: set[int]) -> float:
        core = [3 * rank if n in modes else size for n, size in enumerate(tensor.shape)]
        rows = sum(core[n] if n in free else size for n, size in enumerate(tensor.shape))
        return _OVERHEAD + max(rank, 4) * math.prod(core) + _PER_UNKNOWN * rank * rows

    def cost(modes: set[int]) -> float:
        if not modes:
            return iteration(modes)
        surplus = _INEXACT_SURPLUS if modes - free or problem.data.gaps else _SURPLUS
        return surplus * (iteration(modes) + _OUTER_SHARE * iteration(set()))

    if passes_are_cheap(tensor) and iteration(set()) < _SURPLUS * _OVERHEAD:
        return ()  # as even an empty core would cost more
    choices = [
        modes
        for modes in (free, long)
        if modes and affordable(tensor, dict.fromkeys(modes, 3 * rank))
    ]
    if passes_are_cheap(tensor):  # otherwise expansion always pays, as it saves them
        choices.append(set())
    return min(choices, key=cost, default=set())


def direct(problem: CPProblem) -> Method:
    """Return L-BFGS on the problem itself."""
    method = BOUNDED_LBFGS if problem.space.bounded else MONOTONE_LBFGS
    return in_mixed_precision(method, problem)


def automatic(problem: CPProblem, limits: Limits) -> Method:
    method = direct(problem)
    if modes := projected_modes(problem):
        free = set(problem.constraints.unconstrained(len(problem.modes))) & {*modes}
        data = problem.data
        slabs = None if data.gaps else data.tensor.slabs(free, problem.rank)
        method = Expansion(modes, limits, slabs)
    elif is_nmf(problem):
        method = nmf_method()
    return Reviving(method) if problem.constraints.shrinks else method
