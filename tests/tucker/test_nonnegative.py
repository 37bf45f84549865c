import json

import dask.array as da
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import npqn
from npqn._cli import main
from npqn._models.tucker.nonnegative import blocks
from npqn._solver.methods import NAMED

import support
from support import assert_close


def parts(shape=(10, 12, 9), ranks=(2, 3, 2), seed=0, noise=0.05):
    rng = np.random.default_rng(seed)
    factors = [
        np.maximum(rng.random(size) - 0.3, 0) for size in zip(shape, ranks, strict=True)
    ]
    X = support.tucker_array(rng.random(ranks) ** 3, factors)
    return X + noise * X.std() * rng.standard_normal(shape)


def assert_sound(result, X):
    assert min(each.min() for each in [result.core, *result.factors]) >= 0
    for factor in result.factors:
        assert_close(np.linalg.norm(factor, axis=0), np.ones(factor.shape[1]))
    model = support.tucker_array(result.core, result.factors, result.modes)
    assert result.relative_error == pytest.approx(
        support.relative_error(X, model), abs=1e-10
    )


@pytest.mark.parametrize("modes", [(0, 1, 2), (2, 0), (1,)])
@pytest.mark.parametrize("missing", [0, 0.2])
def test_another_optimizer_cannot_improve_the_answer(modes, missing):
    X = support.with_gaps(parts(), missing)
    result = npqn.tucker(X, 2, modes=modes, nonnegative=True)
    assert result.converged
    assert_sound(result, X)
    arrays = [result.core, *result.factors]
    ends = np.cumsum([each.size for each in arrays])[:-1]

    def objective(x):
        core, *factors = map(np.reshape, np.split(x, ends), map(np.shape, arrays))
        return np.nansum((X - support.tucker_array(core, factors, modes)) ** 2) / 2

    start = np.concatenate([each.ravel() for each in arrays])
    bounds, options = [(0, None)] * len(start), {"maxiter": 20, "gtol": 0}
    best = scipy.optimize.minimize(objective, start, bounds=bounds, options=options)
    assert result.objective == pytest.approx(best.fun, rel=1e-8)


@settings(max_examples=25)
@given(seed=st.integers(0, 999), missing=st.sampled_from([0, 0.1]))
@pytest.mark.filterwarnings("ignore:X has")
def test_a_sweep_never_raises_the_objective(seed, missing):
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 8, rng.integers(2, 5))
    X = support.with_gaps(rng.standard_normal(shape) + rng.choice([0, 1]), missing)
    options = {"method": "als", "init": "random", "tol": 0, "max_iter": 8, "rng": seed}
    sweep = rng.choice(["forward", "symmetric"])
    result = npqn.tucker(
        X, rng.integers(1, shape + 1), nonnegative=True, sweep=sweep, **options
    )
    assert (np.diff(result.history.objective) <= 1e-12 * np.nansum(X**2)).all()
    assert_sound(result, X)


def test_a_large_core_settles_at_the_least_squares_one():
    rng = np.random.default_rng(0)
    factors = [rng.random((12, rank)) ** 4 for rank in (6, 7, 4)]
    X, core = rng.random((12, 12, 12)), np.zeros((6, 7, 4))
    projected = support.tucker_array(X, [a.T for a in factors])
    grams = {n: a.T @ a for n, a in enumerate(factors)}
    for _ in range(100):
        core = blocks.best_core(core, grams, projected)
    design = np.kron(np.kron(*factors[:2]), factors[2])
    assert_close(core.ravel(), scipy.optimize.nnls(design, X.ravel())[0], 1e-9)


def large(noise=0.05):
    return parts((24, 20, 22), (6, 5, 7), noise=noise)


