"""One battery of tests for every built-in constraint, and for some of a user's own."""

import inspect
import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import npqn
from npqn import constraints
from npqn._solver.methods import NAMED

import support
from support import assert_close

SIZE, RANK = 12, 2


class Centred(constraints.Constraint):
    def project(self, A):
        A -= A.mean(axis=0)
        return A


class Between(constraints.Constraint):
    keeps_scale = True

    def __init__(self, low, high):
        self.low, self.high = low, high

    def project(self, A):
        return A.clip(self.low, self.high)


class FirstIsFlat(constraints.Nonnegative):
    def project(self, A):
        A[:, 0] = A[:, 0].mean()
        return super().project(A)


def built_in(name):
    """Return an instance. A new constraint joins the battery by being exported."""
    known = np.full((SIZE, RANK), np.nan)
    known[:3, 0], known[5, 1] = [0.5, 0.6, 0.8], 0
    arguments = {"strength": 0.01, "values": known}
    kind = getattr(constraints, name)
    return kind(
        **{n: arguments[n] for n in inspect.signature(kind).parameters if n in arguments}
    )


ALL = [built_in(name) for name in constraints.__all__ if name != "Constraint"]
ALL += [Centred(), Between(0.2, 1), FirstIsFlat()]
pytestmark = pytest.mark.parametrize("constraint", ALL, ids=lambda c: type(c).__name__)


def data(constraint):
    """Return noisy data whose mode 1 obeys the constraint."""
    rng = np.random.default_rng(1)
    factors = [rng.random((size, RANK)) ** 2 + 0.05 for size in (10, SIZE, 8)]
    ramps = np.linspace(0.1, 1, SIZE)[:, None] ** [0.5, 3] * [1, 0.9]
    factors[1] = constraint.project(ramps + 0.02 * factors[1])
    X = support.cp_array(factors)
    return X + 0.03 * X.std() * rng.normal(size=X.shape), factors


def assert_obeys(result, constraint):
    assert result.converged
    assert_close(constraint.project(result.factors[1].copy()), result.factors[1], 1e-9)


def test_the_projection_is_a_projection(constraint):
    rng = np.random.default_rng(0)
    for A, other in rng.normal(size=(20, 2, SIZE, RANK)):
        nearest = constraint.project(A.copy())
        assert_close(constraint.project(nearest.copy()), nearest, 1e-9)
        for share in 1e-3, 1:
            rival = constraint.project(nearest + share * other)
            assert np.linalg.norm(nearest - A) <= np.linalg.norm(rival - A) + 1e-3


@pytest.mark.parametrize("mask", ["complete", "gaps", "weights"])
@pytest.mark.parametrize("ridge", [0, 1e-3, "auto"])
def test_the_truth_is_found_with_gaps_weights_and_a_ridge(constraint, mask, ridge):
    (X, truth), rng = data(constraint), np.random.default_rng(0)
    masks = {"gaps": rng.random(X.shape) > 0.2, "weights": rng.uniform(0.5, 1.5, X.shape)}
    options = {"constraints": {1: constraint}, "mask": masks.get(mask), "ridge": ridge}
    result = npqn.cp(X, RANK, **options)
    assert_obeys(result, constraint)
    assert npqn.diagnostics.factor_match_score(result, truth, weights=False) > 0.98
    assert_close(result.transform(X, mask=options["mask"]), result.factors[0], 1e-4)
    again = npqn.cp(
        X, RANK, **options | {"init": result, "ridge": result.ridge, "tol": 1e-5}
    )
    assert again.n_iter == 0


def test_no_direction_that_it_allows_lowers_the_misfit(constraint):
    if hasattr(constraint, "strength"):
        pytest.skip("a penalty has an objective of its own")
    X = data(constraint)[0] + 0.01 * np.sin(np.arange(SIZE))[:, None]
    result = npqn.cp(X, RANK, constraints={1: constraint}, ridge=0, tol=1e-9)
    A, B, C = result.factors
    slope = np.einsum("ijk,ir,kr->jr", result.to_array() - X, A * result.weights, C)
    moved = constraint.project(B - 1e-3 * slope / result.weights.max() ** 2)
    residual = X - support.cp_array([A, moved, C], result.weights)
    assert np.sum(residual**2) / 2 >= result.objective * (1 - 1e-12)


@pytest.mark.parametrize("method", [name for name in NAMED if name.count("-")])
def test_every_method_ends_at_the_same_minimum(constraint, method):
    X, options = data(constraint)[0], {"constraints": {1: constraint}}
    best = npqn.cp(X, RANK, **options)
    start = best.weights * [1.02, 0.97], best.factors
    result = npqn.cp(X, RANK, init=start, method=method, tol=0, max_iter=60, **options)
    assert_close(constraint.project(result.factors[1].copy()), result.factors[1], 1e-9)
    assert result.objective == pytest.approx(best.objective, rel=0.02)


@pytest.mark.parametrize(
    "loss", ["huber", "poisson", npqn.losses.NegativeBinomial(20)], ids=str
)
def test_it_combines_with_other_losses(constraint, loss):
    if loss != "huber" and isinstance(constraint, constraints.Orthogonal | Centred):
        pytest.skip("no positive model obeys it")
    X = data(constraint)[0]
    X = X if loss == "huber" else np.random.default_rng(0).poisson(100 * X.clip(0))
    weaker = type(constraint)(1e-5) if hasattr(constraint, "strength") else constraint
    assert_obeys(npqn.cp(X, RANK, constraints={1: weaker}, loss=loss), constraint)


def test_starts_scans_storages_and_files(constraint, tmp_path):
    X, options = data(constraint)[0], {"constraints": {1: constraint}}
    result = npqn.cp(X, RANK, n_starts=3, **options)
    assert len(result.starts) == 3
    sparse = npqn.cp(scipy.sparse.coo_array(X), RANK, **options)
    assert sparse.objective == pytest.approx(result.objective)
    scan = npqn.scan_ranks(X, [RANK], n_starts=1, n_splits=1, **options)
    assert_obeys(scan.results[RANK], constraint)
    assert scan.table[0]["split_half"] > 0.95
    result.save(tmp_path / "a.npz")
    for back in npqn.load(tmp_path / "a.npz"), pickle.loads(pickle.dumps(result)):
        assert str(back) == str(result)
        assert_close(back.transform(X), result.factors[0], 1e-4)
