"""The start "auto" for Tucker with gaps: models of growing ranks fill them in turn.

A poor fill adds components that are not in the data. At the full ranks they would take
the place of weak ones that are, and no iteration would get rid of them again.
"""

import numpy as np

from npqn._core.arrays import Array
from npqn._core.context import current
from npqn._models.tucker.auto.scaled import Scaled, confined, confined_sizes
from npqn._models.tucker.auto.start import automatic_start
from npqn._models.tucker.observed import ObservedProblem
from npqn._models.tucker.sizes import Sizes
from npqn._solver.loop import solve
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn._tensor.algebra.compress import rough_bases
from npqn._tensor.costs import sweepable

# A stage has only to fill the gaps better than the next component could.
_ROUGH = Limits(1e-2, 2)
_GROWTH = 1.3


def continued_start(problem: ObservedProblem, rng: np.random.Generator) -> Array:
    """Where the gaps are all in one pattern, the stages are fitted to a core."""
    tensor, shared = problem.data.tensor, confined_sizes(problem)
    sizes = {n: min(3 * rank, tensor.shape[n]) for n, rank in problem.sizes.solved.items()}
    if not shared or problem.gaps.n_scattered or not sweepable(tensor, sizes):
        return _continued(problem, rng)
    bases = {
        n: basis for n, basis in rough_bases(tensor, sizes, rng)[0].items() if n in shared
    }
    small = confined(problem, problem.mean(), bases)
    core, factors = small.parts(_continued(small, rng))
    return problem.placed(core, factors | {n: u @ factors[n] for n, u in bases.items()})


def _continued(problem: ObservedProblem, rng: np.random.Generator) -> Array:
    def start(stage: ObservedProblem) -> Array:
        filled = stage.filled(fill)
        return stage.start(filled, automatic_start(filled, rng))

    sizes, fill, most = problem.sizes, problem.mean(), 1
    while most < max(sizes.asked.values()) and not current().expired:
        ranks = {mode: min(rank, most) for mode, rank in sizes.asked.items()}
        stage = ObservedProblem(problem.data, Sizes(sizes.shape, ranks), problem.sweep_kind)
        fill = stage.model(
            solve(Point(stage, start(stage)), Scaled(_ROUGH), _ROUGH).point.x
        )
        most = max(most + 1, int(_GROWTH * most))
    return start(problem)
