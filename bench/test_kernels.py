"""Each kernel against NumPy, the peers and the machine's own limits."""

import numpy as np
import pytest
import pyttb
import scipy.linalg
import tensorly
from threadpoolctl import threadpool_limits

import npqn
from npqn.kernels import _dense, _serial
from npqn.kernels._runtime import ISAS, engine

import cases
import peers
import support

THREADS = sorted({npqn.kernels.info()["threads"], 1}, reverse=True)
PATHS = [(isa, n) for isa in ISAS if isa != "baseline" or len(ISAS) == 1 for n in THREADS]


def seconds_of(function):
    return peers.steadied(function)[0]


def cube(tiny, rank):
    X = np.random.default_rng(0).standard_normal((20 if tiny else 200,) * 3)
    return X, support.uniform_start(X.shape, rank)


def with_engine(kernel, *arguments):
    with engine() as running:
        return kernel(*arguments, running)


@pytest.mark.parametrize("mode", range(3))
def test_mttkrp_against_the_peers(mode, ours, record, tiny):
    X, factors = cube(tiny, 5)
    seconds, found = ours(lambda: npqn.kernels.mttkrp(X, factors, mode), rounds=51)
    support.assert_close(found, support.mttkrp(X, factors, mode))
    data = pyttb.tensor(X)

    def by_tensorly(repeats=1):
        return tensorly.tenalg.unfolding_dot_khatri_rao(X, (None, factors), mode)

    with peers.on_fastest_backend(by_tensorly):
        theirs = {"TensorLy": seconds_of(by_tensorly)}
    theirs["pyttb"] = seconds_of(lambda: data.mttkrp(factors, mode))
    theirs["NumPy einsum"] = seconds_of(lambda: support.mttkrp(X, factors, mode))
    ratios = {f"Times as fast as {name}": time / seconds for name, time in theirs.items()}
    record("mttkrp", Mode=mode, **{"npqn, ms": 1e3 * seconds}, **ratios)


@pytest.mark.parametrize(("isa", "threads"), PATHS)
@pytest.mark.parametrize("rank", [5, 64])
def test_mttkrp_against_the_machine(rank, isa, threads, ours, record, tiny, monkeypatch):
    monkeypatch.setenv("NPQN_ISA", isa)
    X, factors = cube(tiny, rank)
    square = np.ones((20 if tiny else 1500,) * 2)
    with threadpool_limits(threads):
        seconds = (
            ours(lambda: [npqn.kernels.mttkrp(X, factors, n) for n in range(3)])[0] / 3
        )
        read = min(
            seconds_of(lambda: with_engine(_dense.sum_of_squares, X)),
            seconds_of(lambda: np.vdot(X, X)),
        )
        dgemm = 2 * len(square) ** 3 / seconds_of(lambda: square @ square)
    row = {
        "Rank": rank,
        "Kernels": isa,
        "Threads": threads,
        "ms": 1e3 * seconds,
        "Read, GB/s": X.nbytes / read / 1e9,
        "Times a read": seconds / read,
        "DGEMM, GFlop/s": dgemm / 1e9,
        "Share of DGEMM": f"{2 * X.size * rank / seconds / dgemm:.0%}",
    }
    record("limits", **row)


def secant_case(kind, tiny):
    """Ten pairs of 3,000 unknowns, with NumPy's products kept as cheap as ours."""
    rng = np.random.default_rng(0)
    S = rng.standard_normal((10, 30 if tiny else 3000))
    Y, g = S * rng.uniform(1, 2, S.shape), rng.standard_normal(S.shape[1])
    sy, yy, gamma = S @ Y.T, Y @ Y.T, S[-1] @ Y[-1] / (Y[-1] @ Y[-1])
    system = sy - np.tril(S @ S.T, -1)
    broyden = kind is _serial.Broyden
    history = kind(len(g), 10, *[False, False] * broyden)
    for s, y in zip(S, Y, strict=True):
        history.push(s, y, y, *[-s] * broyden)

    def by_numpy():
        if broyden:
            u = np.linalg.solve(system, S @ g)
            return u @ Y - u @ S - g
        u = scipy.linalg.solve_triangular(sy, S @ g)
        inner = np.diag(sy) * u + gamma * (yy @ u - Y @ g)
        return gamma * (u @ Y - g) - scipy.linalg.solve_triangular(sy, inner, trans=1) @ S

    return lambda: history.direction(g, g), by_numpy


def ttm_case(mode, tiny):
    X, factors = cube(tiny, 20)
    matrix = factors[0].T
    return lambda: npqn.kernels.ttm(X, matrix, mode), lambda: support.ttm(X, matrix, mode)


def gram_case(mode, tiny):
    def by_numpy():
        flat = support.unfolding(X, mode)
        return flat @ flat.T

    X = cube(tiny, 1)[0]
    return lambda: with_engine(_dense.gram, X, mode), by_numpy


def khatri_rao_case(rank, tiny):
    a, b, _ = cube(tiny, rank)[1]
    return lambda: npqn.kernels.khatri_rao([a, b]), lambda: (a[:, None] * b).reshape(
        -1, rank
    )


OTHERS = {
    **{f"ttm, 200³ to 20, mode {mode}": (ttm_case, mode) for mode in range(3)},
    **{f"Gram matrix, 200³, mode {mode}": (gram_case, mode) for mode in range(3)},
    "Khatri-Rao, 200², rank 5": (khatri_rao_case, 5),
    "Two-loop L-BFGS, 10 by 3,000": (secant_case, _serial.TwoLoop),
    "Compact L-BFGS, 10 by 3,000": (secant_case, _serial.Compact),
    "Compact L-Broyden, 10 by 3,000": (secant_case, _serial.Broyden),
}


@pytest.mark.parametrize("name", OTHERS)
def test_against_numpy(name, ours, record, tiny):
    make, argument = OTHERS[name]
    kernel, baseline = make(argument, tiny)
    seconds, found = ours(kernel, rounds=21)
    theirs, wanted = peers.steadied(baseline)
    support.assert_close(found, wanted)
    row = {"npqn, ms": 1e3 * seconds, "Times as fast as NumPy": theirs / seconds}
    record("kernels", Kernel=name, **row)


def test_iteration(ours, record, tiny):
    X, rank, _ = cases.CP["Table 2: 200³, rank 5"](tiny)
    start, count = support.uniform_start(X.shape, rank), 20
    options = {"init": start, "method": "lbfgs-tp", "tol": 0, "max_iter": count}
    seconds, _ = ours(lambda: npqn.cp(X, rank, **options), rounds=5)
    sweeps = peers.tensorly_als(X, start)
    with peers.on_fastest_backend(sweeps):
        theirs = seconds_of(lambda: sweeps(count))
    row = {
        "TP L-BFGS iteration, ms": 1e3 * seconds / count,
        "TensorLy's ALS iteration, ms": 1e3 * theirs / count,
        "Ratio": seconds / theirs,
    }
    record("iteration", **row)
