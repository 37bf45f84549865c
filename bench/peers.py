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
import tensorly
import tensorly.decomposition

import support

CUT_OFF = 45  # seconds, after which TensorLy's line search has not arrived
PATIENCE = 1  # seconds for which a short measurement is repeated
SETTLE = 0.1  # seconds in which another library's threads stop spinning
_BACKENDS = ("core", "einsum")
_RATES = {}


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


def tensorly_hals(X, start, target):
    def run(sweeps, **options):
        hals = tensorly.decomposition.non_negative_parafac_hals
        return hals(X, len(start[0].T), sweeps, init=_copy(start), **options)

    with on_fastest_backend(lambda sweeps: run(sweeps, tol=0)):
        errors = run(5000, tol=1e-11, return_errors=True)[1]
        sweeps = min(len(errors), 1 + int(np.count_nonzero(np.array(errors) > target)))
        seconds, model = steadied(lambda: run(sweeps, tol=0))
    return Arrival(seconds, "TensorLy, HALS", cp_error(X, model) <= target * (1 + 1e-9))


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
    return peers | (
        {"pygenten": run_pygenten} if importlib.util.find_spec("pygenten") else {}
    )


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
