"""Two processes side by side, as with one for each rank or start."""

import contextlib
import subprocess
import sys

import numpy as np
import pytest

import npqn

import cases

# It answers each line, which names the threads, with the mean seconds of some calls.
WORKER = """
import sys, time, numpy as np, npqn
X = np.load("X.npy")
for line in sys.stdin:
    started, calls = time.perf_counter(), 0
    while not calls or time.perf_counter() - started < {seconds}:
        npqn.{solver}(X, {rank}, threads=int(line) or None)
        calls += 1
    print((time.perf_counter() - started) / calls, flush=True)
"""
CASES = [
    ("cp", "Table 1: 100³, rank 5"),
    ("cp", "Table 2: 200³, rank 5"),
    ("cp", "Dorrit, rank 4"),
    ("tucker", "Indian Pines, ranks 30, 30, 10"),
]


def seconds(workers, threads):
    for worker in workers:
        print(threads, file=worker.stdin, flush=True)
    return np.mean([float(worker.stdout.readline()) for worker in workers])


@pytest.mark.parametrize(("solver", "case"), CASES)
def test_two_processes(solver, case, record, tiny, tmp_path):
    X, rank, *_ = cases.CP[case](tiny) if solver == "cp" else cases.TUCKER[case](tiny, 0)
    assert getattr(npqn, solver)(X, rank).converged
    np.save(tmp_path / "X.npy", X)
    code = WORKER.format(solver=solver, rank=rank, seconds=0 if tiny else 1)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with contextlib.ExitStack() as stack:
        command = [sys.executable, "-c", code]
        pair = [
            stack.enter_context(subprocess.Popen(command, cwd=tmp_path, **pipes))
            for _ in range(2)
        ]
        runs = [
            (seconds(pair, 0), seconds(pair, 1), seconds(pair[:1], 0))
            for _ in range(1 if tiny else 5)
        ]
    default, serial, alone = np.median(runs, axis=0).tolist()
    row = {"Alone, s": alone, "Two at once, s": default, "Two with `threads=1`, s": serial}
    record("sharing", Call=f"`{solver}`, {case}", **row, Ratio=default / serial)
