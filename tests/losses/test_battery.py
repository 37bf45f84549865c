"""One battery of tests for every built-in loss, and for some of a user's own."""

import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import npqn
from npqn import losses
from npqn._solver.methods import NAMED
from npqn.constraints import Smooth, Sparse

import support
from support import assert_close


class LogCosh(losses.Loss):
    def value(self, x, m):
        return np.logaddexp(m - x, x - m) - np.log(2)

    def derivative(self, x, m):
        return np.tanh(m - x)

    def curvature(self, x, m):
        return 1 / np.hypot(1, m - x)


class Likelihood(losses.Loss):
    """Poisson's, without the terms that make it 0 at an exact fit."""

    nonnegative = True

    def value(self, x, m):
        return m - x * np.log(m)

    def derivative(self, x, m):
        return 1 - x / m

    def curvature(self, x, m):
        return 1 / m


class Twice(losses.Squared):
    def value(self, x, m):
        return 2 * super().value(x, m)

    def derivative(self, x, m):
        return 2 * (m - x)


def built_in(name):
    """Return an instance. A new loss joins the battery by being exported."""
    kind = getattr(losses, name)
    return kind(*[3.0] * len(kind.__match_args__))


ALL = [built_in(name) for name in losses.__all__ if name != "Loss"]
ALL += [LogCosh(), Likelihood(), Twice()]
each_loss = pytest.mark.parametrize("loss", ALL, ids=lambda loss: type(loss).__name__)


def data(loss, shape=(12, 10, 8)):
    rng = np.random.default_rng(0)
    means = support.cp_array([rng.gamma(2, 0.7, (size, 2)) + 0.1 for size in shape])
    if isinstance(loss, losses.Bernoulli):
        return 1.0 * (rng.random(shape) < means / (4 + means))
    return means * rng.gamma(50, 1 / 50, shape)


def objective(loss, X, factors, weights=1, ridge=0):
    terms = weights * loss.value(X, support.cp_array(factors))
    return np.sum(terms) + ridge / 2 * sum(np.sum(a * a) for a in factors)


@each_loss
def test_the_derivative_is_that_of_the_value_and_the_curvature_is_positive(loss):
    x = data(loss).ravel()
    m = np.random.default_rng(0).uniform(0.2, 9, x.shape)
    slopes = (loss.value(x, m + 1e-6) - loss.value(x, m - 1e-6)) / 2e-6
    assert_close(loss.derivative(x, m), slopes, 1e-7)
    assert loss.curvature(x, m).min() > 0


@each_loss
@pytest.mark.parametrize("mask", ["complete", "gaps", "weights"])
def test_scipy_cannot_improve_on_the_fit(loss, mask):
    X, rng = data(loss), np.random.default_rng(0)
    masks = {"gaps": rng.random(X.shape) > 0.2, "weights": rng.uniform(0.5, 1.5, X.shape)}
    result = npqn.cp(X, 2, loss=loss, mask=masks.get(mask), ridge=0.05)
    start = np.vstack(result.factors) * result.weights ** (1 / 3)

    def total(x):
        return objective(
            loss, X, np.split(x.reshape(-1, 2), [12, 22]), masks.get(mask, 1), 0.05
        )

    assert result.converged
    assert result.objective == pytest.approx(total(start))
    bounds = [(1e-12 if loss.nonnegative else None, None)] * start.size
    better = scipy.optimize.minimize(
        total, start.ravel(), bounds=bounds, options={"maxiter": 5}
    )
    assert better.fun > result.objective - 1e-7 * abs(result.objective)
    assert_close(result.transform(X, mask=masks.get(mask)), result.factors[0], 1e-4)


@each_loss
def test_penalties_keep_their_formulas(loss):
    X = data(loss)
    result = npqn.cp(X, 2, loss=loss, constraints={1: Smooth(0.01), 2: Sparse(0.002)})
    w, (A, B, C) = result
    smooth = 0.01 / 2 * np.sum(np.diff(B * w, 2, axis=0) ** 2)
    sparse = 0.002 * np.linalg.norm(X) * np.sum(np.abs(C * w)) / len(C) ** 0.5
    assert result.converged
    assert result.objective == pytest.approx(
        objective(loss, X, [A * w, B, C]) + smooth + sparse
    )
    assert_close(result.transform(X), A, 1e-4)


