"""Time to the converged answer with gaps or non-negativity, against the fastest peer."""

import numpy as np
import pytest

import npqn

import peers
import support

ARRIVAL = 1 + 1e-7


def table1_with_gaps():
    return support.with_gaps(support.table1(), 0.2)


def overlapping():
    """Non-negative factors, a fifth of whose entries are zeros."""
    factors = support.planted((100, 100, 100), 5, seed=9, draw="random")
    exact = support.cp_array([np.maximum(factor - 0.2, 0) for factor in factors])
    return npqn.datasets.add_noise(exact, 1, rng=1)


CASES = {
    "Sugar, rank 4, 4% missing": (support.sugar, 4, False, 0.031240611),
    "Amino acids, rank 3, non-negative": (support.amino, 3, True, 0.025141116),
    "Dorrit, rank 4, non-negative": (support.dorrit, 4, True, 0.305564326),
    "Dorrit, rank 10, non-negative": (support.dorrit, 10, True, 0.156641879),
    "Bread, rank 2, non-negative": (support.bread, 2, True, None),
    "COVID-19 serology, rank 4, non-negative": (support.covid, 4, True, None),
    "Port survey, rank 6, non-negative, with gaps": (
        support.port_survey,
        6,
        True,
        0.015427256,
    ),
    "Table 1, 20% missing": (table1_with_gaps, 5, False, None),
    "Uniform factors: 100³, rank 5, non-negative": (overlapping, 5, True, None),
}


# Most starts end in other minima of the port survey.
STARTS = [(case, seed) for case in CASES for seed in range(5 if "Port" in case else 3)]


@pytest.mark.parametrize(("case", "seed"), STARTS)
def test_constrained(case, seed, ours, record, tiny):
    load, rank, nonnegative, best = CASES[case]
    X = np.asarray(load(), float)
    if tiny:
        X, rank = X[:5, :12, :7].copy(), 1
    if tiny or best is None:
        best = npqn.cp(X, rank, nonnegative=nonnegative).relative_error
    start, target = support.uniform_start(X.shape, rank, seed), best * ARRIVAL
    seconds, result = ours(
        lambda: npqn.cp(X, rank, init=start, nonnegative=nonnegative), rounds=5
    )
    if peers.cp_error(X, result) > target:
        for table in ("constrained", "tensortools")[: 1 + nonnegative]:
            record(table, case=f"CP, {case}")
        return
    assert result.converged
    if not nonnegative:
        arrival = peers.tensorly_with_line_search(X, start, target)
        record("constrained", case=f"CP, {case}", **arrival.against(seconds))
        return

    def arrived(model):
        return peers.cp_error(X, model) <= target * (1 + 1e-9)

    others = peers.nonnegative_peers(X, start)
    if not np.isnan(X).any():
        others |= peers.optimizing_peers(X, start, nonnegative=True)
    arrival = peers.by_trial(
        "tensortools", others.pop("tensortools"), arrived, peers.CUT_OFF
    )
    record("tensortools", case=f"CP, {case}", **arrival.against(seconds))
    arrival = peers.first_of(others, arrived, arrival)
    record("constrained", case=f"CP, {case}", **arrival.against(seconds))
