import dataclasses
import json

import dask.array as da
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import scipy.special
from hypothesis import given
from hypothesis import strategies as st

import npqn
from npqn import diagnostics, losses
from npqn._cli import main
from npqn._fitting.inputs import Input
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.losses.counts import CountsProblem
from npqn._models.cp.losses.observations import dense
from npqn._models.cp.losses.robust import RobustProblem
from npqn._models.cp.problem import cp_problem
from npqn._solver.methods import NAMED
from npqn._solver.problem import Point
from npqn.kernels._runtime import engine

import support
from support import assert_close

LOSSES = [losses.Squared(), losses.Poisson(), losses.Bernoulli(), losses.Huber(0.3)]
FORMULAS = {
    losses.Squared: lambda x, m, _: (x - m) ** 2 / 2,
    losses.Poisson: lambda x, m, _: scipy.special.kl_div(x, m),
    losses.Bernoulli: lambda x, m, _: np.log1p(m) - scipy.special.xlogy(x, m),
    losses.Huber: lambda x, m, loss: scipy.special.huber(loss.delta, x - m),
}


def drawn(loss, shape=(14, 15, 16), rank=2, seed=0):
    rng = np.random.default_rng(seed)
    mean = support.cp_array([rng.gamma(2, 0.4, (size, rank)) for size in shape])
    if isinstance(loss, losses.Bernoulli):
        return 1.0 * (rng.random(shape) < mean / (1 + mean))
    return 1.0 * rng.poisson(mean)


def dense_loss(loss, X, model, weights=1):
    return np.sum(
        (weights * FORMULAS[type(loss)](X, model, loss))[
            ~np.isnan(X) & (np.asarray(weights) > 0)
        ]
    )


def mask_of(kind, shape):
    draws = np.random.default_rng(1).random(shape)
    return {
        "complete": np.ones(shape),
        "gaps": 1.0 * (draws > 0.2),
        "weights": (2 * draws).round(1),
    }[kind]


@pytest.mark.parametrize("loss", LOSSES, ids=repr)
@pytest.mark.parametrize("kind", ["complete", "gaps", "weights"])
@given(rank=st.integers(1, 10), shape=st.sampled_from([(5, 6, 7), (2, 3000), (3, 4, 2, 5)]))
def test_objectives_gradients_and_sweeps(loss, kind, rank, shape):
    X, weights, rng = drawn(loss, shape), mask_of(kind, shape), np.random.default_rng(rank)
    with engine():
        given, ridged = Input(X, weights), Constraints(ridge=0.2)
        data = given.data()
        if isinstance(loss, losses.Huber):
            problem = RobustProblem(
                dense(given, data, loss), data, rank, "forward", ridged, loss
            )
        elif isinstance(loss, losses.Squared):
            problem = cp_problem(data, rank, "forward", ridged)
        else:
            problem = CountsProblem(given, data, rank, "forward", ridged, loss)
        x, direction = rng.uniform(0.3, 1, (2, problem.layout.size))
        point, factors = Point(problem, x), problem.present(x)
        penalty = 0.1 * sum(np.sum(a * a) for a in factors)
        wanted = dense_loss(loss, X, support.cp_array(factors), weights) + penalty
        assert point.objective == pytest.approx(wanted, rel=1e-12)
        ahead, behind = (Point(problem, x + step * direction) for step in (1e-7, -1e-7))
        slope = (ahead.objective - behind.objective) / 2e-7
        assert point.gradient @ direction == pytest.approx(slope, rel=1e-5)
        for _ in range(4):
            point, before = Point(problem, point.swept), point.objective
            assert point.objective <= before * (1 + 1e-12)


@pytest.mark.parametrize("loss", LOSSES, ids=repr)
@pytest.mark.parametrize("kind", ["complete", "gaps", "weights"])
@pytest.mark.parametrize("ridge", [0, 0.5])
def test_results_are_what_they_say_and_transform_agrees(loss, kind, ridge, isa, tmp_path):
    X = drawn(loss)
    weights = mask_of(kind, X.shape)
    result = npqn.cp(X, 2 if ridge else 1, loss=loss, mask=weights, ridge=ridge)
    model, penalty = result.to_array(), 1.5 * ridge * np.sum(result.weights ** (2 / 3))
    assert result.converged
    assert result.objective == pytest.approx(dense_loss(loss, X, model, weights) + penalty)
    mean = model / (1 + model) if loss == losses.Bernoulli() else model
    assert result.relative_error == pytest.approx(support.relative_error(X, mean, weights))
    assert_close(
        result.transform(X[:, :4], 1, mask=weights[:, :4]), result.factors[1][:4], 1e-4
    )
    result.save(tmp_path / "a.npz")
    np.testing.assert_equal(
        *(dataclasses.asdict(a) for a in (npqn.load(tmp_path / "a.npz"), result))
    )


