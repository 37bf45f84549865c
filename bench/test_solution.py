"""Time to the converged answer, against the fastest peer."""

import numpy as np
import pytest
import tensorly.decomposition

import npqn

import cases
import peers
import support

ARRIVAL = 1 + 1e-7
STARTS = range(3)


def sweeps_needed(X, rank, start, target, most):
    """Plain ALS takes the same path in every library, and ours is the quickest to ask."""
    enough = (target * np.linalg.norm(X)) ** 2 / 2
    options = {"method": "als", "init": start, "tol": 0, "max_iter": most}
    run = npqn.cp(X, rank, callback=lambda state: state.objective <= enough, **options)
    return run.n_iter if run.status == "callback" else None


@pytest.mark.parametrize("seed", STARTS)
@pytest.mark.parametrize("case", cases.CP)
def test_cp(case, seed, ours, record, tiny):
    X, rank, best = cases.CP[case](tiny)
    best = best or npqn.cp(X, rank).relative_error
    start, target = support.uniform_start(X.shape, rank, seed), best * ARRIVAL
    table = "easy" if case.startswith("Easy") else "solution"
    if table == "easy":  # a start in the right basin, but far from the answer
        rng, answer = np.random.default_rng(seed), npqn.cp(X, rank).factors
        start = [a + 1.5 * a.std() * rng.standard_normal(a.shape) for a in answer]
    seconds, result = ours(lambda: npqn.cp(X, rank, init=start), rounds=5)
    if peers.cp_error(X, result) > target:
        record(table, case=f"CP, {case}")
        return
    assert result.converged

    def arrived(model):
        return peers.cp_error(X, model) <= target * (1 + 1e-9)

    arrival = peers.tensorly_with_line_search(X, start, target)
    if X.size <= peers.SMALL:
        arrival = peers.first_of(peers.optimizing_peers(X, start), arrived, arrival)
    with peers.on_fastest_backend(peers.tensorly_als(X, start)):
        arrival = peers.fastest(
            peers.als_peers(X, start),
            lambda most: sweeps_needed(X, rank, start, target, most),
            arrived,
            case,
            arrival,
        )
    record(table, case=f"CP, {case}", **arrival.against(seconds))


@pytest.mark.parametrize("seed", STARTS)
@pytest.mark.parametrize("case", cases.TUCKER)
def test_tucker(case, seed, ours, record, tiny):
    X, ranks = cases.TUCKER[case](tiny, seed)
    start = npqn.hosvd(X, ranks)
    seconds, result = ours(lambda: npqn.tucker(X, ranks, init=start), rounds=3)
    assert result.converged
    hooi = npqn.tucker(X, ranks, init=start, method="hooi", tol=1e-5, max_iter=5000)
    target = hooi.relative_error * ARRIVAL
    # Table 4's problem has many minima, and each method finds its own.
    if peers.tucker_error(X, result) > target + (5e-4 if "Table 4" in case else 0):
        record("tucker", case=f"Tucker, {case}")
        return
    errors = np.sqrt(1 + 2 * hooi.history.objective / np.vdot(X, X))
    arrival = peers.fastest(
        peers.hooi_peers(X, start),
        lambda most: 1 + int(np.count_nonzero(errors > target)),
        lambda model: peers.tucker_error(X, model) <= target * (1 + 1e-9),
        case,
    )
    assert arrival.arrived
    record("tucker", case=f"Tucker, {case}", **arrival.against(seconds))


@pytest.mark.parametrize("case", [*cases.MEASURED, *(c for c in cases.CP if "Easy" in c)])
def test_default_call(case, ours, record, tiny):
    X, rank, best = cases.CP[case](tiny)
    seconds, result = ours(lambda: npqn.cp(X, rank), rounds=5)
    error = peers.cp_error(X, result)
    assert error <= (best or error) * ARRIVAL
    theirs, model = peers.steadied(lambda: tensorly.decomposition.parafac(X, rank))
    row = {
        "Problem": case,
        "npqn, s": seconds,
        "TensorLy, s": theirs,
        "Times as fast": theirs / seconds,
        "TensorLy's error exceeds ours by": f"{peers.cp_error(X, model) / error - 1:.0e}",
    }
    record("defaults", **row)
