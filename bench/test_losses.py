"""The default call under each loss and on listed entries, against pyttb's solvers."""

import math
import tracemalloc
from functools import partial

import numpy as np
import pytest
import pyttb
import scipy.sparse
import scipy.special
from pyttb.gcp import handles, optimizers

import npqn

import peers
import support

#: By this fraction a peer's objective may exceed ours; 100 times that under the
#: negative binomial loss, where it would never come so near.
MARGIN = 1e-6
#: A peer that ends in a poorer minimum starts anew, until it has had this many starts.
STARTS = 8


def sparse_counts(count, shape=(3000, 2000, 1000), rank=10):
    """So many events, of components that each prefer a few places in every mode."""
    rng = np.random.default_rng(0)
    chances = [rng.dirichlet(np.full(size, 0.05), rank) for size in shape]
    places = [
        np.concatenate([rng.choice(len(p), count // rank, p=p) for p in mode])
        for mode in chances
    ]
    X = scipy.sparse.coo_array((np.ones(len(places[0])), tuple(places)), shape)
    X.sum_duplicates()
    return X


def presence(shape=(50, 60, 40), rank=3):
    rng = np.random.default_rng(0)
    odds = support.cp_array([rng.gamma(1, 0.6, (size, rank)) for size in shape])
    return 1.0 * (rng.random(shape) < odds / (1 + odds))


def objective(loss, X, model):
    weights, factors = model
    if scipy.sparse.issparse(X):
        rows = [factor[places] for factor, places in zip(factors, X.coords, strict=True)]
        values, sums = math.prod(rows) @ weights, math.prod(a.sum(axis=0) for a in factors)
        return (scipy.special.kl_div(X.data, values) - values).sum() + sums @ weights
    values = support.cp_array(factors, weights)
    if isinstance(loss, npqn.losses.Huber):
        return scipy.special.huber(loss.delta, X - values).sum()
    if isinstance(loss, npqn.losses.Bernoulli):
        return (np.log1p(values) - scipy.special.xlogy(X, values)).sum()
    if isinstance(loss, npqn.losses.NegativeBinomial):
        shifted = scipy.special.rel_entr(X + loss.size, values + loss.size)
        return (scipy.special.rel_entr(X, values) - shifted).sum()
    return scipy.special.kl_div(X, values).sum()


def gcp(X, loss, start, iterations):
    if isinstance(loss, npqn.losses.Huber):
        pair = handles.huber, handles.huber_grad
        terms = *(partial(each, threshold=loss.delta) for each in pair), -np.inf
    elif isinstance(loss, npqn.losses.Bernoulli):
        terms = handles.bernoulli_odds, handles.bernoulli_odds_grad, 0
    elif isinstance(loss, npqn.losses.NegativeBinomial):
        # pyttb's own has the model give odds, and not the mean.
        size, tiny = loss.size, handles.EPS
        terms = (
            lambda x, m: (x + size) * np.log(m + size) - x * np.log(m + tiny),
            lambda x, m: (x + size) / (m + size) - x / (m + tiny),
            0,
        )
    else:
        terms = handles.poisson, handles.poisson_grad, 0
    solver = optimizers.LBFGSB(factr=1e3, pgtol=0, maxiter=iterations, maxfun=10**9)
    model = pyttb.gcp_opt(X, start.ncomponents, terms, solver, start.copy(), printitn=0)[0]
    return model.weights, model.factor_matrices


def apr(X, algorithm, start, iterations):
    options = {"maxiters": iterations, "init": start.copy(), "printitn": 0}
    model = pyttb.cp_apr(X, start.ncomponents, algorithm, 1e-7, **options)[0]
    return model.weights, model.factor_matrices


def solvers(X, loss):
    if scipy.sparse.issparse(X):
        data, found = pyttb.sptensor(np.transpose(X.coords), X.data[:, None], X.shape), {}
    else:
        data = pyttb.tensor(X)
        found = {"pyttb, gcp_opt": partial(gcp, data, loss)}
    if isinstance(loss, npqn.losses.Poisson):
        found |= {
            f"pyttb, cp_apr {name}": partial(apr, data, name) for name in ("mu", "pdnr")
        }
    return found


def restarted(name, run, starts, gap, limit):
    """Starts that settle too high count with the time that they took to settle."""
    spent = 0
    for start in starts:
        iterations, last, seconds = 1, math.inf, 0
        while spent + seconds < limit:
            before = seconds
            seconds, model = peers.timed(partial(run, start, iterations))
            if (now := gap(model)) <= MARGIN:
                low, high = iterations // 2, iterations
                while high - low > max(1, 0.1 * high):
                    middle = (low + high) // 2
                    took, model = peers.timed(partial(run, start, middle))
                    if gap(model) <= MARGIN:
                        high, seconds = middle, took
                    else:
                        low = middle
                return peers.Arrival(spent + seconds, name)
            if iterations > 16 and last - now < MARGIN:
                seconds = before / 2  # it had mostly settled by then
                break
            last = now
            growth = 1.1 * (limit - spent) / seconds
            iterations = math.ceil(iterations * (growth if seconds > 3 else min(2, growth)))
        spent += seconds
        if spent >= limit:
            break
    return peers.Arrival(min(spent, limit), name, arrived=False)


CASES = {
    "Poisson: Oslo bikes, rank 4": (support.oslo, 4, "poisson"),
    "Poisson: Fujita microbiome, rank 3": (support.fujita, 3, "poisson"),
    "Poisson: a million non-zeros, rank 10": (
        lambda: sparse_counts(1_400_000),
        10,
        "poisson",
    ),
    "Negative binomial: Oslo bikes, rank 4": (
        support.oslo,
        4,
        npqn.losses.NegativeBinomial(10),
    ),
    "Bernoulli: 50 x 60 x 40, rank 3": (presence, 3, "bernoulli"),
    "Bernoulli: 100³, rank 5": (lambda: presence((100,) * 3, 5), 5, "bernoulli"),
    "Huber: 80³, uniform factors, rank 4, 5% outliers": (
        lambda: support.with_outliers((80,) * 3, 4, "random")[0],
        4,
        "huber",
    ),
    "Huber: 50 x 60 x 40, rank 4, 5% outliers": (
        lambda: support.with_outliers((50, 60, 40), 4)[0],
        4,
        "huber",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_loss(case, ours, record, tiny):
    load, rank, loss = CASES[case]
    large = "million" in case
    X = (
        (sparse_counts(50, (6, 7, 8), 1) if large else presence((6, 7, 8)))
        if tiny
        else load()
    )
    fit = partial(npqn.cp, X, 1 if tiny else rank, loss=loss)
    seconds, result = ours(fit, rounds=1 if large else 5)
    reached = objective(result.loss, X, result)
    assert result.objective == pytest.approx(reached)

    def gap(model):
        looser = 100 if isinstance(loss, npqn.losses.NegativeBinomial) else 1
        return (objective(result.loss, X, model) / reached - 1) / looser

    starts = [
        pyttb.ktensor(support.uniform_start(X.shape, result.rank, seed))
        for seed in range(10, 10 + STARTS)  # not those of the data
    ]
    arrivals, limit = [], max(peers.CUT_OFF, 0 if tiny else 21 * seconds)
    for name, run in solvers(X, result.loss).items():
        arrivals.append(restarted(name, run, starts, gap, limit))
        limit = min(limit, arrivals[-1].seconds) if arrivals[-1].arrived else limit
    best = min(arrivals, key=lambda arrival: (not arrival.arrived, arrival.seconds))
    record("losses", case=f"CP, {case}", **best.against(seconds))


@pytest.mark.parametrize("events", [10**5, 10**6, 10**7])
def test_poisson_scaling(events, ours, record, tiny):
    X = sparse_counts(events // (1000 if tiny else 1), (30_000, 20_000, 10_000))
    fit = partial(npqn.cp, X, 10, loss="poisson", init="random", tol=0, max_iter=6)
    _, result = ours(fit, rounds=1)
    step = float(np.median(np.diff(result.history.seconds)))
    row = {"Non-zeros": f"{X.nnz:,}", "An iteration, ms": 1e3 * step}
    record("poisson-scaling", **row, **{"For each non-zero, ns": 1e9 * step / X.nnz})


@pytest.mark.parametrize(
    ("shape", "count", "seeds"),
    [((100,) * 3, 20_000, 10), ((100,) * 3, 10_000, 10), ((2000, 1500, 1000), 600_000, 1)],
)
def test_completion(shape, count, seeds, ours, record, tiny):
    shape, count, seeds = ((12,) * 3, 900, 1) if tiny else (shape, count, seeds)
    unseen = np.random.default_rng(0).integers(0, shape, (10_000, 3))
    times, recovered = [], 0
    for seed in range(seeds):
        truth = support.planted(shape, 5, seed)
        fit = partial(npqn.cp, support.listed(truth, count, seed), 5, mask="listed")
        seconds, result = ours(fit, rounds=1) if seed == 0 else peers.timed(fit)
        wanted = math.prod(a[rows] for a, rows in zip(truth, unseen.T, strict=True)).sum(1)
        recovered += support.relative_error(wanted, result.at(unseen)) < 1e-5
        times.append(seconds)
    tracemalloc.start()
    fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    row = {
        "Shape": " x ".join(f"{size:,}" for size in shape),
        "Entries": f"{count:,}",
        "Recovered": f"{recovered} of {seeds}",
        "Median, s": float(np.median(times)),
        "Added memory, MB": peak / 1e6,
    }
    record("completion", **row)
