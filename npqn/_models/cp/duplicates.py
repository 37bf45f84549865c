"""Copies of a CP problem, on which further starts can run side by side."""

from dataclasses import replace
from functools import partial

from npqn._fitting.fit import Options
from npqn._models.cp.problem import CPProblem

# Below so many entries times the rank, much of an iteration is spent in the interpreter,
# which threads cannot share.
_LEAST_WORK = 10_000_000


def with_duplicates(options: Options, problem: CPProblem) -> Options:
    """Let a fit copy its problem, if that is large and has data that threads can share."""
    data, rank = problem.data, problem.rank
    dense = data.tensor.in_memory
    if dense is None or data.gaps or dense.values.size * rank < _LEAST_WORK:
        return options
    duplicate = partial(CPProblem, data, rank, problem.sweep_kind, problem.constraints)
    return replace(options, duplicate=duplicate)
