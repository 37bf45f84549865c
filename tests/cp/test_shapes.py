"""One battery for every constraint, and then the whole job with them."""

import json
import pickle
import warnings

import dask.array as da
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import npqn
from npqn import diagnostics
from npqn._cli import main
from npqn._fitting.inputs import Input
from npqn._models.cp.constraints import Constraints
from npqn._models.cp.problem import cp_problem
from npqn._models.cp.starts import random_start
from npqn._solver.methods import NAMED
from npqn._solver.problem import Point
from npqn.constraints import Nonnegative, Orthogonal, Smooth, Sparse, Unimodal
from npqn.kernels._runtime import engine

import support
from support import assert_close

SHAPES = [
    [Nonnegative()],
    [Unimodal()],
    [Orthogonal()],
    [Smooth(3)],
    [Sparse(0.05)],
    [Unimodal(), Smooth(3)],
    [Nonnegative(), Smooth(300)],
    [Nonnegative(), Sparse(0.05)],
    [Smooth(1), Sparse(0.05)],
    [Unimodal(), Smooth(1), Sparse(0.02)],
]
every_shape = pytest.mark.parametrize("own", SHAPES, ids=str)
every_mask = pytest.mark.parametrize("kind", ["complete", "gaps", "weights"])


def peaks(shape=(9, 14, 8), rank=2, seed=0, noise=0.1):
    """Mode 1 has Gaussian bands."""
    rng = np.random.default_rng(seed)
    truth = [rng.random((size, rank)) ** 2 for size in shape]
    places = np.linspace(0, rank + 1, shape[1])[:, None] - 1 - np.arange(rank)
    truth[1] = np.exp(-3 * places**2)
    X = support.cp_array(truth)
    return X + noise * X.std() * rng.standard_normal(shape), truth


def mask_of(kind, shape):
    draws = np.random.default_rng(1).random(shape)
    return {"complete": np.ones(shape), "gaps": 1.0 * (draws > 0.2), "weights": 2 * draws}[
        kind
    ]


def assert_feasible(factor, own):
    if Nonnegative() in own or Unimodal() in own:
        assert factor.min() >= 0
    if Unimodal() in own:
        for column in factor.T:
            steps, top = np.diff(column), column.argmax()
            assert (steps[:top] >= 0).all()
            assert (steps[top:] <= 0).all()
    if Orthogonal() in own:
        gram = factor.T @ factor
        assert_close(gram, np.diag(gram.diagonal()))


def penalty(factors, constraints, norm):
    lengths = [np.linalg.norm(factor, axis=0) for factor in factors]
    total = 0
    for mode, own in constraints.items():
        scaled = factors[mode] * np.delete(lengths, mode, 0).prod(0)
        for each in own:
            if isinstance(each, Smooth):
                total += each.strength / 2 * np.sum(np.diff(scaled, 2, axis=0) ** 2)
            if isinstance(each, Sparse):
                total += each.strength * norm * np.abs(scaled).sum() / len(scaled) ** 0.5
    return total


def objective(X, mask, factors, constraints, ridge=0):
    misfit = np.sum(mask * (X - support.cp_array(factors)) ** 2) / 2
    misfit += ridge / 2 * sum(np.sum(factor**2) for factor in factors)
    return misfit + penalty(factors, constraints, np.sum(mask * X**2) ** 0.5)


def balanced(result):
    return [
        factor * result.weights ** (1 / len(result.factors)) for factor in result.factors
    ]


def problem_of(X, mask, constraints, ridge=0.0):
    data = Input(X, mask).data()
    held = Constraints.checked(False, (), ridge, X.ndim, None, None, constraints)
    return cp_problem(data, 2, "forward", held.for_data(data.squared_norm**0.5, X.shape))


