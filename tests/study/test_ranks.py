import numpy as np
import pytest
import scipy.sparse

import npqn
from npqn import diagnostics
from npqn._core.context import current

import support
from support import assert_close


@pytest.mark.parametrize(
    ("load", "published"),
    [(support.amino, 3), (support.bread, 2), (support.dorrit, 4), (support.sugar, 4)],
)
@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1)])
def test_published_ranks_are_suggested(load, published, order):
    X = load().transpose(order)
    scan = npqn.scan_ranks(X, range(1, published + 2), nonnegative=True)
    assert scan.suggested == published
    assert scan.candidates == sorted({*scan.candidates, published})[:3]


@pytest.mark.parametrize("rank", [1, 2, 4])
@pytest.mark.parametrize("kind", ["dyes", "scatter", "collinear", "uneven"])
def test_true_ranks_are_suggested(kind, rank):
    rng = np.random.default_rng(rank)
    if kind == "uneven":
        X = support.cp_array(support.planted((16, 20, 18), rank, rank, "random"))
        X += 0.01 * rng.lognormal(0, 0.7, (16, 1, 1)) * rng.standard_normal(X.shape)
    elif kind == "collinear":
        X = support.collinear((30, 30, 30), rank, 0.9, (0.3, 0.1), rank)
    elif kind == "dyes":
        X = support.dyes(rank, 0.01, rank, 16)[0]
    else:
        X = npqn.prepare.remove_scatter(npqn.datasets.dye_mixtures(16, rank, rng=rank))
    ranks = range(1, rank + 3)
    assert (
        npqn.scan_ranks(X, ranks, n_starts=2, nonnegative=kind != "collinear").suggested
        == rank
    )


def test_the_evidence_is_the_same_in_any_order_of_the_modes():
    # Unequal weights leave rank 2 one minimum, which all starts find.
    X = support.cp_array(support.planted((12, 20, 21), 3), np.array([3, 2, 0.5]))
    dims = np.array(["sample", "a", "b"])
    first, *others = (
        npqn.scan_ranks(
            npqn.LabeledTensor(X.transpose(order), tuple(dims[order].tolist())),
            [2],
        ).table[0]
        for order in ([0, 1, 2], [1, 2, 0], [2, 1, 0])
    )
    for row in others:
        for name in "core_consistency", "held_out_loss", "split_half":
            assert row[name] == pytest.approx(first[name], 1e-3)


def test_similarity_compares_each_start_with_the_best():
    X = support.cp_array(support.planted((7, 8, 9), 2))
    scan = npqn.scan_ranks(X, [2, 4], n_splits=0, holdout=0)
    for row in scan.table:
        best, *others = scan.results[row["rank"]].starts
        scores = [diagnostics.factor_match_score(best, other) for other in others]
        assert row["similarity"] == pytest.approx(np.mean(scores))
    assert scan.table[0]["similarity"] > 0.99 > scan.table[1]["similarity"]
    assert (
        npqn.scan_ranks(support.collinear(), [1], n_starts=1).table[0]["similarity"] is None
    )


def test_pure_noise_has_no_sound_rank():
    scan = npqn.scan_ranks(np.random.default_rng(0).normal(size=(12, 13, 14)), [1, 2])
    assert scan.candidates == [1]
    assert scan.reason.startswith("No rank looks sound")


def test_the_held_out_loss_is_that_of_the_noise():
    X = support.cp_array(support.planted((30, 30, 30), 2))
    X += 0.1 * np.random.default_rng(1).standard_normal(X.shape)
    (row,) = npqn.scan_ranks(X, [2], n_starts=1).table
    assert row["held_out_loss"] == pytest.approx(0.1**2 / 2, rel=0.1)
    assert row["split_half"] > 0.99


@pytest.mark.parametrize(
    ("convert", "options", "halves", "held_out"),
    [
        (lambda X: X[:3], {}, False, True),
        (scipy.sparse.coo_array, {}, True, False),
        (lambda X: X, {"n_splits": 0}, False, True),
        (lambda X: X, {"holdout": 0}, True, False),
    ],
)
def test_evidence_that_cannot_be_had_is_none(convert, options, halves, held_out):
    X = convert(support.collinear((12, 20, 21), 2, 0.2, (1, 0)))
    scan = npqn.scan_ranks(X, [1, 2, 3], n_starts=2, **options)
    assert scan.suggested == 2
    row = scan.table[1]
    assert (row["split_half"] is not None, row["held_out_loss"] is not None) == (
        halves,
        held_out,
    )


def test_ranks_past_one_that_is_ruled_out_are_abandoned_and_say_so(tmp_path):
    X = support.collinear((20, 21, 22), 2, 0.3, (10, 0))
    scan = npqn.scan_ranks(X, range(1, 7), n_starts=3)
    assert scan.suggested == 2
    assert scan.results[2].history.stationarity[-1] <= 1e-7
    assert scan.table[2]["held_out_loss"] > scan.table[1]["held_out_loss"]
    for row in scan.table[3:]:
        result = scan.results[row["rank"]]
        assert row["objection"]
        assert row["agreement"] is row["split_half"] is None
        assert row["relative_error"] == pytest.approx(
            support.relative_error(X, result.to_array())
        )
        assert len(result.starts) == 3
        for start in result.starts:
            assert start.status == "abandoned"
            assert start.findings[0].kind == "not-converged"
    result.save(tmp_path / "a.npz")
    assert not npqn.load(tmp_path / "a.npz").converged
    npqn.report(tmp_path / "a.html", X, scan)
    full = npqn.scan_ranks(X, range(1, 6), n_starts=1, time_limit=1e6, max_iter=50)
    assert "abandoned" not in [row["status"] for row in full.table]


