import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import tensorly
from hypothesis import given
from hypothesis import strategies as st

import npqn
from npqn._models.cp.constraints import Constraints
from npqn._models.parafac2.inputs import SliceInput
from npqn._models.parafac2.observed import ObservedProblem
from npqn._models.parafac2.problem import Parafac2Problem
from npqn._solver.methods import NAMED
from npqn._solver.problem import Point
from npqn.kernels._parallel import Matrices
from npqn.kernels._runtime import engine

import support
from support import assert_close, slices_error

NOISY = support.chromatograms(0, 6, 12)[0]


def exact(seed, count=8, columns=15, rank=3, heights=(8, 20)):
    rng = np.random.default_rng(seed)
    a, c = rng.uniform(0.1, 1, (count, rank)), rng.normal(size=(columns, rank))
    b = rng.random((rank, rank)) + np.eye(rank)
    bases = (np.linalg.qr(rng.normal(size=(rng.integers(*heights), rank))).Q for _ in a)
    return [p @ b * row @ c.T for p, row in zip(bases, a, strict=True)]


def gappy(slices, missing=0.15):
    return [support.with_gaps(each, missing, k) for k, each in enumerate(slices)]


@given(
    rank=st.integers(1, 14), columns=st.integers(1, 40), decay=st.sampled_from([1, 0.1, 0])
)
def test_the_pass_finds_each_slices_polar_factor(isa, rank, columns, decay):
    rng = np.random.default_rng(rank * columns)
    slices = [rng.normal(size=(rank + n, columns)) for n in (0, 1, 300, 7)]
    a, b, c = (rng.normal(size=(n, rank)) for n in (4, rank, columns))
    c *= decay ** np.arange(rank)
    starts = np.cumsum([0, *map(len, slices)])
    out, rows = np.empty((4, rank, columns)), np.empty((starts[-1], rank))
    factors = np.concatenate([each.ravel("F") for each in (a, b, c)])
    Matrices(np.vstack(slices), starts, rank, isa, 2).project(factors, out, rows)
    for k, p in enumerate(np.split(rows, starts[1:-1])):
        support.assert_orthonormal(p, 1e-10)
        assert_close(out[k], p.T @ slices[k])
        target = slices[k] @ (c * a[k]) @ b.T
        assert np.sum(p * target) == pytest.approx(
            scipy.linalg.svdvals(target).sum(), 1e-11
        )


@pytest.mark.parametrize("shape", [(5, 9), (200, 3), (4, 300)])
@pytest.mark.parametrize("kind", ["plain", "compressed", "gaps"])
def test_the_gradient_agrees_with_finite_differences_and_sweeps_descend(kind, shape):
    rng = np.random.default_rng(0)
    slices = [rng.normal(size=(rng.integers(5, 30), shape[1])) for _ in range(shape[0])]
    with engine():
        data, gaps = SliceInput(gappy(slices) if kind == "gaps" else slices).slices(3)
        data = data.narrowed().shortened(3) if kind == "compressed" else data
        problem = Parafac2Problem(data, 3, Constraints(ridge=0.3))
        problem = ObservedProblem(problem, gaps) if gaps.size else problem
        x, direction = rng.normal(size=(2, problem.layout.size))
        point = Point(problem, x)
        ahead, behind = (Point(problem, x + step * direction) for step in (1e-6, -1e-6))
        slope = (ahead.objective - behind.objective) / 2e-6
        assert point.gradient @ direction == pytest.approx(slope, rel=1e-5)
        assert Point(problem, point.swept).objective < point.objective
    if kind != "gaps":
        a, b, c = problem.layout.unpack(x)
        models = [b * row @ c.T for row in a]
        best = (
            scipy.linalg.polar(s @ m.T)[0] @ m for s, m in zip(slices, models, strict=True)
        )
        squares = np.sum((np.vstack(slices) - np.vstack(list(best))) ** 2)
        assert point.objective == pytest.approx(squares / 2 + 0.15 * x @ x)


@pytest.mark.parametrize("missing", [0, 0.15])
@pytest.mark.parametrize(
    "size",
    [
        {},
        {"columns": 400},
        {"rank": 1},
        {"rank": 5, "count": 20},
        {"heights": (300, 400), "columns": 90},
    ],
)
def test_exact_data_is_recovered(size, missing):
    slices = exact(1, **size)
    result = npqn.parafac2(gappy(slices, missing), size.get("rank", 3))
    assert result.converged
    assert slices_error(slices, result.to_slices()) < 1e-10


def test_tensorly_rebuilds_our_model_and_we_start_from_its():
    result = npqn.parafac2(NOISY, 3)
    rebuilt = tensorly.parafac2_tensor.parafac2_to_slices(result.to_tensorly())
    assert slices_error(NOISY, rebuilt) == pytest.approx(result.relative_error, rel=1e-12)
    theirs = tensorly.decomposition.parafac2(NOISY, 3, 5, random_state=0)
    error = slices_error(NOISY, tensorly.parafac2_tensor.parafac2_to_slices(theirs))
    start = npqn.parafac2(NOISY, 3, init=theirs, nonnegative=(), max_iter=0, tol=0)
    assert 0.5 * error < start.relative_error <= error