def best_nearby(function, factor, own):
    """By SLSQP, in positive and negative parts, with each peak where it is."""
    (size, rank), sparse = factor.shape, any(isinstance(each, Sparse) for each in own)
    signs = np.where(factor < 0, -1, 1)

    def steps(a):
        rising = np.arange(size - 1)[:, None] < factor.argmax(axis=0)
        return (np.where(rising, 1, -1) * np.diff(a.reshape(size, rank), axis=0)).ravel()

    def products(a):
        return (a.reshape(size, rank).T @ a.reshape(size, rank))[np.triu_indices(rank, 1)]

    limits = [{"type": "ineq", "fun": steps}] * (Unimodal() in own)
    limits += [{"type": "eq", "fun": products}] * (Orthogonal() in own)
    bounded, best = Nonnegative() in own or Unimodal() in own, np.inf
    # The 1-norm is smooth in an orthant. A zero is tried on either side.
    for side in [1, -1][: 1 + (sparse and not bounded)]:
        orthant = np.where(factor == 0, side, signs).ravel()
        bounds = [(1e-9, None) if s > 0 else (None, -1e-9) for s in orthant]
        found = scipy.optimize.minimize(
            lambda a: function(a.reshape(size, rank)),
            factor.ravel() + 0.01 * orthant,
            method="SLSQP",
            jac="3-point" if not sparse else None,
            bounds=bounds if sparse or bounded else None,
            constraints=limits,
            options={"ftol": 1e-14, "maxiter": 500},
        )
        best = min(best, found.fun)
    return best


@every_shape
@settings(max_examples=12)
@given(seed=st.integers(0, 999), kind=st.sampled_from(["complete", "gaps", "weights"]))
def test_a_sweep_is_feasible_and_never_raises_the_objective(own, seed, kind):
    rng = np.random.default_rng(seed)
    X = peaks(shape := tuple(rng.integers(2, 9, 3)), seed=seed, noise=1)[0]
    mask, ridge = mask_of(kind, shape), rng.choice([0, 0.01])
    constraints = {int(rng.integers(3)): SHAPES[seed % len(SHAPES)], 1: own}
    with engine():
        problem = problem_of(X, mask, constraints, ridge)
        point = Point(problem, random_start(problem))
        for _ in range(8):
            last, point = point, Point(problem, point.swept)
            assert point.objective <= last.objective * (1 + 1e-11)
            factors = problem.layout.unpack(point.x)
            wanted = objective(X, mask, factors, constraints, ridge)
            assert point.objective == pytest.approx(wanted, rel=1e-9)
            for mode, each in constraints.items():
                assert_feasible(factors[mode], each)


@every_shape
@every_mask
def test_an_update_matches_a_slow_solver(own, kind):
    (X, truth), constraints = peaks(noise=1), {0: [Sparse(0.02)], 1: own, 2: [Smooth(0.01)]}
    mask = mask_of(kind, X.shape)
    with engine():
        problem = problem_of(X, mask, constraints, 0.01)
        start = Point(problem, problem.shaped(problem.layout.pack(truth)))
        a, b, c = problem.layout.unpack(problem.solved(start, 1))

    def function(factor):
        return objective(X, mask, [a, factor, c], constraints, 0.01)

    assert function(b) < start.objective
    assert function(b) == pytest.approx(best_nearby(function, b, own), rel=1e-6)


@every_shape
@every_mask
def test_converged_means_that_no_small_move_helps(own, kind):
    X, constraints = peaks(noise=0.5)[0], {1: own}
    result = npqn.cp(X, 2, constraints=constraints, mask=(mask := mask_of(kind, X.shape)))
    assert result.converged
    assert result.constraints == constraints
    assert_feasible(result.factors[1], own)
    factors = balanced(result)
    assert result.objective == pytest.approx(objective(X, mask, factors, constraints))
    for mode in range(3):

        def function(factor, n=mode):
            return objective(
                X, mask, [*factors[:n], factor, *factors[n + 1 :]], constraints
            )

        best = best_nearby(function, factors[mode], constraints.get(mode, []))
        assert result.objective == pytest.approx(best, rel=1e-6)


