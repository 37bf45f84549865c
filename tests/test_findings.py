"""What a fit finds out about itself, and what becomes of that."""

import pickle
import warnings

import numpy as np
import pytest

import npqn
from npqn.constraints import Sparse

import support


def noisy(shape=(10, 9, 8), rank=3, seed=16, noise=0.1):
    rng = np.random.default_rng(seed)
    X = support.cp_array([rng.gamma(1, 1, (size, rank)) for size in shape])
    return X + noise * X.std() * rng.normal(size=shape)


def kinds(result):
    return [finding.kind for finding in result.findings]


@pytest.mark.parametrize("model", [npqn.cp, npqn.tucker, npqn.parafac2])
def test_a_sound_fit_has_no_findings_and_a_stopped_one_says_so(model, tmp_path):
    assert model(noisy(), 2).findings == ()
    with pytest.warns(npqn.ConvergenceWarning) as seen:
        stopped = model(noisy(), 2, init="random", method="als", max_iter=1)
    assert kinds(stopped) == ["not-converged"]
    assert str(seen[0].message) == stopped.message == stopped.findings[0].message
    stopped.save(tmp_path / "a.npz")
    assert npqn.load(tmp_path / "a.npz").findings == stopped.findings
    assert pickle.loads(pickle.dumps(stopped)).findings == stopped.findings


@pytest.mark.parametrize("model", [npqn.cp, npqn.parafac2])
@pytest.mark.parametrize("method", ["auto", "als", "lbfgs", "ngmres"])
def test_components_that_a_ridge_kills_are_named(model, method):
    X = noisy(rank=1, noise=0.01)
    with pytest.warns(npqn.DegeneracyWarning, match="lower ridge"):
        result = model(X, 3, ridge=2.0, method=method, nonnegative=True)
    assert [(f.kind, f.components) for f in result.findings] == [("dead-component", (1, 2))]
    misfit = np.sum((X - result.to_array()) ** 2) / 2
    assert result.objective == pytest.approx(misfit + 3 * np.sum(result.weights ** (2 / 3)))


def test_a_message_never_advises_what_is_already_set():
    a, b, c, d = np.linalg.qr(support.planted([6], 4)[0]).Q.T
    X = support.cp_array([np.c_[a, a, b, c], np.c_[a, b, a, d], np.c_[b, a, a, 0.3 * c]])
    with pytest.warns(UserWarning, match="ridge=.auto., nonnegative or a lower rank"):
        npqn.cp(X, 2, init="random", ridge=0)
    with pytest.warns(npqn.ConvergenceWarning, match="try a larger ridge, nonnegative or"):
        npqn.cp(X, 2, init="random", ridge=1e-9, max_iter=60)
    with pytest.warns(npqn.DegeneracyWarning) as seen:
        npqn.cp(noisy(), 3, constraints={1: Sparse(0.9)})
    assert "ridge" not in str(seen[0].message)


@pytest.mark.parametrize("shape", [(12, 9), (12, 1, 9)])
def test_a_matrix_model_says_that_it_is_not_unique_unless_it_is_pinned(shape):
    X = noisy(shape)
    result = npqn.cp(X, 3, nonnegative=True, n_starts=3)
    assert kinds(result) == ["not-unique"]
    assert "not unique" in str(result)
    assert npqn.cp(X, 1).findings == ()
    assert npqn.cp(X, 3, init=result, fixed=[0]).findings == ()


def test_starts_with_one_error_and_other_factors_warn():
    a, b, c = support.planted((8, 9, 10), 3, 0, "random")
    a[:, 1] = a[:, 0]  # so two components can be mixed at will
    with pytest.warns(npqn.DegeneracyWarning, match="not unique"):
        result = npqn.cp(support.cp_array([a, b, c]), 3, n_starts=4)
    (finding,) = (each for each in result.findings if each.kind == "not-unique")
    tied = np.abs(a[:, 0] @ result.factors[0]) > 0.999 * np.linalg.norm(a[:, 0])
    assert set(finding.components) <= set(np.flatnonzero(tied))


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (npqn.cp, {}),
        (npqn.cp, {"loss": "poisson"}),
        (npqn.cp, {"loss": "huber"}),
        (npqn.tucker, {}),
        (npqn.tucker, {"nonnegative": True}),
        (npqn.parafac2, {}),
    ],
)
def test_each_start_is_kept_with_its_own_error(model, options, missing, tmp_path):
    X = support.with_gaps(np.abs(noisy((60, 6, 5))), missing)
    result = model(X, 2, n_starts=3, **options)
    assert len(result.starts) == 3
    support.assert_close(result.starts[0].to_array(), result.to_array())
    errors = [support.relative_error(X, each.to_array()) for each in result.starts]
    support.assert_close([each.relative_error for each in result.starts], errors, 1e-7)
    support.assert_close(sorted(errors), result.start_errors, 1e-7)
    assert (np.diff([each.objective for each in result.starts]) > -1e-8).all()
    result.save(tmp_path / "a.npz")
    assert npqn.load(tmp_path / "a.npz").starts == ()


def test_no_fit_touches_the_warning_filters(monkeypatch):
    X = support.with_gaps(noisy(), 0.1)
    npqn.scan_ranks(X, [1, 2], n_starts=1, n_splits=1)  # which imports what it needs
    with monkeypatch.context() as patched:
        patched.delattr(warnings, "catch_warnings")
        patched.delattr(warnings, "simplefilter")
        assert npqn.parafac2(X, 2, ridge="auto").converged
        assert npqn.scan_ranks(X, [1, 2], n_starts=1, n_splits=1).suggested == 2
