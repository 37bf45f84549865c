import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from npqn.kernels._serial import Broyden, Compact, TwoLoop

from support import assert_close

SIZE = 15
histories = given(st.integers(1, 6), st.integers(1, 14), st.integers(0, 1000))


def secants(count, seed):
    """Steps, each with the change in gradient of a different quadratic."""
    rng = np.random.default_rng(seed)
    steps = rng.standard_normal((count, SIZE))
    return steps, steps * rng.uniform(0.5, 3, steps.shape), rng.standard_normal(SIZE)


def dense_bfgs(S, Y, initial):
    H = initial * (S[-1] @ Y[-1]) / (Y[-1] @ initial @ Y[-1])
    for s, y in zip(S, Y, strict=True):
        V = np.eye(SIZE) - np.outer(y, s) / (s @ y)
        H = V.T @ H @ V + np.outer(s, s) / (s @ y)
    return H


@histories
def test_two_loop_compact_and_dense_bfgs_agree(memory, count, seed):
    S, Y, g = secants(count, seed)
    wanted = -dense_bfgs(S[-memory:], Y[-memory:], np.eye(SIZE)) @ g
    for history in (TwoLoop(SIZE, memory), Compact(SIZE, memory)):
        for s, y in zip(S, Y, strict=True):
            history.push(s, y, y)
        assert_close(history.direction(g, g), wanted)


@histories
def test_compact_form_is_the_printed_one_for_any_preconditioner(memory, count, seed):
    S, Y, g = secants(count, seed)
    rng = np.random.default_rng(seed + 1)
    Z, h = Y * rng.uniform(0.5, 2, Y.shape), rng.standard_normal(SIZE)
    history = Compact(SIZE, memory)
    for secant in zip(S, Y, Z, strict=True):
        history.push(*secant)
    S, Y, Z = S[-memory:], Y[-memory:], Z[-memory:]
    gamma = S[-1] @ Y[-1] / (Y[-1] @ Z[-1])
    inverse = np.linalg.inv(np.triu(S @ Y.T))
    corner = inverse.T @ (np.diag(np.diag(S @ Y.T)) + gamma * Y @ Z.T) @ inverse
    middle = np.block([[corner, -inverse.T], [-inverse, 0 * inverse]])
    outer = np.vstack([S, gamma * Z])
    assert_close(history.direction(g, h), -gamma * h - outer.T @ middle @ outer @ g)


@pytest.mark.parametrize("scaled", [False, True])
@histories
def test_compact_and_recursive_broyden_agree(scaled, memory, count, seed):
    S, Y, g = secants(count, seed)
    history = Broyden(SIZE, memory, False, scaled)
    for s, y in zip(S, Y, strict=True):
        history.push(s, y, y, -s)
    jacobian = np.eye(SIZE) * (Y[-1] @ Y[-1] / (S[-1] @ Y[-1]) if scaled else 1)
    for s, y in zip(S[-memory:], Y[-memory:], strict=True):
        jacobian += np.outer(y - jacobian @ s, s) / (s @ s)
    assert_close(history.direction(g, g), -np.linalg.solve(jacobian, g), 1e-10)


@pytest.mark.parametrize(
    ("kind", "y_sign", "z_sign"), [(TwoLoop, -1, -1), (Compact, -1, -1), (Compact, 1, -1)]
)
def test_negative_curvature_clears_the_history(kind, y_sign, z_sign):
    (s, t), (y, u), g = secants(2, 0)
    history = kind(SIZE, 3)
    history.push(s, y, y)
    history.push(t, y_sign * u, z_sign * u)
    np.testing.assert_array_equal(history.direction(g, g), -g)


def test_a_singular_broyden_system_gives_nan():
    s, y = np.eye(2)
    history = Broyden(2, 1, False, False)
    history.push(s, y, y, -s)
    assert np.isnan(history.direction(s, s)).all()
