"""The jobs that people wait for: our default call against a peer's default call."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
import pyttb
import scipy.sparse
import scipy.special
import sklearn.decomposition
import tensorly.decomposition
import tensortools

import npqn

import peers
import waiting

#: Our time limit begins at this share of the peer's time, and grows by the second factor.
FIRST, GROWTH = 1 / 256, 1.25


def listed_values(X, model):
    weights, factors = model
    rows = [factor[places] for factor, places in zip(factors, X.coords, strict=True)]
    return math.prod(rows) @ weights


def error(X, model):
    (weights, factors), X = model, X.toarray() if scipy.sparse.issparse(X) else X
    return peers.cp_error(X, (None, [*factors[:-1], factors[-1] * weights]))


def divergence(X, model):
    """Return the Kullback-Leibler divergence from sparse counts."""
    X, (weights, factors) = scipy.sparse.coo_array(X), model
    values = np.maximum(listed_values(X, model), 1e-10)  # as the peers have it
    total = math.prod(factor.sum(axis=0) for factor in factors) @ weights
    return (scipy.special.kl_div(X.data, values) - values).sum() + total


def parafac(X, rank):
    return tensorly.decomposition.parafac(X, rank, random_state=0)


def hals(X, rank):
    fitted = tensortools.ncp_hals(X, rank, random_state=0, verbose=False)
    return np.ones(rank), fitted.factors.factors


def nmf(X, rank, **options):
    estimator = sklearn.decomposition.NMF(rank, random_state=0, **options)
    return np.ones(rank), [estimator.fit_transform(X), estimator.components_.T]


def apr(X, rank):
    np.random.seed(0)  # noqa: NPY002 (pyttb takes no generator)
    data = pyttb.sptensor(np.transpose(X.coords), X.data[:, None], X.shape)
    model = pyttb.cp_apr(data, rank, stoptime=peers.CUT_OFF, printitn=0)[0]
    return model.weights, model.factor_matrices


def tucker_hals(X, ranks):
    return tensorly.decomposition.non_negative_tucker_hals(X, ranks, random_state=0)


class Kind(NamedTuple):
    fit: Callable
    peer: str
    peer_fit: Callable
    score: Callable = error
    #: By this fraction our score may exceed the peer's.
    margin: float = 0


NONNEGATIVE = partial(npqn.cp, nonnegative=True)
POISSON = partial(npqn.cp, loss="poisson")
CP = Kind(npqn.cp, "TensorLy", parafac)
NONNEGATIVE_CP = Kind(NONNEGATIVE, "tensortools", hals)
NMF = Kind(NONNEGATIVE, "scikit-learn", nmf, margin=0.002)
KL_NMF = Kind(
    POISSON,
    "scikit-learn",
    partial(nmf, solver="mu", beta_loss="kullback-leibler"),
    divergence,
)
COUNTS = Kind(POISSON, "pyttb", apr, divergence)
TUCKER = Kind(
    partial(npqn.tucker, nonnegative=True), "TensorLy", tucker_hals, peers.tucker_error
)
JOBS = [
    ("Non-negative CP of Indian Pines", waiting.pines, NONNEGATIVE_CP, (30, 100)),
    ("CP of Indian Pines", waiting.pines, CP, (50,)),
    ("CP of a ResNet kernel", waiting.kernel, CP, (64, 200)),
    ("NMF of Reuters", waiting.reuters, NMF, (10, 50)),
    ("NMF of digits", waiting.digits, NMF, (30,)),
    ("NMF of faces", waiting.faces, NMF, (50,)),
    ("Kullback-Leibler NMF of Reuters", waiting.reuters, KL_NMF, (10, 50)),
    ("Poisson CP of events", waiting.events, COUNTS, (10, 25)),
    ("Non-negative Tucker of Indian Pines", waiting.pines, TUCKER, ((30, 30, 10),)),
]
CASES = {
    f"{name}, rank {rank}".replace("rank (", "ranks ("): (load, kind, rank)
    for name, load, kind, ranks in JOBS
    for rank in ranks
}


def tiny_data(kind):
    shape = (6, 7) if kind in (NMF, KL_NMF) else (6, 7, 8)
    X = np.random.default_rng(0).poisson(2.0, shape).astype(float)
    return scipy.sparse.coo_array(X) if kind is COUNTS else X


def time_to(reaches, fit, limit, longest):
    """Return the seconds of the call with the least time limit that reaches an answer."""
    time.sleep(peers.SETTLE)
    while limit < longest:
        seconds, result = peers.timed(partial(fit, time_limit=limit))
        if reaches(result):
            return peers.steadied(partial(fit, time_limit=limit))[0]
        limit = GROWTH * max(limit, min(seconds, 2 * limit))
    return math.inf


@pytest.mark.parametrize("case", CASES)
def test_waiting(case, record, tiny):
    load, kind, rank = CASES[case]
    X, rank = (tiny_data(kind), 2) if tiny else (load(), rank)
    if kind is NONNEGATIVE_CP:
        hals(tiny_data(kind), 2)  # compiles it
    theirs, model = peers.steadied(partial(kind.peer_fit, X, rank))
    answer, fit = kind.score(X, model), partial(kind.fit, X, rank)
    whole, result = peers.steadied(fit)
    score = kind.score(X, result)
    assert score == pytest.approx(
        result.objective if kind.score is divergence else result.relative_error
    )

    def reaches(result):
        return kind.score(X, result) <= (1 + kind.margin) * answer

    sooner = time_to(reaches, fit, FIRST * theirs, GROWTH * min(whole, 4 * theirs))
    row = {
        "Job": case,
        "Peer": kind.peer,
        "Peer, s": theirs,
        "Times as fast to its answer": theirs / sooner if sooner < math.inf else "missed",
        "Our whole call, s": whole,
        "Our error, beside the peer's": f"{score / answer - 1:+z.1%}",
    }
    record("waiting", **row)


def test_scan(record, tiny):
    X = (waiting.spikes(8, 7, 9, 2) if tiny else waiting.spikes())[0]
    ranks = range(1, 3 if tiny else 16)
    hals(tiny_data(NONNEGATIVE_CP), 2)  # compiles it
    ensemble = tensortools.Ensemble(nonneg=True, fit_method="ncp_hals")
    theirs, _ = peers.timed(partial(ensemble.fit, X, ranks, replicates=5, verbose=False))
    seconds, scan = peers.timed(partial(npqn.scan_ranks, X, ranks, nonnegative=True))
    assert tiny or scan.suggested == 8
    row = {"npqn, s": seconds, "tensortools, s": theirs, "Times as fast": theirs / seconds}
    record("scan", **row)
