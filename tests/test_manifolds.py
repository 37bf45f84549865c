import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import npqn
from npqn.manifolds import Euclidean, Grassmann, Product

from support import assert_close, assert_orthonormal


@st.composite
def scenes(draw):
    """A Grassmannian, a point, a tangent that stays short of the cut locus, two more."""
    n = draw(st.integers(2, 12))
    manifold = Grassmann(n, draw(st.integers(1, n - 1)))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    x, *arrays = rng.standard_normal((4, n, manifold.p))
    x = np.linalg.qr(x).Q
    v, u, w = (array - x @ (x.T @ array) for array in arrays)
    length = draw(st.sampled_from([1e-7, 1e-3, 0.5, 1.5]))
    return manifold, x, v * length / np.linalg.norm(v, 2), u, w


@given(scenes())
def test_exp_and_transport_are_the_rotation_that_the_tangent_generates(scene):
    manifold, x, v, u, _ = scene
    rotation = scipy.linalg.expm(v @ x.T - x @ v.T)
    assert_close(manifold.exp(x, v), rotation @ x)
    assert_close(manifold.transport(x, v, u), rotation @ u)


@given(scenes())
def test_log_undoes_exp_whatever_the_basis(scene):
    manifold, x, v, u, _ = scene
    turn = np.linalg.qr(u.T @ u + 1).Q
    np.testing.assert_allclose(manifold.log(x, manifold.exp(x, v) @ turn), v, atol=1e-12)


@given(scenes())
def test_transports_land_in_the_tangent_space_and_parallel_keeps_products(scene):
    manifold, x, v, u, w = scene
    end = manifold.exp(x, v)
    moved_u, moved_w = manifold.transport(x, v, u), manifold.transport(x, v, w)
    assert np.vdot(moved_u, moved_w) == pytest.approx(np.vdot(u, w), abs=1e-12)
    assert_close(manifold.project(end, moved_u), moved_u)
    projecting = Grassmann(*x.shape, transport="projection")
    assert_close(projecting.transport(x, v, u), u - end @ end.T @ u)


def test_log_holds_at_right_angles():
    manifold, x, y = Grassmann(3, 2), np.eye(3)[:, :2], np.eye(3)[:, 1:]
    end = manifold.exp(x, manifold.log(x, y))
    assert_close(end @ end.T, y @ y.T)


@given(scenes())
def test_a_huge_step_stays_on_the_manifold(scene):
    manifold, x, _, u, _ = scene
    assert_orthonormal(manifold.exp(x, 1e9 * u))


@given(scenes())
def test_a_product_acts_part_by_part(scene):
    manifold, x, v, u, _ = scene
    product, a, b = Product([manifold, Euclidean()]), np.arange(3.0), np.ones(3)
    end = product.exp([x, a], [v, b])
    assert_close(end[0], manifold.exp(x, v))
    assert_close(product.log([x, a], end)[1], b)
    assert_close(product.transport([x, a], [v, b], [u, a])[1], a)
    assert_close(product.project([x, a], [x + u, b])[0], u)


@pytest.mark.parametrize("transport", ["parallel", "projection"])
@pytest.mark.parametrize(
    "method",
    [
        "auto",
        "lbfgs-lp",
        "lbroyden",
        "ncg",
        "ncg-plain",
        "ngmres",
        "nesterov",
        "fixed-point",
    ]
    + [kind(transport_history=True) for kind in (npqn.LBFGS, npqn.LBroyden)],
)
def test_minimize_finds_an_invariant_subspace(method, transport):
    values = np.linspace(2, 1, 20)
    result = npqn.minimize(
        lambda x: -values @ (x**2).sum(axis=1) / 2,
        np.linalg.qr(np.random.default_rng(0).standard_normal((20, 3))).Q,
        jac=lambda x: -values[:, None] * x,
        step=lambda x: values[:, None] * x[:, ::-1],  # any basis will do
        manifold=Grassmann(20, 3, transport=transport),
        method=method,
    )
    assert result.success
    assert result.fun == pytest.approx(-values[:3].sum() / 2, abs=1e-12)
    assert_orthonormal(result.x)


def test_minimize_on_a_product():
    target = np.array([[0.6], [0.8]])
    result = npqn.minimize(
        lambda x: (x[1] - 2) ** 2 - (target.T @ x[0]) ** 2,
        [np.eye(2, 1), np.zeros(1)],
        jac=lambda x: [-2 * target @ target.T @ x[0], 2 * (x[1] - 2)],
        manifold=Product([Grassmann(2, 1), Euclidean()]),
    )
    assert_close(np.abs(result.x[0]), target, 1e-8)
    assert result.x[1] == pytest.approx([2])


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: Grassmann(2, 3), ValueError, "n must be an integer of at least 3"),
        (lambda: Grassmann(2, 1).exp([[2], [0]], [[0], [1]]), ValueError, "orthonormal"),
        (lambda: Grassmann(2, 1).exp([[1], [0]], [0, 1]), ValueError, "v must have shape"),
        (lambda: Product([]), TypeError, "one or more"),
        (lambda: Product([Euclidean()]).log([1, 2], [1]), ValueError, "x must hold 1"),
    ],
)
def test_bad_arguments_are_refused(call, error, cause):
    with pytest.raises(error, match=cause):
        call()
