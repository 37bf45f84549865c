"""Time to the converged answer with gaps or non-negativity, against TensorLy."""

import pytest

import npqn

import peers
import support

ARRIVAL = 1 + 1e-7
CASES = {
    "Sugar, rank 4, 4% missing": (support.sugar, 4, False, 0.031240611),
    "Amino acids, rank 3, non-negative": (support.amino, 3, True, 0.025141116),
    "Dorrit, rank 4, non-negative": (support.dorrit, 4, True, 0.305564326),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("case", CASES)
def test_constrained(case, seed, ours, record, tiny):
    load, rank, nonnegative, best = CASES[case]
    X = load()
    if tiny:
        X, rank = X[:5, :12, :7].copy(), 1
        best = npqn.cp(X, rank, nonnegative=nonnegative).relative_error
    start, target = support.uniform_start(X.shape, rank, seed), best * ARRIVAL
    seconds, result = ours(
        lambda: npqn.cp(X, rank, init=start, nonnegative=nonnegative), rounds=5
    )
    if peers.cp_error(X, result) > target:
        record("constrained", case=f"CP, {case}")
        return
    assert result.converged
    if nonnegative:
        arrival = peers.tensorly_hals(X, start, target)
    else:
        arrival = peers.tensorly_with_line_search(X, start, target)
    record("constrained", case=f"CP, {case}", **arrival.against(seconds))
