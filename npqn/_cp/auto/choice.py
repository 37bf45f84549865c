"""The method "auto" for CP: TP L-BFGS, inside a subspace expansion where that pays."""

import math
from collections.abc import Collection

from npqn._cp.auto.expansion import Expansion
from npqn._cp.auto.revival import Reviving
from npqn._cp.problem import CPProblem
from npqn._solver.methods import MONOTONE_LBFGS, Method
from npqn._solver.stopping import Limits
from npqn._tensor.algebra.compress import affordable

# The cost of an iteration in units of one entry of the data at one rank: that of the
# interpreter, and that of one unknown (mostly its share of the L-BFGS history).
_OVERHEAD, _PER_UNKNOWN = 150_000, 60
# Restarting makes the inner solves this many times the work of one solve;
_SURPLUS = 2.5
# and this many, where the core is inexact.
_INEXACT_SURPLUS = 8
# Outer steps, for each unit of that work.
_OUTER_SHARE = 1 / 40
# Projecting only the modes that share a pattern of gaps must shrink the data this much.
_LEAST_SHRINKAGE = 2


def shared_modes(problem: CPProblem, size: int) -> set[int]:
    """Those that all gaps but strays repeat along, if cutting them to a size pays."""
    tensor, gaps = problem.data.tensor, problem.data.gaps
    if gaps is None or gaps.pattern.across.size == 1:
        return set()
    # A core takes an empty slice for zeros, which a fixed factor could not follow.
    barred = {mode for mode in problem.constraints.fixed if gaps.empty[mode].size}
    modes = {mode for mode in set(gaps.pattern.along) - barred if tensor.shape[mode] > size}
    shrinkage = math.prod(tensor.shape[mode] / size for mode in modes)
    pays = shrinkage >= _LEAST_SHRINKAGE and affordable(tensor, dict.fromkeys(modes, size))
    return modes if pays else set()


def projected_modes(problem: CPProblem) -> Collection[int]:
    """Those for which it pays: none, the long unconstrained ones, or all long ones."""
    tensor, rank = problem.data.tensor, problem.rank
    if not tensor.compressible:
        return ()
    if shared := shared_modes(problem, 3 * rank):
        return shared
    long = {mode for mode, size in enumerate(tensor.shape) if size > 3 * rank}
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

    choices = [
        modes
        for modes in (free, long)
        if modes and affordable(tensor, dict.fromkeys(modes, 3 * rank))
    ]
    if tensor.in_memory is not None:  # otherwise passes are what counts
        choices.append(set())
    return min(choices, key=cost, default=set())


def automatic(problem: CPProblem, limits: Limits) -> Method:
    modes = projected_modes(problem)
    method = Expansion(modes, limits) if modes else MONOTONE_LBFGS
    return Reviving(method) if problem.constraints.ridge else method
