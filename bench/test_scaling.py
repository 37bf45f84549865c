"""How time and memory grow."""

import subprocess
import sys

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import npqn

import peers
import support

BASE = {
    "size": 200,
    "rank": 5,
    "threads": npqn.kernels.info()["threads"],
    "dtype": "float64",
}
CHANGES = [
    *({"size": size} for size in (50, 108, 232, 500)),
    *({"rank": rank} for rank in (2, 5, 10, 20, 50, 150)),
    {"threads": 1},
    {"dtype": "float32"},
]


@pytest.mark.parametrize("change", CHANGES, ids=str)
def test_pass(change, ours, record, tiny):
    size, rank, threads, dtype = (BASE | change).values()
    shape = (size // 10 if tiny else size,) * 3
    X = np.random.default_rng(0).random(shape, dtype)
    factors = support.uniform_start(shape, rank)
    with threadpool_limits(threads):
        seconds = (
            ours(lambda: [npqn.kernels.mttkrp(X, factors, n) for n in range(3)])[0] / 3
        )
    row = {"Shape": f"{size}³", "Rank": rank, "Threads": threads, "Type": dtype}
    record("scaling", **row, ms=1e3 * seconds, ns_an_entry=1e9 * seconds / X.size)


# The tensor is filled in slices, so that the peak before the solve is its own size.
MEMORY = """
import re, numpy as np, npqn
def peak():  # getrusage would report that of the parent process
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
rng = np.random.default_rng(0)
A, B, C = rng.standard_normal((3, {size}, 5)) + 1
X = np.empty(({size},) * 3, "{dtype}")
for i, a in enumerate(A):
    X[i] = (B * a) @ C.T + rng.random(X.shape[1:])
before = peak()
assert npqn.{solver}(X, 5).converged
print(X.nbytes, peak() - before)
"""


def python(code, folder):
    return subprocess.check_output([sys.executable, "-c", code], cwd=folder, text=True)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize(("dtype", "size"), [("float64", 500), ("float32", 630)])
@pytest.mark.parametrize("solver", ["cp", "tucker"])
def test_peak_memory(solver, dtype, size, benchmark, record, tiny, tmp_path):
    code = MEMORY.format(size=20 if tiny else size, dtype=dtype, solver=solver)
    data, added = map(int, benchmark.pedantic(python, (code, tmp_path)).split())
    row = {"Data, MB": data / 1e6, "Added, MB": added / 1e6, "Share": f"{added / data:.0%}"}
    record("memory", Call=f"`{solver}(X, 5)`", Type=dtype, **row)


def test_import(ours, record, tmp_path):
    seconds, _ = ours(lambda: python("import npqn", tmp_path), rounds=5)
    theirs, _ = peers.steadied(lambda: python("import scipy.linalg", tmp_path))
    row = {"`import npqn`, s": seconds, "`import scipy.linalg`, s": theirs}
    record("import", **row, Ratio=seconds / theirs)
