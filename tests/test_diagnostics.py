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
        theirs = tlviz.model_evaluation.core_consistency(scan.results[row["rank"]], X)
        assert row["core_consistency"] == pytest.approx(theirs)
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
    assert npqn.scan_ranks(X, range(1, 6), n_starts=3).suggested == 4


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


def test_bad_arguments_are_refused():
    X = support.collinear()
    model = npqn.cp(X, 2)
    for call, cause in [
        (lambda: diagnostics.core_consistency(X[1:], model), "model has shape"),
        (lambda: diagnostics.factor_match_score(model, npqn.cp(X[1:], 2)), "same shape"),
        (lambda: diagnostics.degeneracy(npqn.tucker(X, 2)), "not a Tucker"),
        (lambda: diagnostics.split_half(X[:1], 2), "at least 2 samples"),
        (lambda: npqn.scan_ranks(X, 3), "ranks must be a sequence"),
        (lambda: npqn.scan_ranks(X, []), "at least one rank"),
    ]:
        with pytest.raises((TypeError, ValueError), match=cause):
            call()
