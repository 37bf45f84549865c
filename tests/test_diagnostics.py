import numpy as np
import pytest
import tlviz
from hypothesis import given
from hypothesis import strategies as st

import npqn
from npqn import diagnostics

import support
from support import assert_close


@given(
    st.lists(st.integers(2, 7), min_size=3, max_size=4),
    st.integers(1, 4),
    st.integers(0, 99),
)
def test_the_measures_are_those_of_tlviz(shape, rank, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal(shape)
    a, b = (
        (rng.standard_normal(rank), support.planted(shape, rank, seed + n)) for n in (0, 1)
    )
    a, b = (np.abs(a[0]), a[1]), (np.abs(b[0]), b[1])
    assert diagnostics.core_consistency(X, a) == pytest.approx(
        tlviz.model_evaluation.core_consistency(a, X)
    )
    assert diagnostics.degeneracy(a) == pytest.approx(
        tlviz.factor_tools.degeneracy_score(a)
    )
    theirs = tlviz.factor_tools.factor_match_score
    assert diagnostics.factor_match_score(a, b) == pytest.approx(theirs(a, b))
    assert diagnostics.factor_match_score(a, b, weights=False) == pytest.approx(
        theirs(a, b, False)
    )
    assert diagnostics.factor_match_score(a, b, skip_mode=1) == pytest.approx(
        theirs(a, b, False, 1)
    )
    if shape[1] >= rank:
        assert_close(
            diagnostics.leverage(a, 1), tlviz.outliers.compute_leverage(a[1][1]), 1e-8
        )


@pytest.mark.parametrize("missing", [0.05, 0.4])
def test_core_consistency_fits_the_core_to_the_observed_entries(missing):
    X = support.with_gaps(support.collinear((7, 8, 9), 2), missing)
    weights, (a, b, c) = model = npqn.cp(X, 2)
    seen = ~np.isnan(X.ravel())
    core = np.linalg.lstsq(np.kron(np.kron(a * weights, b), c)[seen], X.ravel()[seen])[0]
    core[[0, -1]] -= 1
    assert diagnostics.core_consistency(X, model) == pytest.approx(
        100 - 50 * core @ core, 1e-9
    )


@pytest.mark.filterwarnings("ignore::npqn.ConvergenceWarning")
def test_the_amino_acids_have_three_components():
    X = support.amino()
    scan = npqn.scan_ranks(X, range(1, 7), max_iter=100)
    assert scan.suggested == 3
    assert "rank 4 is not, as its core consistency" in str(scan)
    assert scan.results[3].relative_error == pytest.approx(support.AMINO_ERROR)
    for row in scan.table[:4]:
        weights, factors = scan.results[row["rank"]]
        theirs = [
            tlviz.model_evaluation.core_consistency(
                (weights, [factors[n] for n in order]), X.transpose(order)
            )
            for order in ([0, 1, 2], [1, 2, 0], [2, 0, 1])
        ]
        assert row["core_consistency"] == pytest.approx(min(theirs))
    assert scan.table[2]["agreement"] == 1


@pytest.mark.filterwarnings("ignore::npqn.ConvergenceWarning")
@pytest.mark.parametrize(("noise", "missing"), [(0, 0), (5, 0), (5, 0.5)])
@pytest.mark.parametrize("rank", [1, 3])
def test_a_planted_rank_is_suggested(rank, noise, missing):
    X = support.with_gaps(support.collinear((15, 20, 25), rank, 0.3, [noise]), missing)
    assert (
        npqn.scan_ranks(X, range(1, rank + 3), n_starts=2, max_iter=200).suggested == rank
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_matrix_gets_its_rank(seed):
    rng = np.random.default_rng(seed)
    X = rng.random((30, 4)) @ rng.random((4, 40)) + 1e-3 * rng.standard_normal((30, 40))
    scan = npqn.scan_ranks(X, range(1, 6), n_starts=3)
    assert scan.suggested == 4
    assert "not unique" in scan.reason
    assert "core consistency" not in str(scan)
    with pytest.warns(UserWarning, match="no evidence"):
        diagnostics.core_consistency(X, scan.results[2])


def test_the_reason_tells_of_noise_and_of_a_scan_that_stops_short():
    noise = np.random.default_rng(0).standard_normal((12, 12, 12))
    assert npqn.scan_ranks(noise, [1]).reason.startswith("No rank looks sound")
    assert "try higher" in npqn.scan_ranks(support.collinear(), [1]).reason


def test_a_model_that_lies_in_the_gaps_is_not_sound():
    X = support.cp_array([np.array([[1.0], [1], [1], [30]])] * 3)
    scan = npqn.scan_ranks(np.where(X > 30, np.nan, X), [1])
    assert "far larger in the gaps" in scan.table[0]["objection"]
    assert "far larger in the gaps" in str(scan)


def test_halves_agree_only_at_a_rank_that_the_data_has():
    X = support.collinear((30, 12, 13), 2, 0.3)
    assert diagnostics.split_half(X, 2, mask=np.ones(13)) > 0.99
    assert diagnostics.split_half(X, 4) < 0.8


def test_the_worst_congruence_shows_what_the_mean_hides():
    X = support.cp_array(support.planted((30, 12, 13), 7))
    X += 0.01 * np.random.default_rng(1).standard_normal(X.shape)
    assert diagnostics.split_half(X, 7, worst=True) > 0.99
    assert diagnostics.split_half(X, 8, n_starts=3, tol=0, max_iter=50) > 0.8
    assert diagnostics.split_half(X, 8, n_starts=3, tol=0, max_iter=50, worst=True) < 0.6


def test_congruence_is_the_cosine_of_the_matched_columns():
    a, noise = support.planted((7, 8, 9), 3), support.planted((7, 8, 9), 3, 1)
    b = [u + 0.2 * v for u, v in zip(a, noise, strict=True)]
    wanted = [
        np.sum(u * v, 0) / np.linalg.norm(u, axis=0) / np.linalg.norm(v, axis=0)
        for u, v in zip(a, b, strict=True)
    ]
    b = [v[:, [2, 0, 1]] * sign for v, sign in zip(b, (1, -2, -3), strict=True)]
    assert_close(diagnostics.congruence(a, b), wanted)
    assert_close(diagnostics.congruence(a, [b[0][1:], *b[1:]], skip_mode=0), wanted[1:])
    assert not diagnostics.congruence(([1, 0, 1], a), b)[:, 1].any()


@pytest.mark.parametrize("missing", [0, 0.2])
def test_the_nway_convention_is_the_same_in_any_order_of_the_modes(missing):
    X = support.with_gaps(np.random.default_rng(0).random((7, 8, 9)), missing)
    weights, factors = model = npqn.cp(X, 3, nonnegative=True, tol=0, max_iter=20)
    a, b, c = (factor * np.cbrt(weights) for factor in factors)
    seen = ~np.isnan(X.ravel())
    core = np.linalg.lstsq(np.kron(np.kron(a, b), c)[seen], X.ravel()[seen])[0]
    off = core - np.isin(np.arange(27), [0, 13, 26])
    for arguments in (X, model), (X.T, (weights, factors[::-1])):
        found = diagnostics.core_consistency(*arguments, convention="nway")
        assert found == pytest.approx(100 * (1 - off @ off / (core @ core)))


def test_align_renumbers_the_components_of_findings():
    X = support.cp_array(support.planted((7, 8, 9), 2))
    with pytest.warns(npqn.DegeneracyWarning):
        model = npqn.cp(X, 3, ridge=0.1)
    aligned = diagnostics.align(model, [a[:, [2, 0, 1]] for a in model.factors])
    assert [finding.components for finding in model.findings] == [(2,)]
    assert [finding.components for finding in aligned.findings] == [(0,)]
    assert aligned.weights[0] == aligned.weights.min()
    assert "component 2 into 0" in aligned.findings[0].message


def test_bad_arguments_are_refused():
    X = support.collinear()
    model = npqn.cp(X, 2)
    for call, cause in [
        (lambda: diagnostics.core_consistency(X[1:], model), "model has shape"),
        (lambda: diagnostics.factor_match_score(model, npqn.cp(X[1:], 2)), "same shape"),
        (lambda: diagnostics.core_consistency(X, model, convention="bro"), "convention"),
        (lambda: diagnostics.degeneracy(npqn.tucker(X, 2)), "not a Tucker"),
        (lambda: diagnostics.split_half(X[:1], 2), "at least 2 samples"),
        (lambda: npqn.scan_ranks(X, 3), "ranks must be a sequence"),
        (lambda: npqn.scan_ranks(X, []), "at least one rank"),
    ]:
        with pytest.raises((TypeError, ValueError), match=cause):
            call()