def test_a_gain_after_ranks_without_one_is_judged_by_full_fits():
    # Each of the small components is too little, but together they count.
    X = support.cp_array(
        [np.linalg.qr(a)[0] for a in support.planted((12, 13, 14), 12)],
        np.array([1, *[0.008] * 11]),
    )
    table = npqn.scan_ranks(X, [1, 2, 3, 12], n_starts=2, n_splits=0).table
    assert "gains little" in table[1]["objection"]
    assert table[3]["relative_error"] < 0.7 * table[2]["relative_error"]
    assert all(row["agreement"] is not None for row in table)


def sparse_counts(shape, rank, seed):
    """Return Poisson counts, most of them zero, and their means."""
    means = support.cp_array([a**6 for a in support.planted(shape, rank, seed, "random")])
    means *= 0.3 / means.mean()
    return scipy.sparse.coo_array(np.random.default_rng(seed).poisson(means)), means


@pytest.mark.parametrize(("shape", "rank"), [((40, 30, 35), 3), ((150, 120), 4)])
def test_sparse_counts_are_cross_validated(shape, rank):
    X, means = sparse_counts(shape, rank, 0)
    scan = npqn.scan_ranks(X, range(1, rank + 3), n_starts=1, n_splits=2, loss="poisson")
    assert scan.suggested == rank
    assert "held-out entries no better" in scan.table[rank]["objection"]
    row = scan.table[rank - 1]
    assert row["split_half"] is None if len(shape) == 2 else row["split_half"] > 0.95
    # The loss of the true means, on a tenth of the events of an independent draw
    fresh = np.random.default_rng(1).poisson(0.1 * means).astype(float)
    ideal = npqn.losses.Poisson().value(fresh, 0.1 * means).mean()
    assert row["held_out_loss"] == pytest.approx(ideal, rel=0.15)


def test_only_whole_counts_are_thinned():
    X = sparse_counts((20, 15, 12), 2, 0)[0] * 0.7
    scan = npqn.scan_ranks(X, [1], n_starts=1, n_splits=0, loss="poisson")
    assert scan.table[0]["held_out_loss"] is None


def test_a_scan_never_makes_sparse_counts_dense():
    rng = np.random.default_rng(0)
    places = tuple(rng.integers(10, size=(3, 2000)) * 1000)
    X = scipy.sparse.coo_array((np.ones(2000), places), (10_000,) * 3)
    (row,) = npqn.scan_ranks(X, [1], n_starts=1, n_splits=1, loss="poisson").table
    assert row["held_out_loss"] > 0
    assert row["split_half"] > 0.9


@pytest.mark.parametrize("mode", range(3))
def test_sparse_halves_are_the_dense_ones(mode):
    values = support.collinear((20, 15, 12), 2, 0.2)
    X = scipy.sparse.coo_array(values * (np.abs(values) > np.median(np.abs(values))))
    dense = diagnostics.split_half(X.toarray(), 2, mode=mode)
    assert diagnostics.split_half(X, 2, mode=mode) == pytest.approx(dense, rel=1e-5)


@pytest.mark.parametrize("gently", [False, True])
def test_an_interruption_keeps_the_ranks_that_are_done(gently):
    def stop(state):
        if state.x[0].shape[1] == 3:
            if not gently:
                raise KeyboardInterrupt
            current().interruption.set()

    scan = npqn.scan_ranks(support.collinear(), range(1, 6), method="als", callback=stop)
    assert list(scan.results) == [1, 2]
    assert "interrupted after rank 2" in scan.reason


@pytest.mark.parametrize("mode", range(3))
@pytest.mark.parametrize("kind", ["complete", "weights", "sparse"])
def test_residual_sums_and_peak_scores_are_those_of_the_dense_model(kind, mode):
    X = support.collinear()
    weights = (
        np.random.default_rng(0).random(X.shape).round(1) if kind == "weights" else None
    )
    model, others = npqn.cp(X, 2), tuple({0, 1, 2} - {mode})
    given = scipy.sparse.coo_array(X) if kind == "sparse" else X
    squares = (X - model.to_array()) ** 2 * (1 if weights is None else weights)
    assert_close(
        diagnostics.residual_sums(given, model, mode, weights), squares.sum(others)
    )
    parts = np.einsum("ir,jr,kr,r->ijkr", *model.factors, model.weights)
    assert_close(np.abs(diagnostics.peak_scores(model, mode)), np.abs(parts).max(others))


def test_align_undoes_a_shuffle_and_keeps_the_model():
    truth = support.planted((7, 8, 9), 4)
    model = npqn.cp(support.cp_array(truth), 4)
    aligned = diagnostics.align(model, truth)
    assert_close(aligned.to_array(), model.to_array())
    for found, wanted in zip(aligned.factors, truth, strict=True):
        assert_close(found, wanted / np.linalg.norm(wanted, axis=0), 1e-6)
