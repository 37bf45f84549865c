"""The problem of terms and blocks, against the fused one and against finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from npqn import losses
from npqn._fitting.inputs import Input
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.general.problem import GeneralProblem, blocks_of, misfit_term
from npqn._models.cp.general.starts import random_starts
from npqn._models.cp.problem import cp_problem
from npqn._solver.problem import Point
from npqn.constraints import (
    Closure,
    Known,
    Nonnegative,
    Orthogonal,
    Smooth,
    Sparse,
    Unimodal,
)
from npqn.kernels._runtime import engine

from support import assert_close

COMPILED = [
    [],
    [Nonnegative()],
    [Unimodal()],
    [Orthogonal()],
    [Smooth(0.3)],
    [Sparse(0.02)],
    [Smooth(2), Sparse(0.01), Nonnegative()],
]
MASKS = {
    "complete": lambda rng, shape: None,
    "gaps": lambda rng, shape: rng.random(shape) > 0.1,
    "weights": lambda rng, shape: rng.uniform(0.2, 2, shape),
}


def problems(X, mask, rank, asked, ridge, sweep="forward", loss=None):
    loss, given = loss or losses.Squared(), Input(X, mask)
    data = given.data()
    held = Constraints.checked(loss.nonnegative, (), ridge, X.ndim, None, None, asked)
    held = held.for_data(data.squared_norm**0.5, X.shape)
    blocks = blocks_of(held, data, rank, loss.nonnegative)
    general = GeneralProblem(
        data, misfit_term(given, data, rank, loss), blocks, sweep, ridge
    )
    return general, held


@given(
    seed=st.integers(0, 9999),
    order=st.integers(2, 4),
    rank=st.integers(1, 3),
    kind=st.sampled_from(list(MASKS)),
    ridge=st.sampled_from([0, 0.05]),
    sweep=st.sampled_from(["forward", "symmetric"]),
)
def test_the_fused_problem_has_the_same_values_gradients_and_sweeps(
    seed, order, rank, kind, ridge, sweep
):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(7, 10, order))
    asked = {mode: COMPILED[rng.integers(len(COMPILED))] for mode in range(order)}
    with engine():
        X, mask = rng.random(shape) + 1, MASKS[kind](rng, shape)
        general, held = problems(X, mask, rank, asked, ridge, sweep)
        fused = cp_problem(general.data, rank, sweep, held)
        x = fused.shaped(rng.uniform(0.5, 1, fused.layout.size))
        ours, theirs = Point(general, x), Point(fused, x)
        assert ours.objective == pytest.approx(theirs.objective, 1e-10)
        assert_close(ours.gradient, theirs.gradient, 1e-8)
        assert_close(ours.swept, theirs.swept, 1e-6)


@pytest.mark.parametrize("kind", MASKS)
@pytest.mark.parametrize("ridge", [0, 0.3])
@pytest.mark.parametrize("pinned", [0, 1, 3])
@pytest.mark.parametrize(
    "loss", [losses.Squared(), losses.Huber(0.3), losses.NegativeBinomial(4)], ids=repr
)
def test_gradients_match_differences_and_sweeps_descend(loss, pinned, ridge, kind):
    rng, shape = np.random.default_rng(0), (5, 6, 4)
    known = [np.where(rng.random((size, 2)) < 0.4, 0.7, np.nan) for size in shape]
    asked = {mode: [Known(known[mode])] for mode in range(pinned)}
    asked[1] = [*asked.get(1, ()), Smooth(0.1)]
    with engine():
        X, mask = rng.poisson(3, shape), MASKS[kind](rng, shape)
        problem, _ = problems(X, mask, 2, asked, ridge, loss=loss)
        lower = problem.space.clipped
        x = lower(*[rng.uniform(1, 1.2, problem.layout.size)] * 2)
        direction = lower(x, x + 1e-6 * rng.normal(size=x.size)) - x
        point, above, below = (Point(problem, x + step * direction) for step in (0, 1, -1))
        change = (above.objective - below.objective) / 2
        # Near a bound, the gradient is only that part of it which a step can follow.
        if not loss.nonnegative:
            assert point.gradient @ direction == pytest.approx(change, 1e-5)
        for _ in range(5):
            last, point = point, Point(problem, point.swept)
            assert point.objective < last.objective


@pytest.mark.parametrize("kind", MASKS)
def test_the_gradient_in_square_roots_matches_differences(kind):
    rng, shape = np.random.default_rng(0), (5, 6, 4)
    with engine():
        X, mask = rng.poisson(3, shape), MASKS[kind](rng, shape)
        problem, _ = problems(X, mask, 2, {}, 0.3, loss=losses.NegativeBinomial(4))
        x, direction = rng.uniform(0.5, 1, (2, problem.layout.size))
        above, below = (Point(problem, x + step * direction) for step in (1e-6, -1e-6))
        slope = (above.objective - below.objective) / 2e-6
        assert Point(problem, x).gradient @ direction == pytest.approx(slope, 1e-6)


@pytest.mark.parametrize("own", [[Closure()], [Closure(), Smooth(0.1)]])
def test_a_sweep_stays_on_the_simplex(own):
    rng = np.random.default_rng(0)
    with engine():
        problem, _ = problems(rng.random((8, 6, 5)), None, 3, {0: own}, 0)
        point = Point(problem, next(random_starts(problem)))
        for _ in range(5):
            last, point = point, Point(problem, point.swept)
            shares = problem.factors(point.x)[0]
            assert point.objective < last.objective
            assert shares.min() >= 0
            assert_close(shares.sum(axis=1), np.ones(8))
