"""The paper's equivalences, on linear problems."""

import numpy as np
import pytest
import scipy.sparse.linalg

import npqn
from npqn import LBFGS, NCG, LBroyden

from support import assert_close, iterates

A, b = npqn.datasets.poisson_2d(20)


def ours(method, count, A=A, b=b, **options):
    return iterates(
        npqn.linear.solve, A, b, method=method, max_iter=count, tol=0, **options
    )


def scipys(count, **options):
    seen = []
    scipy.sparse.linalg.cg(
        A, b, rtol=0, maxiter=count, callback=lambda x: seen.append(x.copy()), **options
    )
    return seen


@pytest.mark.parametrize(
    "method",
    ["cg", LBFGS("plain", 1), LBFGS("plain", 5)]
    + [NCG("plain", beta, None) for beta in ("pr", "hs", "hz")],
)
def test_plain_methods_follow_cg(method):
    assert_close(ours(method, 30), scipys(30), 1e-9)


@pytest.mark.parametrize("omega", [1, 1.9])
@pytest.mark.parametrize(
    "method",
    ["cg", LBFGS("tp", 1), LBFGS("tp", 5)]
    + [NCG("tp", beta, None) for beta in ("pr", "hs", "hz")],
)
def test_tp_methods_follow_preconditioned_cg(method, omega):
    P = npqn.linear.ssor(A, omega)
    assert_close(ours(method, 15, preconditioner=P), scipys(15, M=P), 1e-8)


@pytest.mark.parametrize(
    "make",
    [
        lambda form: LBFGS(form, 1, "more-thuente"),
        lambda form: LBFGS(form, 4, "more-thuente"),
        lambda form: LBroyden(form, 1, "more-thuente", "gamma"),
        lambda form: LBroyden(form, 1, "more-thuente", "unit"),
        *(lambda form, beta=beta: NCG(form, beta) for beta in ("pr", "hs", "hz")),
    ],
)
def test_tp_is_the_plain_method_after_a_change_of_variables(make):
    rng = np.random.default_rng(0)
    M, C = rng.standard_normal((30, 12)), np.eye(12) + 0.2 * rng.standard_normal((12, 12))
    z0 = rng.standard_normal(12)

    def fun(x):  # convex, but not quadratic
        return np.sqrt(1 + (M @ x - 1) ** 2).mean() + x @ x / 2

    def jac(x):
        return M.T @ ((M @ x - 1) / np.sqrt(1 + (M @ x - 1) ** 2)) / len(M) + x

    def run(form, fun, x0, **functions):
        return iterates(npqn.minimize, fun, x0, method=make(form), max_iter=8, **functions)

    tp = run("tp", fun, C @ z0, jac=jac, step=lambda x: x - C @ C.T @ jac(x))
    plain = run("plain", lambda z: fun(C @ z), z0, jac=lambda z: C.T @ jac(C @ z))
    assert len(tp) == 8
    assert_close(tp, np.array(plain) @ C.T, 1e-9)


def test_ncg_restarts_from_the_preconditioned_gradient():
    assert_close(ours(NCG("plain", restart=3), 5)[3:], ours("cg", 2, x0=ours("cg", 3)[-1]))


def test_nesterov_extrapolates_by_the_ratio_of_gradient_norms():
    P = npqn.linear.sor(A)
    x1, x2 = ours("nesterov", 2, preconditioner=P)
    assert_close(x1, P @ b)
    ahead = x1 + np.linalg.norm(A @ x1 - b) / np.linalg.norm(b) * x1
    assert_close(x2, ahead - P @ (A @ ahead - b))


def test_ngmres_searches_towards_the_mix_with_the_least_gradient():
    P = npqn.linear.ssor(A)
    *window, last = np.zeros_like(b), *ours("ngmres", 4, preconditioner=P)
    swept = window[-1] - P @ (A @ window[-1] - b)
    moves, gradient = (np.array(window) - swept).T, A @ swept - b
    direction = moves @ np.linalg.lstsq(A @ moves, -gradient)[0]
    length = -gradient @ direction / (direction @ A @ direction)
    assert_close(last, swept + length * direction, 1e-8)