@every_shape
@pytest.mark.parametrize("unit", [1e-120, 1e-7, 1e120])
def test_the_unit_does_not_matter(own, unit):
    X = peaks()[0]
    plain, scaled = (npqn.cp(each, 2, constraints={1: own}) for each in (X, X * unit))
    assert_close(scaled.to_array() / unit, plain.to_array(), 1e-6)
    assert scaled.objective / unit**2 == pytest.approx(plain.objective)
    assert_close(scaled.transform(X * unit), scaled.factors[0], 1e-6)


@every_shape
def test_every_method_reaches_the_minimum(own):
    best = npqn.cp(X := peaks()[0], 2, constraints={1: own})
    start = best.weights, [a * np.linspace(0.8, 1.2, len(a))[:, None] for a in best.factors]
    for method in set(NAMED.values()):
        plain = getattr(method, "form", None) == "plain"
        limits = {"tol": 0, "max_iter": 40}
        found = npqn.cp(X, 2, constraints={1: own}, method=method, init=start, **limits)
        assert_feasible(found.factors[1], own)
        if not plain:  # which need far more iterations
            assert found.objective == pytest.approx(best.objective, rel=1e-6), method


@every_shape
def test_each_storage_gives_one_answer(own):
    X = peaks((20, 24, 22))[0]
    wanted, sparse = npqn.cp(X, 2, constraints={1: own}), scipy.sparse.coo_array(X)
    for data, mask in (sparse, None), (sparse, "listed"), (da.from_array(X, 20), None):
        found = npqn.cp(data, 2, constraints={1: own}, mask=mask)
        assert found.converged
        assert found.objective == pytest.approx(wanted.objective, rel=1e-8)


@every_shape
@pytest.mark.parametrize("missing", [None, "pattern", "strays"])
def test_compression_loses_nothing(own, missing):
    X = peaks((150, 60, 50), 3)[0]
    if missing:
        X = support.with_gaps(X, 0.1) if missing == "strays" else X
        X[:, 10:14, :9] = np.nan
    fast = npqn.cp(X, 3, constraints={1: own})
    slow = npqn.cp(X, 3, constraints={1: own}, init=fast, method="als", tol=0, max_iter=5)
    assert fast.converged
    assert fast.objective == pytest.approx(slow.objective, rel=1e-9)


@every_shape
def test_with_a_fixed_mode_and_a_ridge(own):
    X, truth = peaks()
    result = npqn.cp(X, 2, constraints={1: own}, fixed=[2], init=truth, ridge=0.01)
    assert result.converged
    assert_feasible(result.factors[1], own)
    assert_close(result.factors[2], truth[2] / np.linalg.norm(truth[2], axis=0))
    wanted = objective(X, 1, balanced(result), {1: own}, 0.01)
    assert result.objective == pytest.approx(wanted)


@every_shape
@pytest.mark.parametrize("ridge", [0, 0.01])
def test_a_saved_model_transforms_its_data_to_its_factors(own, ridge, tmp_path):
    X = support.with_gaps(peaks()[0], 0.1)
    result = npqn.cp(X, 2, constraints={1: own, 2: Sparse(0.01)}, ridge=ridge, tol=1e-9)
    result.save(tmp_path / "model.npz")
    for model in npqn.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(result)):
        assert model.constraints == result.constraints
        for mode in range(3):
            assert_close(model.transform(X, mode), result.factors[mode], 1e-6)
    assert_close(result.transform(X[2:5]), result.factors[0][2:5], 1e-6)


@every_shape
@pytest.mark.parametrize("mode", [0, 2])
@pytest.mark.parametrize("missing", [0, 0.05])
def test_parafac2_has_them_too(own, mode, missing):
    bands, rng = peaks((8, 12, 8))[1][1], np.random.default_rng(0)
    slices = []
    for amounts in bands + 0.2:
        profiles = np.linalg.qr(rng.standard_normal((rng.integers(20, 25), 2)))[0]
        exact = profiles * amounts @ (bands + 0.1).T
        slices.append(support.with_gaps(exact + rng.normal(0, 0.01, exact.shape), missing))
    signed = own == [Orthogonal()] and mode == 0  # a row's sign is then arbitrary
    bounded = [] if signed else [0]
    result = npqn.parafac2(
        slices, 2, constraints={mode: own}, nonnegative=bounded, tol=1e-8
    )
    assert result.converged
    assert_feasible(result.factors[mode], own)
    data = np.vstack(slices)
    misfit = np.nansum((data - np.vstack(result.to_slices())) ** 2) / 2
    added = penalty(balanced(result), {mode: own}, np.nansum(data**2) ** 0.5)
    assert result.objective == pytest.approx(misfit + added)
    assert_feasible(rows := result.transform(slices), own if mode == 0 else [])
    if not signed:
        assert_close(rows, result.factors[0], 1e-5)


