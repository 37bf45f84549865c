"""Where a Tucker run begins. Each start is a vector in the problem's layout."""

from collections.abc import Callable
from typing import Any

import numpy as np

from npqn import _checks
from npqn._arrays import Array
from npqn._tucker.hosvd import bases_for_ranks
from npqn._tucker.problem import TuckerProblem
from npqn.kernels._tall import basis_of, orthonormalize


def random_start(problem: TuckerProblem, rng: np.random.Generator) -> Array:
    matrices = map(rng.standard_normal, problem.layout.shapes)
    return problem.layout.pack(list(map(basis_of, matrices)))


def hosvd_start(problem: TuckerProblem, rng: np.random.Generator) -> Array:
    return problem.pack(bases_for_ranks(problem.data.tensor, problem.sizes.solved, False))


def sequential_start(problem: TuckerProblem, rng: np.random.Generator) -> Array:
    """The shortest modes go first, as their Gram matrices are the cheapest."""
    shape, ranks = problem.sizes.shape, problem.sizes.solved
    ordered = {mode: ranks[mode] for mode in sorted(ranks, key=shape.__getitem__)}
    return problem.pack(bases_for_ranks(problem.data.tensor, ordered, True))


_NAMED: dict[str, Callable[[TuckerProblem, np.random.Generator], Array]] = {
    "auto": sequential_start,
    "random": random_start,
    "hosvd": hosvd_start,
}


def first_start(problem: TuckerProblem, init: Any, rng: np.random.Generator) -> Array:
    if isinstance(init, str):
        return _NAMED[_checks.choice("init", init, _NAMED)](problem, rng)
    sizes = problem.sizes
    factors = _factors(init)
    wanted = [(sizes.shape[mode], rank) for mode, rank in sizes.asked.items()]
    if (found := [factor.shape for factor in factors]) != wanted:
        raise ValueError(
            f"init's factors must have shapes {wanted} to match X and ranks, not {found}"
        )
    bases = {n: _orthonormal(a) for n, a in zip(sizes.asked, factors, strict=True)}
    return spanning_start(problem, bases)


def spanning_start(problem: TuckerProblem, bases: dict[int, Array]) -> Array:
    """The same model as these bases give, without the directions that it cannot use."""
    for mode, rank in problem.sizes.solved.items():
        if mode not in bases or rank < bases[mode].shape[1]:
            core = problem.data.tensor.project(bases)
            used = bases_for_ranks(core, {mode: rank}, False)[mode]
            bases = bases | {mode: bases[mode] @ used if mode in bases else used}
    return problem.pack(bases)


def _factors(init: Any) -> list[Array]:
    parts = _checks.sequence("init", init, "factor matrices, or a (core, factors) pair")
    listed = len(parts) == 2 and isinstance(parts[1], list | tuple) and len(parts[1]) > 0
    if listed and _checks.real_array("init's factors", parts[1][0]).ndim == 2:
        parts = parts[1]
    return [_checks.finite_array(f"init's factor {n}", a) for n, a in enumerate(parts)]


def _orthonormal(factor: Array) -> Array:
    largest = np.abs(factor).max()
    return orthonormalize(factor / largest if largest > 1 else factor)
