import numpy as np
import pytest
import scipy.sparse

import npqn
from npqn._core.arrays import factor_layout
from npqn._fitting import race
from npqn._models.cp.auto import compression
from npqn._models.cp.auto.algebraic import by_eigenvectors
from npqn._tensor.algebra.carried import Carried
from npqn._tensor.algebra.lifted import LiftedContractor
from npqn._tensor.intake import Source
from npqn._tensor.storage.dense import DenseTensor
from npqn.kernels._runtime import engine

import support


def stationarity(X, result):
    """That of the full problem, as NumPy computes it."""
    model = result.to_array()
    factors = [factor * result.weights ** (1 / X.ndim) for factor in result.factors]
    slopes = [
        np.linalg.norm(support.mttkrp(model - X, factors, mode) + result.ridge * factor)
        * np.linalg.norm(factor)
        for mode, factor in enumerate(factors)
    ]
    return max(slopes) / np.linalg.norm(model) / np.linalg.norm(model - X)


def spy(monkeypatch, owner, name):
    """The list of a function's calls."""
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a: calls.append(a) or function(*a))
    return calls


@pytest.mark.parametrize(
    ("shape", "rank"),
    [((70, 60, 80), 4), ((4, 900, 90), 3), ((20, 21, 22, 23), 3), ((700, 600), 2)],
)
def test_expansion_finds_the_direct_answer_in_few_passes(shape, rank):
    X = support.collinear(shape, rank, 0.8)
    start = support.uniform_start(shape, rank)
    direct, auto = (npqn.cp(X, rank, init=start, method=name) for name in ("lbfgs", "auto"))
    assert auto.relative_error == pytest.approx(direct.relative_error, rel=1e-10)
    assert auto.n_eval <= min(15, direct.n_eval)
    assert np.diff(auto.history.objective).max() <= 1e-14 * np.sum(X**2)
    assert stationarity(X, auto) <= 1e-7


@pytest.mark.parametrize("lifted", [(0,), (1, 2), (0, 1, 2)], ids=str)
def test_a_lifted_core_contracts_as_its_array_does(lifted):
    rng = np.random.default_rng(0)
    core = rng.standard_normal((3, 4, 5))
    bases = {n: np.linalg.qr(rng.standard_normal((9 + n, 3 + n))).Q for n in lifted}
    X = support.tucker_array(core, bases.values(), lifted)
    layout, start = factor_layout(X.shape, 2), support.planted(X.shape, 2)
    with engine() as running:
        contractor = LiftedContractor(DenseTensor(core, running), bases, 2)
        factors = layout.unpack(x := layout.pack(start))
        mttkrps, partials = contractor.contract(x)
        for mode in range(3):
            wanted = support.mttkrp(X, factors, mode)
            support.assert_close(layout.view(mttkrps, mode), wanted)
        for mode in contractor.alternate(x, mttkrps, partials, (0, 1, 2, 1, 0)):
            wanted = support.mttkrp(X, factors, mode)
            support.assert_close(layout.view(mttkrps, mode), wanted)
            factors[mode][...] = rng.standard_normal(factors[mode].shape)
        distance = contractor.squared_distance(x)
    assert distance == pytest.approx(np.sum((X - support.cp_array(factors)) ** 2))


@pytest.mark.parametrize("shape", [(4, 4, 2), (3, 4, 4), (4, 2, 4, 3)])
def test_the_algebraic_start_is_exact_on_exact_data(shape):
    rng = np.random.default_rng(0)
    X = support.cp_array([rng.standard_normal((size, 4)) for size in shape])
    support.assert_close(support.cp_array(by_eigenvectors(X, 4)), X, 1e-9)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("offset", [0, 30])