@pytest.mark.parametrize("loss", LOSSES[1:], ids=repr)
def test_an_independent_optimizer_finds_nothing_lower(loss):
    X = drawn(loss, (9, 10, 11), seed=3)
    result = npqn.cp(X, 2, loss=loss, nonnegative=True, ridge=0.1)

    def objective(x):
        factors = np.split(x.reshape(-1, 2), [9, 19])
        return dense_loss(loss, X, support.cp_array(factors)) + 0.05 * x @ x

    start = np.vstack(result.factors) * result.weights ** (1 / 3)
    found = scipy.optimize.minimize(
        objective, start.ravel() + 1e-3, bounds=[(1e-12, None)] * 60
    )
    assert found.fun >= result.objective * (1 - 1e-9)


@pytest.mark.parametrize("loss", LOSSES[1:], ids=repr)
def test_dense_sparse_and_listed_data_give_one_answer(loss):
    X = drawn(loss)
    options = {"loss": loss, "init": support.uniform_start(X.shape, 2), "ridge": 0.1}
    wanted = npqn.cp(X, 2, **options)
    assert_close(
        npqn.cp(scipy.sparse.coo_array(X), 2, **options).to_array(), wanted.to_array(), 1e-5
    )
    places = np.nonzero(present := mask_of("gaps", X.shape))
    listed = npqn.cp(
        scipy.sparse.coo_array((X[places], places), X.shape), 2, mask="listed", **options
    )
    assert_close(listed.to_array(), npqn.cp(X, 2, mask=present, **options).to_array(), 1e-5)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_poisson_works_a_block_at_a_time(missing):
    X = support.with_gaps(drawn(losses.Poisson()), missing)
    found = npqn.cp(da.from_array(X, (7, 15, 9)), 2, loss="poisson", tol=1e-5)
    assert found.converged
    assert found.objective == pytest.approx(
        npqn.cp(X, 2, loss="poisson").objective, rel=1e-6
    )


@pytest.mark.parametrize("loss", LOSSES[1:], ids=repr)
@pytest.mark.parametrize("fixed", [[1], [0, 1, 2]])
def test_fixed_modes_keep_their_directions(loss, fixed):
    X = drawn(loss)
    best = npqn.cp(X, 2, loss=loss, ridge=0.1)
    again = npqn.cp(X, 2, loss=loss, ridge=0.1, fixed=fixed, init=([1, 5], best.factors))
    assert again.converged
    assert_close(again.factors[1], best.factors[1])
    assert again.objective == pytest.approx(best.objective, rel=1e-9)


@pytest.mark.parametrize("loss", LOSSES[1:], ids=repr)
@pytest.mark.parametrize("method", sorted({*NAMED.values()}, key=str), ids=str)
def test_every_method_descends_to_the_minimum(loss, method):
    best = npqn.cp(X := drawn(loss), 1, loss=loss)
    start = best.weights, [a * np.linspace(0.7, 1.3, len(a))[:, None] for a in best.factors]
    if getattr(method, "form", None) == "plain":  # whose steps have no natural length
        method = dataclasses.replace(method, line_search="more-thuente")
    found = npqn.cp(X, 1, loss=loss, method=method, init=start, tol=0, max_iter=150)
    assert found.objective == pytest.approx(best.objective, rel=1e-4)


@pytest.mark.parametrize(("loss", "degree"), [("poisson", 1), ("huber", 2)])
@pytest.mark.parametrize("unit", [1e-120, 1e-6, 1e9, 1e120])
def test_the_unit_does_not_matter(loss, degree, unit):
    X = drawn(losses.Poisson())
    plain, scaled = npqn.cp(X, 2, loss=loss), npqn.cp(unit * X, 2, loss=loss)
    assert scaled.converged
    assert_close(scaled.to_array() / unit, plain.to_array(), 1e-2)
    assert scaled.objective / unit**degree == pytest.approx(plain.objective, rel=1e-2)