@pytest.mark.parametrize(
    ("modes", "ranks", "missing", "sweep"),
    [
        ((0, 1, 2), (6, 5, 7), 0, "forward"),
        ((1, 2, 0), (5, 7, 6), 0.2, "forward"),
        ((0, 1, 2), (6, 5, 7), 0, "symmetric"),
    ],
)
def test_a_large_model_descends_to_a_stationary_point(modes, ranks, missing, sweep):
    X = support.with_gaps(large(), missing)
    result = npqn.tucker(
        X, ranks, modes=modes, nonnegative=True, sweep=sweep, tol=1e-6, max_iter=3000
    )
    assert result.converged
    assert_sound(result, X)
    assert (np.diff(result.history.objective) <= 1e-12 * np.nansum(X**2)).all()
    core, factors = result.core, [result.factors[modes.index(n)] for n in range(3)]
    residual = np.nan_to_num(support.tucker_array(core, factors) - X)
    A, B, C = factors
    for block, terms, others in (
        (core, "ia,jb,kc->abc", (A, B, C)),
        (A, "abc,jb,kc->ia", (core, B, C)),
        (B, "abc,ia,kc->jb", (core, A, C)),
        (C, "abc,ia,jb->kc", (core, A, B)),
    ):
        gradient = np.einsum(f"ijk,{terms}", residual, *others, optimize=True)
        allowed = np.where(block > 0, gradient, np.minimum(gradient, 0))
        size = np.linalg.norm(residual) * np.linalg.norm(np.nan_to_num(X))
        assert np.linalg.norm(allowed) * np.linalg.norm(block) < 2e-6 * size


def test_a_large_model_is_recovered_from_exact_data():
    result = npqn.tucker(large(0), (6, 5, 7), nonnegative=True, tol=0)
    assert result.relative_error < 1e-6


@pytest.mark.parametrize(("ranks", "modes"), [((6, 5, 7), None), (12, (2, 0)), (6, [0])])
def test_storages_and_units_take_the_same_steps(ranks, modes):
    X = parts((24, 20, 150), (6, 5, 7))
    options = {"modes": modes, "nonnegative": True, "tol": 0, "max_iter": 5}
    wanted = npqn.tucker(X, ranks, init="random", **options).relative_error
    for data in scipy.sparse.coo_array(X), da.from_array(X, 75), X * 1e-200:
        found = npqn.tucker(data, ranks, init="random", **options)
        assert found.relative_error == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("ranks", [(2, 3, 2), (6, 5, 7)])
def test_the_start_alone_is_a_usable_model(ranks):
    X = parts((70, 80, 60), ranks)
    with pytest.warns(npqn.ConvergenceWarning, match="time_limit"):
        result = npqn.tucker(X, ranks, nonnegative=True, time_limit=0)
    assert_sound(result, X)
    assert result.relative_error < 2 * npqn.hosvd(X, ranks).relative_error


def test_indian_pines_comes_near_the_unconstrained_error_in_few_iterations():
    X = support.indian_pines()
    result = npqn.tucker(X, (30, 30, 10), nonnegative=True, tol=0, max_iter=30)
    assert result.relative_error < 1.035 * 0.048318833


def test_a_callback_and_a_start_keep_the_order_of_the_modes():
    X, states = parts(), []
    first = npqn.tucker(
        X, (2, 3, 1), nonnegative=True, init="hosvd", callback=states.append
    )
    assert [a.shape for a in states[-1].x] == [(10, 2), (12, 3), (9, 1)]
    again = npqn.tucker(X, (2, 3, 1), nonnegative=True, init=first, tol=0, max_iter=0)
    assert again.relative_error == pytest.approx(first.relative_error)


@pytest.mark.parametrize("shape", [(10, 12, 9), (70, 80, 60)])
def test_exact_data_is_recovered(shape):
    X = parts(shape, noise=0)
    assert npqn.tucker(X, (2, 3, 2), nonnegative=True).relative_error < 1e-8


@pytest.mark.parametrize(
    ("load", "ranks", "best"),
    [(support.amino, (3, 3, 3), 0.0244742745), (support.oslo, (4, 2, 4), 0.15782085)],
)
def test_the_best_known_errors(load, ranks, best):
    result = npqn.tucker(load(), ranks, nonnegative=True)
    assert result.converged
    assert result.relative_error <= best


