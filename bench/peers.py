"""How long other libraries take to reach an error, from a given start.

No peer is charged for converting the data, or for noticing that it has arrived.
"""

import contextlib
import functools
import importlib.util
import io
import math
import time
from typing import NamedTuple

import numpy as np
import pyttb
import pyttb.gcp.handles
import pyttb.gcp.optimizers
import tensorly
import tensorly.decomposition
import tensortools

import support

CUT_OFF = 45  # seconds, after which a peer has not arrived
SMALL = 10**6  # entries, up to which the peers that only use gradients are tried
PATIENCE = 1  # seconds for which a short measurement is repeated
SETTLE = 0.1  # seconds in which another library's threads stop spinning
_BACKENDS = ("core", "einsum")
_RATES = {}
_HAS_PYGENTEN = importlib.util.find_spec("pygenten") is not None
_MOST_ITERATIONS = 1 << 17  # a peer that has stopped by itself is not asked for ever


class Arrival(NamedTuple):
    seconds: float
    peer: str
    arrived: bool = True

    def against(self, ours):
        ratio = self.seconds / ours
        return {"seconds": ours, "ratio": ratio, "peer": self.peer, "arrived": self.arrived}


def timed(function):
    started = time.perf_counter()
    value = function()
    return time.perf_counter() - started, value


