"""Work whose memory is measured. As a script it does one job, and prints its figures."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import scipy.sparse

import npqn

SPARSE_SHAPE, RANK = (15_000, 15_000, 10_000), 5


def sparse_tensor(entries):
    rng = np.random.default_rng(0)
    coordinates = [rng.integers(size, size=entries) for size in SPARSE_SHAPE]
    return scipy.sparse.coo_array((rng.random(entries), coordinates), SPARSE_SHAPE)


def write_collinear(path, size):
    """As in Table 1: a collinearity of 0.9, and a tenth of the power in noise."""
    import h5py

    rng = np.random.default_rng(0)
    mixing = np.linalg.cholesky(0.9 + 0.1 * np.eye(RANK)).T
    a, b, c = (np.linalg.qr(rng.standard_normal((size, RANK))).Q @ mixing for _ in range(3))
    deviation = np.sqrt(np.sum((a.T @ a) ** 3) / 9 / size**3)
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("X", (size,) * 3, np.float64)
        for index, row in enumerate(a):
            dataset[index] = (b * row) @ c.T + deviation * rng.standard_normal((size, size))


def peak_megabytes():
    return (
        int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
        * 1024
        / 1e6
    )


def loopback_bytes():
    return int(re.search(r"lo:\s*(\d+)", Path("/proc/net/dev").read_text())[1])


def sparse(model, entries, rank):
    result = getattr(npqn, model)(
        sparse_tensor(int(entries)), int(rank), tol=0, max_iter=10
    )
    return {
        "Iterations": result.n_iter,
        "Seconds": result.seconds,
        "Peak memory, MB": peak_megabytes(),
    }


def counted(blocks, X):
    """Fit the data, and count its storage's passes."""
    passes, one_pass = [], blocks.sum
    blocks.sum = lambda *arguments: passes.append(1) or one_pass(*arguments)
    before = loopback_bytes()
    result = npqn.cp(X, RANK)
    return {
        "Status": result.status,
        "Relative error": result.relative_error,
        "Outer steps": result.n_iter,
        "Passes": len(passes),
        "Seconds a pass": result.seconds / len(passes),
        "MB sent a pass": round((loopback_bytes() - before) / 1e6 / len(passes), 1),
        "Peak memory, MB": peak_megabytes(),
    }


def streamed(path):
    return counted(npqn._tensor.storage.blocks.Streamed, npqn.read(path))


def clustered(path):
    """The memory is that of the largest process."""
    from distributed import Client, LocalCluster

    from npqn._cli.cluster import on_cluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 100}
    serving = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs=serving, **options
    ) as cluster:
        with on_cluster(npqn.read(path), cluster.scheduler_address, path, None) as X:
            found = counted(npqn._tensor.storage.dask_blocks.DaskBlocks, X)
        with Client(cluster) as client:
            peaks = [peak_megabytes(), *client.run(peak_megabytes).values()]
    return found | {"Peak memory, MB": max(peaks)}


if __name__ == "__main__":
    npqn._io.request.LARGE = 0  # so that a tiny file is left on disk too
    job = {"sparse": sparse, "streamed": streamed, "clustered": clustered}[sys.argv[1]]
    print(json.dumps(job(*sys.argv[2:])))