@pytest.mark.parametrize(
    ("load", "rank", "best"),
    [(support.oslo, 4, 88_021.527), (support.fujita, 3, 2_406_499.25)],
)
def test_poisson_reaches_the_best_known_objectives(load, rank, best):
    found = [npqn.cp(load(), rank, loss="poisson", rng=seed).objective for seed in range(5)]
    assert sum(each < best * (1 + 1e-8) for each in found) >= 3
    assert npqn.cp(load(), rank, loss="poisson", n_starts=8).objective == pytest.approx(
        best, 1e-8
    )


def topics(shape, rank, count=30_000):
    """Return counts from components of unequal size that hardly overlap."""
    rng = np.random.default_rng(0)
    factors = [rng.dirichlet(np.full(size, 0.05), rank).T for size in shape]
    weights = count * (shares := 1 / np.arange(2, rank + 2)) / shares.sum()
    return 1.0 * rng.poisson(support.cp_array(factors, weights))


@pytest.mark.parametrize("shape", [(300, 400), (60, 70, 50), (30, 25, 30, 20)])
@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.coo_array])
@pytest.mark.filterwarnings("ignore:Reached max_iter")
def test_the_start_for_counts_beats_ten_iterations_from_a_random_one(shape, convert, isa):
    X = topics(shape, 35, 200_000)
    start = npqn.cp(convert(X), 35, loss="poisson", max_iter=0)
    plain = npqn.cp(convert(X), 35, loss="poisson", init="random", max_iter=10)
    assert dense_loss(losses.Poisson(), X, start.to_array()) < 0.9 * plain.objective


@pytest.mark.parametrize("rank", [9, 35])
@pytest.mark.parametrize("ridge", [0, 0.5])
@pytest.mark.filterwarnings("ignore:Reached max_iter")
def test_a_sweep_of_high_rank_lowers_the_objective_to_a_minimum(rank, ridge, isa):
    X = topics((150, 200), 25)
    X[3] = X[:, 7] = 0
    options = {"loss": "poisson", "ridge": ridge}
    swept = npqn.cp(X, rank, method="als", init="random", max_iter=15, **options)
    assert (np.diff(swept.history.objective) < 0).all()
    result = npqn.cp(X, rank, **options)
    assert result.converged
    A, B = (a * np.sqrt(result.weights) for a in result.factors)
    slopes = 1 - np.divide(X, A @ B.T, np.zeros(X.shape), where=X > 0)
    for own, gradient in (A, slopes @ B + ridge * A), (B, slopes.T @ A + ridge * B):
        assert gradient.min() > -1e-2
        assert np.abs(own * gradient).max() < 1e-3


def test_a_start_for_counts_without_time_still_beats_one_component():
    X = topics((300, 400), 35)
    with pytest.warns(npqn.ConvergenceWarning, match="time_limit"):
        result = npqn.cp(X, 35, loss="poisson", time_limit=0)
    assert result.rank == 35
    assert result.objective < npqn.cp(X, 1, loss="poisson").objective


@pytest.mark.parametrize("unit", [1e-120, 1e120])
@pytest.mark.filterwarnings("ignore:Reached max_iter")
def test_the_start_for_counts_depends_on_neither_unit_nor_threads(unit):
    X = scipy.sparse.coo_array(topics((300, 400), 35))
    options = {"loss": "poisson", "max_iter": 0}
    one, two = (npqn.cp(unit * X, 35, threads=n, **options) for n in (1, 2))
    assert one.objective == pytest.approx(two.objective, rel=1e-12)
    assert one.objective / unit == pytest.approx(npqn.cp(X, 35, **options).objective, 1e-2)


@pytest.mark.parametrize("draw", ["standard_normal", "random"])
@pytest.mark.parametrize("size", [10, 1e6])
def test_huber_sees_through_gross_outliers(draw, size):
    X, truth = support.with_outliers((25, 26, 27), 3, draw, size)
    result = npqn.cp(X, 3, loss="huber")
    assert result.converged
    assert diagnostics.factor_match_score(result, truth) > 0.98


