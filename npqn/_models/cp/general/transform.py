"""New samples' rows under any constraint and loss, perhaps beside extra components."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from npqn._blocks.block import Block
from npqn._blocks.penalties import Ridge
from npqn._core.arrays import Array
from npqn._core.context import current
from npqn._core.warning import numbered, warn
from npqn._fitting.inputs import Input
from npqn._fitting.race import race
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.general.problem import GeneralProblem, misfit_term
from npqn._models.cp.general.runs import ROUGH, automatic, checked_start
from npqn._models.cp.general.starts import feasible
from npqn._models.cp.model import normalized
from npqn._solver.loop import solve
from npqn._solver.problem import Point
from npqn._solver.status import DegeneracyWarning
from npqn._solver.stopping import Limits
from npqn._tensor.data import Data
from npqn.constraints import Known, Nonnegative
from npqn.losses._base import Loss

_LIMITS, _SETTLED = Limits(1e-9, 1000), 1e-6
_ADVICE = "Use fewer of them, or a model with more constraints."
# Extra components begin at random, so often and with this share of the data's norm.
_STARTS, _SHARE = 5, 0.1
# They are confused with a component if they multiply its scores' standard error by this.
_INFLATION, _DAMPING = 10, 1e-12


def new_rows(
    X: Input,
    data: Data,
    weights: Array,
    factors: Sequence[Array],
    mode: int,
    constraints: Constraints,
    loss: Loss,
    extra: int,
) -> tuple[Array, Array]:
    """Return rows on the scale of the model's factor, and their squared residuals.

    The other factors have unit columns, and are known but for `extra` further columns.
    """
    rank, size = len(weights), X.shape[mode]
    # The unknowns are the rows themselves, so another mode takes the weights.
    carrier, length = int(mode == 0), np.linalg.norm(factors[mode], axis=0)
    known = [a * weights / data.scale if n == carrier else a for n, a in enumerate(factors)]
    blocks, level = [], constraints.levels[mode] / data.scale
    for n, factor in enumerate(known):
        values = np.pad(factor, [(0, 0), (0, extra)], constant_values=np.nan)
        own = [Known(values), *([Nonnegative()] if n in constraints.nonnegative else [])]
        own = constraints.of_mode(mode) if n == mode else own
        blocks.append(Block((X.shape[n], rank + extra), own, level, loss.nonnegative))
    # The ridge, and the other modes' penalties, are as firm as they were in the fit.
    sizes = np.where(length * weights > 0, length * weights, np.inf)
    ridges = (
        constraints.ridge
        / sizes ** (1 - 1 / len(factors))
        / sizes ** (1 - 1 / len(factors))
    )
    ridges += 0 if constraints.damping is None else constraints.damping
    ridge = Ridge(mode, np.pad(ridges * (weights / data.scale) ** 2, (0, extra)))
    misfit = misfit_term(X, data, rank + extra, loss)
    problem = GeneralProblem(data, misfit, blocks, ridges=ridge)

    # The model's own samples keep their rows, where a constraint allows several minima.
    if size != len(factors[mode]):
        known[mode] = np.tile(np.abs(factors[mode]).mean(axis=0), (size, 1))
    starts = itertools.islice(_starts(problem, known, extra), _STARTS if extra else 1)
    x = race(problem, starts, ROUGH)[0] if extra else next(starts)
    run = solve(Point(problem, x), automatic(problem), _LIMITS)
    found = problem.factors(run.point.x)
    unsettled = problem.stationarity(run.point) > _SETTLED or problem.lies_in_gaps(
        run.point
    )
    if extra and unsettled:
        warn(
            f"The extra components do not settle, so the scores may be wrong. {_ADVICE}",
            DegeneracyWarning,
        )
    elif extra:
        _warn_of_confusion(found, mode, rank)
    rows = found[mode][:, :rank] * ((weights > 0) | problem.kept[mode, :rank])
    return rows, misfit.slice_residuals(found, mode)


def _warn_of_confusion(factors: Sequence[Array], mode: int, rank: int) -> None:
    """Warn of the model's components that extra ones could stand in for."""
    units = normalized([a for n, a in enumerate(factors) if n != mode])[1]
    gram = np.prod([a.T @ a for a in units], axis=0) + _DAMPING * np.eye(units[0].shape[1])
    alone, together = (
        np.linalg.inv(each).diagonal() for each in (gram[:rank, :rank], gram)
    )
    if (confused := np.flatnonzero(together[:rank] > _INFLATION**2 * alone)).size:
        warn(
            f"The extra components resemble {numbered('component', confused)} of the "
            f"model, so the scores are poorly determined there. {_ADVICE}",
            DegeneracyWarning,
        )


def _starts(problem: GeneralProblem, known: list[Array], extra: int) -> Iterator[Array]:
    share = (_SHARE * problem.squared_norm**0.5) ** (1 / len(known))
    while True:
        units = normalized([current().rng.random((len(a), extra)) for a in known])[1]
        factors = [np.hstack([a, share * u]) for a, u in zip(known, units, strict=True)]
        yield checked_start(problem, feasible(problem, np.ones(problem.rank), factors))