def test_the_default_start_finds_planted_models_of_signed_data(offset, seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(8, 40, 3)
    signal = support.cp_array([rng.standard_normal((size, 4)) for size in shape]) + offset
    X = signal + 0.1 * rng.standard_normal(shape)
    result = npqn.cp(X, 4 + bool(offset))
    assert result.relative_error < support.relative_error(X, signal)


@pytest.mark.parametrize("solver", [npqn.cp, npqn.tucker])
@pytest.mark.parametrize("shape", [(1, 1), (1, 7, 1), (3, 4, 5), (60, 70, 80)])
@pytest.mark.parametrize("value", [0, -2.5, 1e-200, 1e200])
def test_constant_data_is_fitted_exactly(solver, shape, value):
    X = np.full(shape, value)
    result = solver(X, min(2, *shape))
    assert result.relative_error < 1e-12
    np.testing.assert_allclose(result.to_array(), X, rtol=1e-11)


@pytest.mark.parametrize("method", ["auto", "lbfgs"])
@pytest.mark.parametrize("scale", [1e-100, 1e-30, 1e30, 1e100])
def test_a_given_start_need_not_have_the_scale_of_the_data(scale, method):
    X = support.collinear()
    start = support.uniform_start(X.shape, 3)
    result = npqn.cp(X * scale, 3, init=start, method=method)
    assert result.relative_error == pytest.approx(npqn.cp(X, 3).relative_error, rel=1e-9)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_starts_are_balanced_whatever_the_unit(scale):
    truth = support.planted((60, 70, 80), 3)
    noisy = npqn.datasets.add_noise(scale * support.cp_array(truth), 1e-4)
    for start in "auto", [scale * truth[0], *truth[1:]]:
        state, *_ = support.iterates(npqn.cp, noisy, 3, init=start, tol=1e-9)
        lengths = [np.linalg.norm(factor, axis=0) for factor in state]
        support.assert_close(lengths[0], lengths[2], 0.5)


@pytest.mark.parametrize("method", ["auto", "als"])
@pytest.mark.parametrize("flaw", ["ones", "zeros", "zero column", "equal in two modes"])
def test_a_start_with_idle_components_still_reaches_the_full_rank(flaw, method):
    X = support.collinear(collinearity=0.4)
    start = support.uniform_start(X.shape, 3)
    if flaw == "zero column":
        start[1][:, 2] = 0
    elif flaw == "equal in two modes":
        start[1][:, 2], start[2][:, 2] = start[1][:, 0], -2 * start[2][:, 0]
    else:
        start = [np.full_like(factor, flaw == "ones") for factor in start]
    result = npqn.cp(X, 3, init=start, method=method)
    assert result.relative_error == pytest.approx(npqn.cp(X, 3).relative_error, rel=1e-9)
    unchanged = npqn.cp(X, 3, init=start, max_iter=0, tol=0)
    support.assert_close(unchanged.to_array(), support.cp_array(start))


@pytest.mark.parametrize("options", [{}, {"ridge": 1e-3}, {"init": "random"}], ids=str)
@pytest.mark.parametrize(
    "convert",
    [np.asarray, np.asfortranarray, np.float32, lambda X: X.transpose(1, 2, 0).copy()],
)
def test_a_step_from_one_read_ends_at_a_stationary_point(convert, options, monkeypatch):
    moves = spy(monkeypatch, Carried, "move")
    X = convert(support.collinear((150, 70, 60), 4, 0.8))
    result = npqn.cp(X, 4, **options)
    assert len(moves) == result.n_iter > 0
    assert stationarity(X, result) <= 1.01e-7
    wanted = support.relative_error(X, result.to_array())
    assert result.relative_error == pytest.approx(wanted, rel=1e-10)


def test_rounding_does_not_grow_in_a_carried_projection():
    X = support.collinear((150, 70, 60), 4, 0.8, (0, 0))
    result = npqn.cp(X, 4, init="random", tol=0, max_iter=60)
    assert support.relative_error(X, result.to_array()) < 1e-10


@pytest.mark.parametrize(
    "options", [{}, {"init": "svd"}, {"ridge": 1e-3}, {"n_starts": 3}], ids=str
)
@pytest.mark.parametrize("shape", [(400, 5, 6), (4, 300, 3, 5)])
def test_a_long_mode_is_shortened_without_loss(shape, options, monkeypatch):
    attempts, states = spy(monkeypatch, compression, "shortening"), []
    X = support.collinear(shape, 3, 0.6)
    X[(slice(None),) * shape.index(max(shape)) + (7,)] = 0
    result = npqn.cp(X, 3, callback=states.append, **options)
    assert len(attempts) == 1
    assert stationarity(X, result) <= 1.01e-7
    support.assert_close(support.cp_array(states[-1].x), result.to_array(), 1e-3)


def test_a_start_ends_where_another_has_converged_and_keeps_its_own_error():
    X, states = support.covid(), []
    result = npqn.cp(X, 4, n_starts=10, callback=states.append)
    last = [
        a for a, b in zip(states, [*states[1:], states[0]], strict=True) if b.iteration == 1
    ]
    errors = [support.relative_error(X, support.cp_array(state.x)) for state in last]
    np.testing.assert_allclose(result.start_errors, sorted(errors), rtol=1e-10)
    joined = [s for s, e in zip(last[1:], errors[1:], strict=True) if e < errors[0] + 1e-7]
    assert joined
    assert all(state.stationarity > 1e-7 for state in joined)
    assert result.converged


def test_a_scan_takes_the_data_in_and_compresses_it_once(monkeypatch):
    intakes = spy(monkeypatch, Source, "data")
    compressions = spy(monkeypatch, compression, "cheapest_bases")
    X = support.collinear((40, 50, 45), 3)
    scan = npqn.scan_ranks(X, range(1, 5), n_starts=3, n_splits=0, holdout=0)
    assert len(intakes) == len(compressions) == 1
    for rank in 1, 2, 3:
        wanted = npqn.cp(X, rank).relative_error
        assert scan.results[rank].relative_error == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize("shape", [(200, 150, 100), (300, 4, 200), (30, 40, 9, 35)])
def test_the_default_start_finds_planted_sparse_models(shape):
    truth = [np.maximum(a - 0.6, 0) for a in support.planted(shape, 4, 3, "random")]
    X = support.cp_array(truth)
    result = npqn.cp(scipy.sparse.coo_array(X), 4)
    assert support.relative_error(X, result.to_array()) < 1e-6


@pytest.mark.parametrize(
    ("collinearity", "noise", "alone"), [(0.3, 1, True), (0.9, 10, False)]
)
def test_only_a_start_beyond_doubt_goes_unconfirmed(
    collinearity, noise, alone, monkeypatch
):
    runs = spy(monkeypatch, race, "solve")
    X = support.collinear((30, 31, 32), 3, collinearity, (noise, 0))
    result = npqn.cp(X, 3)
    assert (len(runs) == 1) == alone
    assert result.relative_error <= npqn.cp(X, 3, n_starts=10).relative_error + 1e-12
