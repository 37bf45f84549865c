"""The start "auto" for CP: several starts race on a compressed copy of the data."""

import dataclasses
from collections.abc import Iterator
from typing import cast

import numpy as np

from npqn._arrays import Array
from npqn._cp.algebraic import by_eigenvectors
from npqn._cp.problem import CPProblem
from npqn._cp.starts import scaled_to_data, svd_start
from npqn._solver.loop import solve
from npqn._solver.methods import MONOTONE_LBFGS
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn._tensor.compress import rough_bases

_RANDOM_STARTS = 4
# Far enough to tell one minimum from another, and no further.
_TOL, _MAX_ITER = 1e-4, 60
# Starts whose objectives agree to this fraction have found the same minimum.
_AGREEMENT = 1e-5


def raced_start(problem: CPProblem, rng: np.random.Generator, limits: Limits) -> Array:
    bases = rough_bases(problem.data.tensor, 2 * problem.rank + 1, rng)
    core = cast(CPProblem, problem.compressed(bases))
    limits = dataclasses.replace(limits, tol=_TOL, max_iter=_MAX_ITER)
    ends = []
    for start in _entrants(core, rng):
        ends.append(solve(Point(core, start), MONOTONE_LBFGS, limits).point)
        best = min(ends, key=lambda end: end.objective)
        tied = best.objective + _AGREEMENT * abs(best.objective) + core.rounding(best)
        if sum(end.objective <= tied for end in ends) > 1:
            break
    return problem.lifted(core.unpack(best.x), bases)


def _entrants(core: CPProblem, rng: np.random.Generator) -> Iterator[Array]:
    algebraic = by_eigenvectors(
        core.data.tensor.to_array().astype(float, copy=False), core.rank
    )
    if algebraic is not None:
        yield core.layout.pack(algebraic)
    yield svd_start(core, rng)
    for _ in range(_RANDOM_STARTS):
        yield scaled_to_data(core, [rng.standard_normal(s) for s in core.layout.shapes])
