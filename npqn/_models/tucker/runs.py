"""Which Tucker problem is solved, from which starts and by which method."""

import itertools
from typing import Any

from npqn._core.arrays import Array
from npqn._core.context import current
from npqn._fitting.fit import Fit, Options, fit
from npqn._models.tucker.auto.choice import fit_automatically
from npqn._models.tucker.auto.continuation import continued_start
from npqn._models.tucker.auto.scaled import Scaled
from npqn._models.tucker.hosvd import bases_for_error
from npqn._models.tucker.observed import ObservedProblem
from npqn._models.tucker.problem import Projected, TuckerProblem
from npqn._models.tucker.sizes import Sizes
from npqn._models.tucker.starts import (
    Given,
    first_start,
    given_model,
    random_starts,
    spanning_start,
)
from npqn._solver.loop import solve
from npqn._solver.methods import FixedPoint
from npqn._solver.problem import Point
from npqn._solver.stopping import Limits
from npqn._tensor.costs import passes_are_cheap
from npqn._tensor.data import Data

_APPROACH = Limits(1e-2, 3)


def complete(data: Data, needing: str) -> Data:
    if data.gaps is not None:
        raise ValueError(
            f"{needing} needs complete data, but X has missing entries: use "
            "tucker with ranks"
        )
    return data


def _fit(problem: TuckerProblem, start: Array, options: Options) -> Fit[Projected]:
    if options.method is None:
        return fit_automatically(problem, start, options)
    starts = itertools.chain([start], random_starts(problem, current().rng))
    return fit(problem, starts, options.method, options)


def fit_to_ranks(data: Data, sizes: Sizes, init: str | Given, options: Options) -> Fit[Any]:
    if data.gaps is None:
        problem = TuckerProblem(data, sizes, options.sweep)
        if init == "auto" and options.method is None:
            return fit_automatically(problem, None, options)
        return _fit(problem, first_start(problem, init, current().rng), options)
    gapped, rng = ObservedProblem(data, sizes, options.sweep), current().rng

    def start(init: str | Given) -> Array:
        if init == "auto":
            with current().progress.phase("filling missing values"):
                return continued_start(gapped, rng)
        model = given_model(sizes, init, data.scale)
        filled = gapped.filled(model or gapped.mean())
        x = first_start(filled, init, rng)
        if model is None and options.method is None and options.limits.max_iter:
            # From bases that miss the data, the first steps could run into the gaps.
            x = solve(Point(filled, x), FixedPoint(), _APPROACH).point.x
        return gapped.start(filled, x)

    starts = map(start, itertools.chain([init], itertools.repeat("random")))
    return fit(gapped, starts, options.method or Scaled(options.limits), options)


def fit_to_error(
    data: Data, modes: list[int], max_error: float, automatic: bool, options: Options
) -> Fit[Projected]:
    sequential = automatic and passes_are_cheap(data.tensor)
    problem, start = sized(data, modes, max_error, sequential, options)
    fitted = _fit(problem, start, options)
    # A callback may have stopped a method while it had let the objective rise.
    return fitted if fitted.relative_error <= max_error else fitted.moved_to(problem, start)


def sized(
    data: Data, modes: list[int], max_error: float, sequential: bool, options: Options
) -> tuple[TuckerProblem, Array]:
    bases = bases_for_error(
        complete(data, "max_error").tensor, modes, max_error, sequential
    )
    sizes = Sizes(data.tensor.shape, {mode: bases[mode].shape[1] for mode in modes})
    # A rank that the others cannot fill is of no use to anyone who asked for small ones.
    sizes = Sizes(sizes.shape, sizes.asked | sizes.solved)
    problem = TuckerProblem(data, sizes, options.sweep)
    return problem, spanning_start(problem, bases)