@pytest.mark.parametrize(("modes", "best"), [([1], 0.025173014), ([1, 2], 0.027520110)])
def test_the_amino_acids_reach_the_best_known_errors(modes, best):
    constraints = dict.fromkeys(modes, "unimodal")
    result = npqn.cp(support.amino(), 3, nonnegative=True, constraints=constraints)
    assert result.relative_error == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_the_matching_constraint_recovers_factors_better(seed):
    def miss(X, truth, **options):
        found = npqn.cp(X, 3, **options).factors[1]
        cosines = np.abs(found.T @ truth[1]) / np.linalg.norm(truth[1], axis=0)
        return 1 - cosines.max(axis=0).mean()

    X, truth = peaks((10, 100, 8), 3, seed, noise=0.7)
    assert miss(X, truth, constraints={1: Smooth(10)}) < miss(X, truth) / 2
    rng = np.random.default_rng(seed)
    truth = support.planted((10, 200, 8), 3, seed)
    truth[1] *= rng.random((200, 3)) < 0.1
    X = support.cp_array(truth)
    X += X.std() * rng.standard_normal(X.shape)
    assert miss(X, truth, constraints={1: Sparse(0.15)}) < miss(X, truth) / 2
    assert np.mean(npqn.cp(X, 3, constraints={1: Sparse(0.15)}).factors[1] == 0) > 0.6


@pytest.mark.parametrize("shape", [(9, 40, 8), (200, 40, 60)])
def test_smooth_bridges_rows_without_data(shape):
    X, truth = peaks(shape, noise=0.01)
    X[:, 11:14] = np.nan
    result = npqn.cp(X, 2, constraints={1: Smooth(0.01)})
    assert_close(result.to_array()[:, 11:14], support.cp_array(truth)[:, 11:14], 0.03)
    with pytest.warns(UserWarning, match="11, 12, 13 of mode 1; the factor is left open"):
        assert_feasible(npqn.cp(X, 2, constraints={1: "unimodal"}).factors[1], [Unimodal()])


def test_lost_components_are_named_and_stay_feasible():
    with pytest.warns(npqn.DegeneracyWarning, match="lower its strength"):
        result = npqn.cp(peaks()[0], 3, constraints={0: "orthogonal", 1: Sparse(0.4)})
    assert result.converged
    assert result.weights[0] > result.weights[2] == 0
    assert "leaves no weight" in result.message
    support.assert_orthonormal(result.factors[0])


@every_shape
@pytest.mark.parametrize(
    "X", [np.zeros((3, 4, 2)), -np.ones((3, 4, 2)), np.ones((2, 2)), np.ones((2, 2, 1, 3))]
)
def test_awkward_data_gives_a_feasible_model(own, X):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        result = npqn.cp(X, 2, constraints={0: Nonnegative(), 1: own})
    assert_feasible(result.factors[1], own)
    assert result.objective <= np.sum(X**2) / 2 * (1 + 1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": ["unimodal"]}, "must be a dict"),
        ({"constraints": {3: "unimodal"}}, "a key of constraints must be a mode"),
        ({"constraints": {0: "convex"}}, "'unimodal'.*not 'convex'"),
        ({"constraints": {0: "smooth"}}, r"needs a strength.*Smooth\(strength\)"),
        ({"constraints": {0: Unimodal}}, "must be an instance"),
        ({"constraints": {0: Smooth(1), -3: Smooth(2)}}, "'smooth' twice"),
        ({"constraints": {0: ["orthogonal", Smooth(1)]}}, "both orthogonal and smooth"),
        (
            {"constraints": {0: "orthogonal"}, "nonnegative": True},
            "nonnegative a list of modes without it",
        ),
        (
            {"constraints": {2: "orthogonal"}},
            "needs 3 rows at rank 3, but mode 2 has only 2",
        ),
        ({"constraints": {0: "orthogonal"}, "loss": "poisson"}, "cannot be orthogonal"),
        (
            {
                "constraints": {0: "unimodal"},
                "fixed": [0],
                "init": support.planted((4, 5, 2), 3, 0, "random"),
            },
            "is fixed",
        ),
    ],
)
def test_what_does_not_combine_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        npqn.cp(np.ones((4, 5, 2)), 3, **options)