@pytest.mark.parametrize("loss", LOSSES[1:], ids=repr)
def test_slices_of_zeros_are_fine(loss):
    X = drawn(loss)
    X[3] = X[:, :, 5] = 0
    result = npqn.cp(X, 1, loss=loss)
    assert result.converged
    assert np.abs(result.to_array()[3]).max() < 1e-6
    assert npqn.cp(0 * X, 2, loss=loss).objective == 0


def test_odds_that_run_away_are_named():
    X = np.zeros((8, 8, 8))
    X[:4, :4, :4] = 1
    X[4:] = drawn(losses.Bernoulli(), (4, 8, 8))
    with pytest.warns(npqn.DegeneracyWarning, match="odds grow without bound"):
        assert not npqn.cp(X, 2, loss="bernoulli", ridge=0).converged
    with pytest.warns(npqn.DegeneracyWarning, match="odds grow without .* light ridge"):
        odds = npqn.cp(X, 2, loss="bernoulli").to_array()[:4, :4, :4]
    assert 10 < odds.min() < odds.max() < 1e4


def test_odds_that_run_away_under_a_constraint_are_named():
    X = np.zeros((6, 6, 6))
    X[2:4, :3, :3] = 1
    with pytest.warns(npqn.DegeneracyWarning, match="odds grow without bound"):
        result = npqn.cp(X, 1, loss="bernoulli", constraints={0: "unimodal"}, ridge=0)
    assert result.status == "degenerate"


@pytest.mark.parametrize(
    ("loss", "convert", "options", "cause"),
    [
        ("poisson", np.asarray, {}, r"no negative values, but X\[2, 3, 4\] is -1"),
        ("poisson", scipy.sparse.coo_array, {}, r"X\[2, 3, 4\] is -1"),
        ("poisson", lambda X: da.from_array(X, 2), {}, r"X\[2, 3, 4\] is -1"),
        ("bernoulli", np.asarray, {}, r"only 0 and 1, but X\[2, 3, 4\]"),
        ("huber", da.from_array, {}, "needs data in memory"),
        ("poisson", np.abs, {"ridge": "auto"}, "give a number"),
        ("cauchy", np.asarray, {}, "loss must be one of"),
    ],
)
def test_what_does_not_combine_is_refused_by_name(loss, convert, options, cause):
    X = np.ones((5, 5, 5))
    X[2, 3, 4] = X[3, 0, 0] = -1
    with pytest.raises(ValueError, match=cause):
        npqn.cp(convert(X), 1, loss=loss, **options)


@pytest.mark.parametrize("loss", ["poisson", "bernoulli", "huber"])
def test_a_study_judges_by_the_loss(loss, tmp_path, capsys):
    rng = np.random.default_rng(0)
    mean = support.cp_array([rng.gamma(0.6, 2, (size, 2)) for size in (24, 25, 26)])
    X = (
        rng.poisson(mean)
        if loss == "poisson"
        else rng.random(mean.shape) < mean / (1 + mean)
    )
    np.save(
        tmp_path / "x.npy",
        support.with_outliers(mean.shape, 2)[0] if loss == "huber" else X,
    )
    line = f"ranks {tmp_path}/x.npy --max-rank 3 --loss {loss} --n-starts 1 --n-splits 2"
    assert main([*line.split(), "--json", "--report", f"{tmp_path}/a.html"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["suggested"], found["loss"]["name"]) == (2, loss)
    assert found["table"][1]["held_out_loss"] == pytest.approx(
        found["objective"] / X.size, rel=0.25
    )
    assert f"{loss.title()} loss" in (tmp_path / "a.html").read_text("utf-8")


def test_what_a_loss_cannot_give_is_named():
    result = npqn.cp(X := drawn(losses.Bernoulli()), 1, loss="bernoulli")
    with pytest.warns(npqn.DegeneracyWarning, match="odds grow without bound"):
        result.transform(np.ones(X.shape)[:1])
    with pytest.raises(ValueError, match="core_consistency is for least squares"):
        diagnostics.core_consistency(X, result)
    with pytest.raises(TypeError, match="'parafac2' takes no option loss"):
        npqn.scan_ranks(X, [1], model="parafac2", loss="huber")