def test_storages_units_and_starts_give_one_answer():
    wanted = npqn.tucker(X := parts(), 2, nonnegative=True)
    for data, options in (
        (scipy.sparse.coo_array(X), {}),
        (da.from_array(X, 10), {}),
        (X * 1e-200, {}),
        (X * 1e9, {"init": "hosvd"}),
        (X, {"init": "random", "n_starts": 4}),
        (X, {"init": npqn.tucker(X, 2)}),
        (X, {"init": wanted, "max_iter": 0, "tol": 0}),
    ):
        found = npqn.tucker(data, 2, nonnegative=True, **options)
        assert found.relative_error == pytest.approx(wanted.relative_error, rel=1e-6)


@pytest.mark.parametrize("method", sorted({*NAMED.values()}, key=str), ids=str)
def test_every_method_descends(method):
    best = npqn.tucker(X := parts(), 1, nonnegative=True)
    start = best.core, [a * np.linspace(0.7, 1.3, len(a))[:, None] for a in best.factors]
    found = npqn.tucker(
        X, 1, nonnegative=True, method=method, init=start, tol=0, max_iter=60
    )
    assert found.relative_error == pytest.approx(best.relative_error, rel=1e-6)


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("modes", [(0, 1, 2), (2, 1)])
def test_a_saved_model_transforms_its_data_to_itself(missing, modes, tmp_path):
    X = support.with_gaps(parts(), missing)
    npqn.tucker(X, 2, modes=modes, nonnegative=True, tol=1e-9).save(tmp_path / "m.npz")
    model = npqn.load(tmp_path / "m.npz")
    assert model.nonnegative
    assert_close(model.transform(X), model.factors[0] if 0 in modes else model.core, 1e-6)
    with pytest.warns(UserWarning, match="far worse"):
        assert model.transform(-X).min() == 0
    if not missing:
        residuals = model._compared(scipy.sparse.coo_array(X), None).residuals
        assert_close(residuals, np.sum((X - model.to_array()) ** 2, (1, 2)), 1e-9)


@pytest.mark.parametrize("rank", [2, 6])
def test_awkward_data(rank):
    ones = np.ones((6, 7, 8))
    with pytest.warns(npqn.DegeneracyWarning, match="The model is zero"):
        assert npqn.tucker(-ones, rank, nonnegative=True).relative_error == 1
    assert npqn.tucker(0 * ones, rank, nonnegative=True).relative_error == 0
    assert (
        npqn.tucker(ones, rank, nonnegative=True, tol=0, max_iter=20).relative_error < 1e-7
    )
    X = parts()
    X[:, 4] = X[..., 3] = np.nan
    with pytest.warns(UserWarning, match="no data in slice"):
        _, B, C = npqn.tucker(X, rank, nonnegative=True, tol=0, max_iter=20).factors
    assert not B[4].any()
    assert not C[3].any()


def test_refusals():
    X = parts()
    with pytest.raises(ValueError, match="nonnegative needs ranks"):
        npqn.tucker(X, max_error=0.1, nonnegative=True)
    with pytest.raises(TypeError, match="nonnegative"):
        npqn.tucker(X, 2, nonnegative=[0])


def test_the_command_line(tmp_path, capsys):
    np.save(data := tmp_path / "x.npy", parts())
    line = f"tucker {data} --ranks 2 --nonnegative --json --report {tmp_path}/r.html"
    assert main(line.split()) == 0
    assert json.loads(capsys.readouterr().out)["nonnegative"] is True
    assert "non-negative" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.parametrize("seed", range(4))
def test_it_fits_no_worse_than_the_cp_model_that_it_contains(seed):
    rng = np.random.default_rng(seed)
    bands = np.exp(-(((np.arange(40)[:, None] - [12, 20, 27]) / 5) ** 2))
    X = support.cp_array([rng.random((12, 3)), bands, rng.random((10, 3)) ** 2])
    X += rng.normal(0, 0.03, X.shape)
    error = npqn.cp(X, 3, nonnegative=True).relative_error
    assert npqn.tucker(X, 3, nonnegative=True).relative_error <= error
