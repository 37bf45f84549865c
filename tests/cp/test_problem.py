import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import npqn
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.problem import CPProblem
from npqn._solver.problem import Point
from npqn._tensor.intake import Source
from npqn.kernels._runtime import Engine

import support
from support import assert_close, cp_array

cases = given(st.lists(st.integers(3, 6), min_size=2, max_size=5), st.integers(1, 3))


def case(shape, rank):
    rng = np.random.default_rng(0)
    return rng.standard_normal(shape), [rng.standard_normal((n, rank)) for n in shape]


@cases
def test_gradient_agrees_with_finite_differences(isa, shape, rank):
    X, factors = case(shape, rank)
    problem = CPProblem(Source(X).data(Engine(isa, 1)), rank, "forward", Constraints())
    point = Point(problem, problem.layout.pack(factors))

    def objective(x):
        return np.sum((X - cp_array(problem.layout.unpack(x))) ** 2) / 2

    assert point.objective == pytest.approx(objective(point.x))
    nudges = 1e-4 * np.eye(point.x.size)
    slopes = [(objective(point.x + h) - objective(point.x - h)) / 2e-4 for h in nudges]
    assert_close(point.gradient, slopes, 1e-8)


@pytest.mark.parametrize("sweep", ["forward", "symmetric"])
@cases
def test_a_sweep_is_balanced_als(sweep, shape, rank):
    X, factors = case(shape, rank)
    options = {"method": "als", "sweep": sweep, "max_iter": 1, "tol": 0}
    (found,) = support.iterates(npqn.cp, X, rank, init=factors, **options)
    modes = list(range(X.ndim))
    for mode in modes + (modes[-2::-1] if sweep == "symmetric" else []):
        gamma = np.prod([a.T @ a for n, a in enumerate(factors) if n != mode], axis=0)
        factors[mode] = support.mttkrp(X, factors, mode) @ np.linalg.inv(gamma)
    norms = np.array([np.linalg.norm(factor, axis=0) for factor in factors])
    for factor, wanted, norm in zip(found, factors, norms, strict=True):
        assert_close(factor, wanted / norm * norms.prod(axis=0) ** (1 / X.ndim), 1e-7)


@pytest.mark.parametrize("scale", [1, 1e-60, 1e60])
def test_states_hold_the_figures_of_the_users_data(scale):
    X, states = support.collinear() * scale, []
    result = npqn.cp(X, 3, init="random", max_iter=3, tol=0, callback=states.append)
    assert [state.iteration for state in states] == [1, 2, 3]
    assert states[-1].n_eval == result.n_eval
    assert list(result.history.objective) == [state.objective for state in states]
    for state in states:
        model = cp_array(state.x)
        slopes = [np.linalg.norm(support.mttkrp(model - X, state.x, n)) for n in range(3)]
        largest = max(g * np.linalg.norm(a) for g, a in zip(slopes, state.x, strict=True))
        residual = np.linalg.norm(model - X)
        assert state.objective / residual**2 == pytest.approx(0.5)
        assert state.gradient_norm / np.linalg.norm(slopes) == pytest.approx(1)
        assert state.stationarity == pytest.approx(
            largest / np.linalg.norm(model) / residual
        )