@pytest.mark.parametrize("loss", [LogCosh(), Likelihood()], ids=["signed", "positive"])
@pytest.mark.parametrize("method", [name for name in NAMED if name.count("-")])
def test_every_method_ends_at_the_same_minimum(loss, method):
    best = npqn.cp(X := data(loss), 2, loss=loss)
    start = best.weights * [1.1, 0.9], best.factors
    result = npqn.cp(X, 2, loss=loss, init=start, method=method, tol=0, max_iter=100)
    assert result.objective == pytest.approx(best.objective, rel=1e-3)


@each_loss
def test_starts_scans_storages_and_files(loss, tmp_path):
    X, options = data(loss), {"loss": loss, "ridge": 0.05}
    result = npqn.cp(X, 2, n_starts=2, **options)
    assert len(result.starts) == 2
    if not isinstance(loss, losses.Huber):
        listed = scipy.sparse.coo_array((X.ravel(), np.indices(X.shape).reshape(3, -1)))
        again = npqn.cp(listed, 2, mask="listed", init=result, **options)
        assert again.objective == pytest.approx(result.objective)
    if not isinstance(loss, losses.Bernoulli):  # whose data says too little
        scan = npqn.scan_ranks(X, [1, 2], n_starts=1, n_splits=1, **options)
        assert scan.suggested == 2
    result.save(tmp_path / "a.npz")
    assert str(npqn.load(tmp_path / "a.npz")) == str(result)
    assert_close(pickle.loads(pickle.dumps(result)).transform(X), result.factors[0], 1e-4)


def test_a_loss_of_ones_own_gives_what_the_built_in_one_does():
    X = np.random.default_rng(0).poisson(data(None))
    own, built = (npqn.cp(X, 2, loss=loss) for loss in (Likelihood(), "poisson"))
    assert_close(own.to_array(), built.to_array(), 1e-5)


@pytest.mark.parametrize("method", ["value", "derivative", "curvature"])
@pytest.mark.parametrize(
    ("spoil", "words"),
    [(np.sum, "shape"), (lambda a: a[1:], "shape"), (lambda a: a * np.nan, "NaN")],
)
def test_a_wrong_answer_is_named(method, spoil, words):
    if method == "curvature" and spoil is np.sum:
        spoil, words = np.negative, "positive"
    right = getattr(LogCosh, method)
    wrong = type("Wrong", (LogCosh,), {method: lambda *given: spoil(right(*given))})
    with pytest.raises(ValueError, match=f"Wrong.{method} .*{words}"):
        npqn.cp(data(None), 2, loss=wrong())


def test_other_mistakes_are_named(tmp_path):
    signed = type("Signed", (Likelihood,), {"nonnegative": False})
    with pytest.raises(ValueError, match="set its nonnegative = True"):
        npqn.cp(data(None) - 3, 2, loss=signed())
    with pytest.raises(ValueError, match=r"NegativeBinomial\(size\)"):
        npqn.cp(data(None), 2, loss="negativebinomial")
    with pytest.raises(ValueError, match=r"no negative values, but X\[0, 0, 0\] is -"):
        npqn.cp(-data(None), 2, loss=losses.NegativeBinomial(2))
    npqn.cp(data(None), 1, loss=LogCosh()).save(tmp_path / "a.npz")
    with pytest.raises(ValueError, match="loss LogCosh"):
        npqn.load(tmp_path / "a.npz").transform(data(None))


def test_the_negative_binomial_reaches_the_best_known_fit_of_the_oslo_counts():
    result = npqn.cp(support.oslo(), 4, loss=losses.NegativeBinomial(10))
    assert result.converged
    assert result.objective <= 17860.1