def median_run(measure):
    """The median of several measurements, where one is short enough to be noisy."""
    time.sleep(SETTLE)
    runs = [measure()]
    while len(runs) < 101 and sum(run[0] for run in runs) < PATIENCE:
        runs.append(measure())
    return sorted(runs, key=lambda run: run[0])[(len(runs) - 1) // 2]


def steadied(function):
    """The seconds that a function takes, and its value."""
    return median_run(lambda: timed(function))


def cp_error(X, model):
    weights, factors = model
    rows = tensorly.tenalg.khatri_rao(list(factors[:-1]), weights=weights)
    return support.relative_error(X, (rows @ factors[-1].T).reshape(X.shape))


def tucker_error(X, model):
    return support.relative_error(X, support.tucker_array(*model))


def on_fastest_backend(sweeps):
    """Choose TensorLy's tensor algebra by a trial of two sweeps."""

    def seconds(backend):
        with tensorly.tenalg.backend_context(backend):
            return min(timed(lambda: sweeps(2))[0] for _ in range(2))

    return tensorly.tenalg.backend_context(min(_BACKENDS, key=seconds))


def _copy(start):
    return np.ones(start[0].shape[1]), [factor.copy() for factor in start]


def tensorly_als(X, start):
    rank, parafac = start[0].shape[1], tensorly.decomposition.parafac
    return lambda sweeps: parafac(X, rank, sweeps, init=_copy(start), tol=0)


def tensorly_with_line_search(X, start, target):
    gaps, data = np.isnan(X), X
    if masked := gaps.any():
        data = np.where(gaps, np.nanmean(X), X)

    def measure():
        seen = []

        def watch(model, error):
            nonlocal started
            paused = time.perf_counter()
            if not seen:  # it has formed the start's residual, only to tell us
                started = paused
            copy = model[0].copy(), [factor.copy() for factor in model[1]]
            seen[:-1] = []
            seen.append((paused - started, copy))
            if masked:  # its own figure is over the filled data's norm
                error = cp_error(X, model)
            started += time.perf_counter() - paused
            return bool(error <= target or paused - started > CUT_OFF)

        started = time.perf_counter()
        options = {"init": _copy(start), "tol": 1e-300, "linesearch": True}
        options |= {"mask": 1.0 - gaps} if masked else {}
        tensorly.decomposition.parafac(
            data, len(start[0].T), 10**9, callback=watch, **options
        )
        # After a jump it reports the error from before the jump, and so is one late.
        for seconds, model in seen:
            if cp_error(X, model) <= target * (1 + 1e-9):
                return Arrival(seconds, "TensorLy, line search")
        return Arrival(seen[-1][0], "TensorLy, line search", arrived=False)

    with on_fastest_backend(tensorly_als(data, start)):
        return median_run(measure)


def optimizing_peers(X, start, nonnegative=False):
    """Functions that run so many iterations of L-BFGS-B on complete data."""
    data, rank = pyttb.tensor(X), start[0].shape[1]
    lower, handles = 0 if nonnegative else -np.inf, pyttb.gcp.handles

    def run_pyttb(iterations):
        limits = {"maxiter": iterations, "maxfun": 10**9}
        solver = pyttb.gcp.optimizers.LBFGSB(factr=1, pgtol=0, **limits)
        loss, init = (handles.gaussian, handles.gaussian_grad, lower), pyttb.ktensor(start)
        model = pyttb.gcp_opt(data, rank, loss, solver, init, printitn=0)[0]
        return model.weights, model.factor_matrices

    def run_pygenten(iterations):
        import pygenten

        options = {"maxiters": iterations, "ftol": 0, "gtol": 0, "memory": 10}
        options |= {"rank": rank, "printitn": 0} | ({"lower": 0} if nonnegative else {})
        model = pygenten.cp_opt(data, init=pyttb.ktensor(start), **options)[0]
        return model.weights.copy(), [factor.copy() for factor in model.factor_matrices]

    peers = {"pyttb, L-BFGS-B": run_pyttb}
    return peers | ({"pygenten, L-BFGS-B": run_pygenten} if _HAS_PYGENTEN else {})


def nonnegative_peers(X, start):
    """Functions that run so many sweeps."""
    rank, present = start[0].shape[1], ~np.isnan(X)
    mask = None if present.all() else present
    data = np.where(present, X, np.nanmean(X))

    def run_tensortools(sweeps):
        options = {"max_iter": sweeps - 1, "tol": -np.inf, "verbose": False}
        init = tensortools.KTensor(_copy(start)[1])
        fit = tensortools.ncp_hals(data, rank, mask, init=init, **options)
        return np.ones(rank), fit.factors.factors

    def run_tensorly(sweeps):
        options = {"init": _copy(start), "tol": 0}
        if mask is None:
            hals = tensorly.decomposition.non_negative_parafac_hals
            return hals(data, rank, sweeps, **options)
        multiplicative = tensorly.decomposition.non_negative_parafac
        return multiplicative(data, rank, sweeps, mask=1.0 * mask, **options)

    run_tensortools(1)  # its first call compiles
    name = "TensorLy, HALS" if mask is None else "TensorLy, multiplicative"
    return {"tensortools": run_tensortools, name: run_tensorly}


def by_trial(name, run, arrived, limit):
    """Find the iterations that a peer needs, to 3%, within `limit` seconds a run."""
    low, high = 0, 8
    while True:
        seconds, model = timed(functools.partial(run, high))
        if arrived(model):
            break
        if seconds > limit or high > _MOST_ITERATIONS:
            return Arrival(limit, name, arrived=False)
        low, high = high, min(2 * high, 1 + int(1.1 * high * limit / seconds))
    while high - low > max(1, 0.03 * high):
        middle = (low + high) // 2
        low, high = (low, middle) if arrived(run(middle)) else (middle, high)
    return Arrival(steadied(functools.partial(run, low + 1))[0], name)


def first_of(peers, arrived, best):
    """The first to arrive, of `best` and of peers that each take their own path."""
    for name, run in peers.items():
        arrival = by_trial(name, run, arrived, min(best.seconds, CUT_OFF))
        if arrival.arrived and arrival.seconds < best.seconds:
            best = arrival
    return best


def als_peers(X, start):
    """Functions that run so many sweeps of ALS."""
    data, rank = pyttb.tensor(X), start[0].shape[1]

    def run_pyttb(sweeps):
        init = pyttb.ktensor(start)
        model = pyttb.cp_als(data, rank, 0, sweeps, init=init, printitn=0)[0]
        return model.weights, model.factor_matrices

    def run_pygenten(sweeps):
        import pygenten

        options = {"rank": rank, "maxiters": sweeps, "tol": 0, "printitn": 0}
        model = pygenten.cp_als(data, init=pyttb.ktensor(start), **options)[0]
        return model.weights.copy(), [factor.copy() for factor in model.factor_matrices]

    peers = {"TensorLy": tensorly_als(X, start), "pyttb": run_pyttb}
    return peers | ({"pygenten": run_pygenten} if _HAS_PYGENTEN else {})


def hooi_peers(X, start):
    """Functions that run so many sweeps of HOOI.

    TensorLy stays on its default backend: on the other, one sweep takes minutes.
    """
    data, (core, factors) = pyttb.tensor(X), start

    def run_tensorly(sweeps):
        init = core, [factor.copy() for factor in factors]
        options = {"n_iter_max": sweeps, "init": init, "tol": 0}
        return tensorly.decomposition.tucker(X, list(core.shape), **options)

    def run_pyttb(sweeps):
        with contextlib.redirect_stdout(io.StringIO()):
            model = pyttb.tucker_als(data, core.shape, 0, sweeps, init=list(factors))[0]
        return model.core.data, model.factor_matrices

    return {"TensorLy": run_tensorly, "pyttb": run_pyttb}


def fastest(peers, sweeps_needed, arrived, case, best=None):
    """The first to arrive, of `best` and of peers that all need the same sweeps.

    A peer is run in full unless the cost of its sweeps leaves it no chance.
    """
    best = best or Arrival(math.inf, "none", arrived=False)

    def rate(run):  # of one sweep, without the setting up
        first = timed(lambda: run(1))[0]
        if first > 1:
            return first / 2
        return min(timed(lambda: run(4))[0] / 5 for _ in range(2))

    if case not in _RATES:
        _RATES[case] = {name: rate(run) for name, run in peers.items()}
    rates = _RATES[case]
    sweeps = sweeps_needed(int(min(best.seconds / min(rates.values()), 1e5)))
    for name in sorted(rates, key=rates.get):
        if sweeps and rates[name] * sweeps < best.seconds:
            seconds, model = steadied(functools.partial(peers[name], sweeps))
            if arrived(model) and seconds < best.seconds:
                best = Arrival(seconds, name)
    return best


def first_to(target, runs):
    """The fastest of some runs, each of which gives its errors for so many iterations.

    None gets more time than the fastest so far took.
    """
    best = Arrival(CUT_OFF, "Any", arrived=False)
    for name, run in runs.items():
        iterations = 4
        while True:
            seconds, errors = timed(functools.partial(run, iterations))
            if arrivals := np.flatnonzero(np.array(errors) <= target).tolist():
                share = (arrivals[0] + 1) / len(errors)
                seconds = steadied(functools.partial(run, round(share * iterations) or 1))[
                    0
                ]
                best = min(best, Arrival(seconds, name))
            if arrivals or seconds >= best.seconds or len(errors) < iterations / 3:
                break
            iterations = math.ceil(iterations * min(4, 1.2 * best.seconds / seconds))
    return best
