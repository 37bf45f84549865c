"""The paper's iteration counts, and the best known errors of public data.

Each count here is of one trial; docs/paper.md has the means of ten.
"""

import numpy as np
import pytest

import npqn

import support

WITH_HISTORY = [
    kind(form, 2, transport_history=transport)
    for kind in (npqn.LBFGS, npqn.LBroyden)
    for form in ("tp", "lp", "plain")
    for transport in (False, True)
]


def table3():
    X = npqn.datasets.mnist_digit(support.data_file("mnist_fives.npz"), 5, 2500)
    noise = np.random.default_rng(0).random(X.shape)
    return X + 2.5 * np.linalg.norm(X) / np.linalg.norm(noise) * noise


def run(X, ranks, method, max_iter=1000):
    def done(state):
        return state.gradient_norm < 1e-7 * abs(state.objective)

    options = {"method": method, "max_iter": max_iter, "tol": 0, "callback": done}
    return npqn.tucker(X, ranks, init="hosvd", **options)


@pytest.mark.parametrize(
    ("make", "ranks", "most"), [(table3, (14, 14, 100), 50), (support.table4, 20, 130)]
)
def test_lbfgs_needs_few_iterations_and_hooi_several_times_as_many(make, ranks, most):
    X = make()
    fast = run(X, ranks, npqn.LBFGS(memory=2), most)
    assert fast.status == "callback"
    assert run(X, ranks, "hooi", 3 * fast.n_iter).status == "max_iter"


@pytest.mark.parametrize(
    "method", [*WITH_HISTORY, "ncg-tp", "ncg-lp", "ngmres", "nesterov"], ids=str
)
def test_every_method_solves_a_small_table_4(method):
    exact = npqn.datasets.tucker_tensor((30,) * 3, (10,) * 3)
    X = npqn.datasets.add_noise(exact, 10, 10, rng=1)
    result = run(X, 5, method, 3000)
    assert result.status == "callback"
    assert result.relative_error < npqn.hosvd(X, 5).relative_error - 0.01


def test_indian_pines():
    result = npqn.tucker(support.indian_pines(), (30, 30, 10))
    assert result.relative_error == pytest.approx(0.048318833, abs=1e-9)
