"""Working with constraints of which only the projection is known."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from npqn._blocks.equations import Equations
from npqn._core.arrays import Array

Projection: TypeAlias = Callable[[Array], Array]

# Dykstra's method ends once a round moves the point by this fraction of its norm.
_SETTLED, _MOST_ROUNDS = 1e-13, 300
# The sweep is only a preconditioner, so ADMM need not go further than this.
_REDUCTION, _MOST_STEPS = 0.03, 30
# Its step size ignores eigenvalues below this fraction of the largest.
_LEAST_EIGENVALUE = 1e-6


def onto_all(projections: Sequence[Projection], A: Array) -> Array:
    """Project on the intersection of some sets (Boyle and Dykstra, 1986).

    It also takes proximal operators, and then gives that of their sum.
    """
    if len(projections) < 2:
        return projections[0](A) if projections else A
    corrections = [np.zeros(A.shape) for _ in projections]
    enough = _SETTLED**2 * np.vdot(A, A)
    for rounds in range(2 * _MOST_ROUNDS):
        moved = 0.0
        for correction, project in zip(corrections, projections, strict=True):
            if rounds >= _MOST_ROUNDS:
                # A set that is not convex can make it cycle. Plain projections in turn
                # still find a common point, if not the nearest.
                correction[...] = 0
            step = (following := project(A + correction)) - A
            correction -= step
            A, moved = following, moved + np.vdot(step, step)
        if moved <= enough:
            break
    return A


def admm(
    A: Array,
    equations: Equations,
    solve: Callable[[Array, Equations], Array],
    project: Projection,
) -> Array:
    """Lower the equations' objective within a set, by alternating directions.

    `solve` minimizes equations without that set. See Huang, Sidiropoulos and Liavas, IEEE
    Transactions on Signal Processing 64 (2016) 5052-5065.
    """
    values = np.linalg.eigvalsh(equations.normals.mean(axis=0) + np.diag(equations.ridges))
    if not values[-1] > 0:
        return A
    rho = np.sqrt(values[-1] * max(values[0], _LEAST_EIGENVALUE * values[-1]))
    stiffer = replace(equations, ridges=equations.ridges + rho)
    # With these multipliers a point that is already the best does not move.
    free = feasible = A
    dual = solve(A, stiffer) - A
    dual += equations.times(dual) / rho
    for _ in range(_MOST_STEPS):
        last, feasible = feasible, project(free + dual)
        dual = dual + free - feasible
        slope = equations.slope + equations.times(free - A) + rho * (free - feasible + dual)
        free = solve(free, replace(stiffer, slope=slope))
        unsettled = np.linalg.norm(feasible - last) + np.linalg.norm(free - feasible)
        if unsettled <= _REDUCTION * np.linalg.norm(feasible - A):
            break
    return feasible