def test_the_best_known_errors_are_reached():
    assert npqn.parafac2(support.amino(), 3).relative_error == pytest.approx(
        0.020022278, 1e-7
    )
    with pytest.warns(npqn.DegeneracyWarning, match="fewer than 4 slices"):
        result = npqn.parafac2(support.bike_cities(), 4, ridge=0)
    assert result.relative_error == pytest.approx(0.564433, rel=1e-5)


def test_a_diverging_fit_goes_on_under_a_light_ridge():
    with pytest.warns(npqn.DegeneracyWarning):
        result = npqn.parafac2(support.bike_cities(), 4)
    assert result.status == "degenerate"
    assert result.ridge > 0
    assert result.relative_error == pytest.approx(0.564433, rel=1e-3)


def test_amounts_and_spectra_of_shifting_peaks_are_recovered():
    def score(slices, amounts, spectra):
        a, _, c = npqn.parafac2(slices, 3).factors
        return npqn.diagnostics.factor_match_score(
            [a, c], [amounts, spectra], weights=False
        )

    assert sum(score(*support.chromatograms(seed)) > 0.99 for seed in range(20)) >= 19


@pytest.mark.parametrize("method", sorted({*NAMED.values()}, key=str), ids=str)
@pytest.mark.parametrize("missing", [0, 0.1])
def test_every_method_descends_to_the_minimum(method, missing):
    slices = gappy(NOISY, missing)
    best = npqn.parafac2(slices, 2)
    moved = [a * np.random.default_rng(0).uniform(0.9, 1.1, a.shape) for a in best.factors]
    result = npqn.parafac2(
        slices, 2, method=method, init=(best.weights, moved), tol=0, max_iter=300
    )
    assert result.relative_error == pytest.approx(best.relative_error, rel=1e-3)


@pytest.mark.parametrize("unit", [1e-200, 1e-8, 1e8, 1e200])
def test_the_unit_does_not_matter(unit):
    plain, scaled = npqn.parafac2(NOISY, 3), npqn.parafac2([unit * a for a in NOISY], 3)
    assert scaled.converged
    assert_close(scaled.weights / unit, plain.weights, 1e-4)
    assert_close(scaled.transform([unit * NOISY[2]]), plain.factors[0][[2]], 1e-4)


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"nonnegative": True},
        {"nonnegative": False},
        {"ridge": 0.01},
        {"ridge": "auto", "n_starts": 3},
    ],
)
def test_options_are_obeyed_by_the_fit_and_by_transform(options, missing):
    slices = gappy(NOISY, missing)
    result = npqn.parafac2(slices, 3, **options)
    assert result.converged
    assert all(result.factors[mode].min() >= 0 for mode in result.nonnegative)
    assert (result.ridge > 0) == ("ridge" in options)
    assert result.relative_error == pytest.approx(slices_error(slices, result.to_slices()))
    found, wanted = result.transform(slices[::-1]), result.factors[0][::-1]
    assert_close(found * np.sign(np.vecdot(found, wanted))[:, None], wanted, 1e-4)


def test_padding_and_masks_are_the_same_as_short_slices_and_nan():
    padded = np.full((6, 90, 12), np.nan)
    slices = gappy(NOISY)
    for place, each in zip(padded, slices, strict=True):
        place[3 : 3 + len(each)] = each
    wanted = npqn.parafac2(slices, 3).relative_error
    masked = npqn.parafac2(NOISY, 3, mask=[~np.isnan(each) for each in slices])
    assert masked.relative_error == npqn.parafac2(padded, 3).relative_error == wanted


@pytest.mark.parametrize(
    ("slices", "options", "cause"),
    [
        ([], {}, "at least one matrix"),
        ([NOISY[0], NOISY[1][:, 1:]], {}, r"slices\[1\] has 11"),
        ([NOISY[0], NOISY[1][:2]], {}, "slice 1 has 2 rows"),
        (NOISY[0], {}, "3 modes"),
        ([NOISY[0], NOISY[1][0]], {}, "must be a matrix"),
        ([NOISY[0], np.inf * NOISY[1]], {}, "slice 1 is infinite"),
        ([scipy.sparse.csr_array(NOISY[0])], {}, "dense data in memory"),
        (scipy.sparse.coo_array(np.ones((4, 4, 4))), {}, "dense data in memory"),
        (NOISY, {"nonnegative": [1]}, "profiles"),
        (NOISY, {"mask": np.full(12, 0.5)}, "no weights"),
        (NOISY, {"init": [np.ones((6, 3))] * 3}, "must have shapes"),
    ],
)
def test_bad_input_is_named(slices, options, cause):
    with pytest.raises(ValueError, match=cause):
        npqn.parafac2(slices, 3, **options)


def test_zeros_give_a_zero_model():
    result = npqn.parafac2(np.zeros((4, 5, 6)), 2)
    assert (result.converged, result.relative_error, result.weights.max()) == (True, 0, 0)
