"""The paper's iteration counts, and the best known errors of public data."""

import numpy as np
import pytest
import scipy.io

import npqn
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.problem import CPProblem
from npqn._solver.problem import Point
from npqn._tensor.intake import Source
from npqn.kernels._runtime import ISAS, Engine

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


BEST_KNOWN = [
    (support.amino, 3, False, support.AMINO_ERROR),
    (support.amino, 3, True, 0.025141116),
    (support.bread, 2, False, 0.486710755),
    (support.dorrit, 4, False, 0.303832694),
    (support.dorrit, 4, True, 0.305564326),
    (support.sugar, 4, False, 0.031240611),
    (support.sugar, 4, True, 0.034285513),
    (support.covid, 4, False, 0.434652769),
    (support.indian_pines, 3, False, 0.106411322),
]


@pytest.mark.parametrize("n_starts", [1, 20])
@pytest.mark.parametrize(("load", "rank", "nonnegative", "error"), BEST_KNOWN)
def test_best_known_errors(load, rank, nonnegative, error, n_starts):
    result = npqn.cp(load(), rank, nonnegative=nonnegative, n_starts=n_starts)
    assert result.converged
    found = support.relative_error(load(), result.to_array())
    assert found == pytest.approx(error, rel=1e-6)
    assert len(result.start_errors) == n_starts
    if not nonnegative:  # it is no lucky find
        assert np.mean(result.start_errors < error * (1 + 1e-6)) >= 0.5


@pytest.mark.parametrize("nonnegative", [False, True])
def test_amino_acid_scores_follow_the_concentrations(nonnegative):
    truth = scipy.io.loadmat(support.data_file("claus.mat"))["y"]
    scores = npqn.cp(support.amino(), 3, nonnegative=nonnegative).factors[0]
    correlations = np.corrcoef(truth.T, scores.T)[:3, 3:]
    assert sorted(correlations.argmax(axis=1)) == [0, 1, 2]
    assert correlations.max(axis=1).min() >= 0.99


def test_covid_at_rank_3_stops_early_as_degenerate():
    with pytest.warns(npqn.DegeneracyWarning, match="components 0 and 1.*ridge"):
        result = npqn.cp(support.covid(), 3, n_starts=5, ridge=0)
    assert (result.status, result.converged) == ("degenerate", False)
    assert result.n_iter < 300
    assert result.relative_error <= 0.46970
    assert npqn.cp(support.covid(), 3, ridge=1.0).converged
    assert npqn.cp(support.covid(), 3, init=result, tol=0, max_iter=50).status == "max_iter"


def test_lp_broyden_at_memory_1_is_slow_for_want_of_a_restart():
    """Textbook Broyden takes our iterations, and restarts bring it near the paper's 68."""
    X = support.table1()
    problem = CPProblem(Source(X).data(Engine(ISAS[0], 1)), 5, "forward", Constraints())

    def textbook(seed, restart):
        start = problem.layout.pack(support.uniform_start(X.shape, 5, seed))
        before, point = None, Point(problem, start)
        for k in range(1, 1000):
            direction = -(h := point.preconditioned)
            if before and k % restart:
                s, y = point.x - before.x, h - before.preconditioned
                direction += (y - s) * (s @ h) / (s @ y)
            ceiling = point.objective * (1 + np.exp(-2 * k)) + problem.rounding(point)
            trials = (Point(problem, point.x + t * direction) for t in (1, 1 / 2, 1 / 4))
            accepted = next((t for t in trials if t.objective <= ceiling), None)
            before, point = point, accepted or Point(problem, point.x - h / 8)
            if np.linalg.norm(point.gradient) / 1500 < 1e-7:
                break
        return k

    ours = np.mean([on_table1(npqn.LBroyden("lp", 1), seed).n_iter for seed in range(4)])
    assert np.mean([textbook(seed, 10**6) for seed in range(4)]) == pytest.approx(
        ours, 0.25
    )
    assert np.mean([textbook(seed, 20) for seed in range(4)]) < 100 < ours