def test_bad_strengths_and_profiles_are_refused():
    for kind in Smooth, Sparse:
        for strength in -1, np.nan, np.inf, "1":
            with pytest.raises((ValueError, TypeError), match="strength"):
                kind(strength)
    with pytest.raises(ValueError, match="profiles, mode 1, cannot be constrained"):
        npqn.parafac2(np.ones((4, 5, 3)), 2, constraints={1: "unimodal"})


def test_a_scan_keeps_them_in_every_fit():
    X = peaks((10, 100, 8), 3, noise=0.7)[0]
    losses = [
        npqn.scan_ranks(X, [3], n_starts=1, n_splits=0, constraints={1: Smooth(s)}).table[
            0
        ]["held_out_loss"]
        for s in (0, 10, 1e6)
    ]
    assert losses[1] < min(losses[0], losses[2])
    constraints = {0: "orthogonal", 1: "unimodal"}
    scan = npqn.scan_ranks(X[:4], [2, 3], n_starts=1, n_splits=1, constraints=constraints)
    assert_feasible(scan._halves[2][0][1], [Unimodal()])
    assert diagnostics.align(scan.results[3], scan.results[2]).constraints[0] == [
        Orthogonal()
    ]


def test_the_command_line(tmp_path, capsys):
    xarray = pytest.importorskip("xarray")
    data, model, page = (str(tmp_path / name) for name in ("x.nc", "m.npz", "r.html"))
    xarray.DataArray(peaks()[0], dims=("sample", "time", "nm")).to_netcdf(data)
    shapes = ["--constraint", "Time=unimodal", "--constraint", "1=smooth:0.5"]
    assert (
        main(
            ["cp", data, "--rank", "2", *shapes, "--out", model, "--report", page, "--json"]
        )
        == 0
    )
    assert json.loads(capsys.readouterr().out)["constraints"] == {
        "1": [{"name": "unimodal"}, {"name": "smooth", "strength": 0.5}]
    }
    assert npqn.load(model).constraints == {1: [Unimodal(), Smooth(0.5)]}
    assert "mode 1 unimodal and smooth" in (tmp_path / "r.html").read_text("utf-8")
    assert main(["transform", model, data]) == 0
    for wrong, message in ("1=smooth", "needs a number"), ("unimodal", "DIM=NAME"):
        capsys.readouterr()
        assert main(["cp", data, "--rank", "2", "--constraint", wrong]) == 2
        assert message in capsys.readouterr().err


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_scan_suggests_the_same_rank_in_any_unit(unit):
    options = {"n_starts": 1, "n_splits": 0, "constraints": {1: "unimodal"}}
    assert npqn.scan_ranks(peaks()[0] * unit, [2, 3], **options).suggested == 2


def test_bridged_rows_have_modest_standard_errors():
    X = peaks((9, 40, 8))[0]
    X[:, 11:14] = np.nan
    errors = diagnostics.standard_errors(X, npqn.cp(X, 2, constraints={1: Smooth(1)}))[1]
    assert errors[5].max() < errors[12].max() < 0.05


def test_orthogonal_scores_of_other_samples_get_a_warning():
    result = npqn.cp(X := peaks()[0], 2, constraints={0: "orthogonal"})
    with pytest.warns(UserWarning, match="orthogonal among themselves"):
        result.transform(X[:4])
