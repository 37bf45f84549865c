import ctypes.util
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import npqn
from npqn.kernels import _parallel
from npqn.kernels._runtime import engine

import support

X = support.collinear((70, 80, 90))


@pytest.fixture(autouse=True)
def pools_of_two():
    """The other tests run on one thread, where a pool left serial would not show."""
    with threadpool_limits(2):
        yield


def settings():
    return {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}


def solve(kind=npqn.cp):
    return kind(X, 3, threads=2).to_array()


@pytest.mark.parametrize("kind", [npqn.cp, npqn.tucker])
def test_overlapping_calls_give_the_same_bits_and_restore_the_pools(kind):
    before, alone = settings(), solve(kind)
    with ThreadPoolExecutor(4) as pool:
        for together in pool.map(solve, [kind] * 8):
            np.testing.assert_array_equal(together, alone)
    assert settings() == before


def test_blas_is_serial_during_a_solve_and_restored_after_an_exception():
    def fail(state):
        blas = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
        raise LookupError({pool["num_threads"] for pool in blas} - {1})

    before = settings()
    with pytest.raises(LookupError, match=r"set\(\)"):
        npqn.cp(X, 3, callback=fail, threads=2)
    assert settings() == before


def test_any_python_thread_can_hold_blas_and_give_it_back(tmp_path):
    code = """
import threading, npqn, threadpoolctl
def blas():
    pools = threadpoolctl.threadpool_info()
    return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}
def fit(during):
    options = {"init": "random", "max_iter": 1, "tol": 0, "threads": 2}
    npqn.cp([[1, 2], [3, 5]], 1, callback=lambda state: during(), **options)
def elsewhere(work):
    (thread := threading.Thread(target=work)).start()
    return thread
def limit():
    with threadpoolctl.threadpool_limits(1, "blas"):
        print(blas())
before = blas()
fit(lambda: None)
elsewhere(lambda: fit(lambda: print(blas()))).join()
elsewhere(limit).join()
inside, done, last = threading.Event(), threading.Event(), []
def outlast():
    fit(lambda: (inside.set(), done.wait()))
fit(lambda: (last.append(elsewhere(outlast)), inside.wait()))
done.set(), last[0].join()
print(blas() == before)
"""
    assert run_python(code, tmp_path, OMP_NUM_THREADS="2").split() == ["{1}", "{1}", "True"]


def test_threads_follow_threadpoolctl():
    with engine(2) as running:
        most = running.threads
    for limit in (1, most):
        with threadpool_limits(limit):
            assert npqn.kernels.info()["threads"] == limit


def run_python(code, folder, **environment):
    command = [sys.executable, "-W", "ignore", "-c", code]
    options = {"cwd": folder, "env": os.environ | environment, "timeout": 120}
    return subprocess.check_output(command, text=True, **options).strip()


def test_threads_follow_the_environment(tmp_path):
    code = "import npqn; print(npqn.kernels.info()['threads'])"
    assert run_python(code, tmp_path, OMP_NUM_THREADS="1") == "1"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_forked_child_can_solve(tmp_path):
    code = """
import multiprocessing, npqn
X = npqn.datasets.collinear_tensor((80, 80, 80), 3, 0.5)
def fits(_):
    return npqn.cp(X, 3).relative_error < 1e-9 and npqn.tucker(X, 3).relative_error < 1e-9
fits(0)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.map_async(fits, [0]).get(60))
"""
    assert run_python(code, tmp_path, OMP_NUM_THREADS="2") == "[True]"


@pytest.mark.parametrize("binding", [{"OMP_PROC_BIND": "true"}, {"OMP_PLACES": "threads"}])
def test_binding_threads_does_not_lose_them(binding, tmp_path):
    code = "import npqn; print(npqn.kernels.info()['threads'])"
    with engine(2) as running:
        free = str(running.threads)
    assert run_python(code, tmp_path, OMP_NUM_THREADS="2", **binding) == free


@pytest.mark.skipif(not ctypes.util.find_library("gomp"), reason="there is no GNU OpenMP")
def test_a_child_forked_after_another_library_used_openmp_can_solve(tmp_path):
    code = """
import ctypes, multiprocessing
nothing = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda data: None)
ctypes.CDLL("libgomp.so.1").GOMP_parallel(nothing, None, 2, 0)
def fits(_):
    import npqn
    return npqn.cp(npqn.datasets.collinear_tensor((80, 80, 80), 3, 0.5), 3).converged
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.map_async(fits, [0]).get(60))
"""
    assert run_python(code, tmp_path, OMP_NUM_THREADS="2") == "[True]"


def test_more_shares_than_cores_give_the_same_bits_whoever_takes_them():
    stack = np.random.default_rng(1).random((70, 9, 90))
    with engine() as running:
        first, *others = (_parallel.cross(X, stack, running.isa, 7) for _ in range(200))
    support.assert_close(first, np.einsum("ijk,irk->jr", X, stack))
    assert all(np.array_equal(other, first) for other in others)


def test_import_leaves_the_slow_modules_alone(tmp_path):
    slow = {"scipy.optimize", "scipy.sparse", "scipy.io", "tqdm", "matplotlib", "pandas"}
    code = f"""
import sys, scipy.linalg
before = set(sys.modules)
import npqn
print({slow} & (set(sys.modules) - before))
"""
    assert run_python(code, tmp_path) == "set()"


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="there is no interval timer")
def test_a_long_gram_matrix_heeds_signals():
    heard = []
    data = np.ones((1500, 12_000), np.float32)
    previous = signal.signal(
        signal.SIGALRM, lambda *_: heard.append(sys._getframe(1).f_lasti)
    )
    try:
        with engine() as running:
            signal.setitimer(signal.ITIMER_REAL, 1e-3, 1e-3)
            _parallel.gram(data[None], *running)
            signal.setitimer(signal.ITIMER_REAL, 0)
    finally:
        signal.signal(signal.SIGALRM, previous)
    # Signals that wait for the end of a call are heard once, however many they were.
    assert max(map(heard.count, heard)) > 2


@pytest.mark.parametrize("kind", [npqn.cp, npqn.tucker])
def test_busy_neighbours_do_not_change_the_bits(kind):
    alone = kind(support.table1(), 6, tol=0, max_iter=3, threads=2).to_array()
    command = [sys.executable, "-c", "print(flush=True)\nwhile True: pass"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as neighbour:
        try:
            neighbour.stdout.readline()
            loaded = kind(support.table1(), 6, tol=0, max_iter=3, threads=2).to_array()
        finally:
            neighbour.kill()
    np.testing.assert_array_equal(loaded, alone)
