"""The paper's iteration counts, and the best known errors of public data."""

import numpy as np
import pytest

import npqn

import support

PRECONDITIONED = [
    *(kind(form) for kind in (npqn.LBFGS, npqn.LBroyden) for form in ("tp", "lp")),
    *(npqn.NCG(form, beta) for form in ("tp", "lp") for beta in ("pr", "hs", "hz")),
    npqn.NGMRES(),
    npqn.Nesterov(),
]


def on_table1(method, seed):
    X = support.table1()
    return npqn.cp(
        X,
        5,
        method=method,
        init=support.uniform_start(X.shape, 5, seed),
        tol=0,
        callback=lambda state: state.gradient_norm / 1500 < 1e-7,
    )


@pytest.mark.parametrize("memory", [1, 2])
@pytest.mark.parametrize("form", ["tp", "lp"])
def test_lbfgs_needs_at_most_100_iterations_on_table_1(form, memory):
    assert (
        np.mean([on_table1(npqn.LBFGS(form, memory), n).n_iter for n in range(10)]) <= 100
    )


@pytest.mark.parametrize("method", PRECONDITIONED, ids=str)
def test_every_preconditioned_method_solves_table_1(method):
    result = on_table1(method, 0)
    assert result.status == "callback"
    best = npqn.cp(support.table1(), 5).relative_error
    assert result.relative_error == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("sweep", ["forward", "symmetric"])
@pytest.mark.parametrize("method", ["auto", "als", *PRECONDITIONED], ids=str)
def test_every_preconditioned_method_solves_the_amino_acids(method, sweep):
    result = npqn.cp(support.amino(), 3, method=method, sweep=sweep)
    assert result.relative_error == pytest.approx(support.AMINO_ERROR, abs=1e-9)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_most_random_starts_solve_indian_pines():
    runs = [npqn.cp(support.indian_pines(), 3, init="random", rng=n) for n in range(7)]
    assert sum(abs(run.relative_error - 0.106411322) < 1e-9 for run in runs) >= 4
