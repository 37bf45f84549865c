"""Where a Tucker run begins. Each start is a vector in the problem's layout."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._models.tucker.auto.start import automatic_start
from npqn._models.tucker.hosvd import bases_for_ranks
from npqn._models.tucker.problem import TuckerProblem
from npqn._models.tucker.sizes import Sizes
from npqn._tensor.gaps.base import Model
from npqn._tensor.gaps.tucker import tucker_model
from npqn.kernels._tall import basis_of, orthonormalize


def random_start(problem: TuckerProblem, rng: np.random.Generator) -> Array:
    matrices = map(rng.standard_normal, problem.layout.shapes)
    return problem.layout.pack(list(map(basis_of, matrices)))


def random_starts(problem: TuckerProblem, rng: np.random.Generator) -> Iterator[Array]:
    while True:
        yield random_start(problem, rng)


def hosvd_start(problem: TuckerProblem, rng: np.random.Generator) -> Array:
    return problem.pack(bases_for_ranks(problem.data.tensor, problem.sizes.solved, False))


_NAMED: dict[str, Callable[[TuckerProblem, np.random.Generator], Array]] = {
    "auto": automatic_start,
    "random": random_start,
    "hosvd": hosvd_start,
}


class Given(NamedTuple):
    core: Array | None
    factors: list[Array]


def checked_init(init: Any, sizes: Sizes) -> str | Given:
    if isinstance(init, str):
        return checks.choice("init", init, _NAMED)
    if hasattr(init, "factor_matrices"):  # pyttb's
        init = init.core.double() if hasattr(init, "core") else None, init.factor_matrices
    core = None
    parts = checks.sequence("init", init, "factor matrices, or a (core, factors) pair")
    listed = len(parts) == 2 and isinstance(parts[1], list | tuple) and len(parts[1]) > 0
    if listed and checks.real_array("init's factors", parts[1][0]).ndim == 2:
        core, parts = parts
    factors = [checks.finite_array(f"init's factor {n}", a) for n, a in enumerate(parts)]
    wanted = [(sizes.shape[mode], rank) for mode, rank in sizes.asked.items()]
    if (found := [factor.shape for factor in factors]) != wanted:
        raise ValueError(
            f"init's factors must have shapes {wanted} to match X and ranks, not {found}"
        )
    # The weights of a CP model, whose factors also make a start, are no core.
    if core is None or np.ndim(core) == 1:
        return Given(None, factors)
    shape = tuple(sizes.asked.get(mode, size) for mode, size in enumerate(sizes.shape))
    return Given(checks.finite_array("init's core", core, shape), factors)


def first_start(
    problem: TuckerProblem, init: str | Given, rng: np.random.Generator
) -> Array:
    if isinstance(init, str):
        return _NAMED[init](problem, rng)
    pairs = zip(problem.sizes.asked, init.factors, strict=True)
    return spanning_start(problem, {mode: _orthonormal(factor) for mode, factor in pairs})


def spanning_start(problem: TuckerProblem, bases: dict[int, Array]) -> Array:
    """The same model as these bases give, without the directions that it cannot use."""
    for mode, rank in problem.sizes.solved.items():
        if mode not in bases or rank < bases[mode].shape[1]:
            core = problem.data.tensor.project(bases)
            used = bases_for_ranks(core, {mode: rank}, False)[mode]
            bases = bases | {mode: bases[mode] @ used if mode in bases else used}
    return problem.pack(bases)


def given_model(sizes: Sizes, init: str | Given, scale: float) -> Model | None:
    """What a start stands for in the unit of scaled data, if it has a core."""
    if isinstance(init, str) or init.core is None:
        return None
    return tucker_model(
        init.core / scale, dict(zip(sizes.asked, init.factors, strict=True))
    )


def _orthonormal(factor: Array) -> Array:
    largest = np.abs(factor).max()
    return orthonormalize(factor / largest if largest > 1 else factor)
