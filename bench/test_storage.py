"""Sparse data, data on disk or on a cluster, and reading a large file."""

import importlib.util
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import pyttb

import npqn
from npqn._core.arrays import factor_layout
from npqn._tensor.intake import Source
from npqn.kernels._runtime import engine

import jobs
import peers
import support


def pygenten_seconds(data, capfd):
    """It offers no MTTKRP by itself, but times those of ALS. Its best method counts."""
    import pygenten

    for method in pygenten.MttkrpDefault, pygenten.MttkrpPerm, pygenten.MttkrpDuplicated:
        pygenten.cp_als(
            data, rank=10, maxiters=2, tol=0, timings=True, mttkrp_method=method
        )
    totals = re.findall(r"MTTKRP total time = (\S+) seconds", capfd.readouterr().out)
    return min(map(float, totals)) / 2


@pytest.mark.parametrize("entries", [150_000, 1_500_000])
def test_sparse_mttkrp(entries, ours, record, tiny, capfd):
    X = jobs.sparse_tensor(entries // 10_000 if tiny else entries)
    factors, layout = support.uniform_start(X.shape, 10), factor_layout(X.shape, 10)
    with engine() as running:
        setting_up, contractor = peers.timed(
            lambda: Source(X).data(running).tensor.contractor(10)
        )
        packed = layout.pack(factors)
        seconds, (found, _) = ours(lambda: contractor.contract(packed))
    row = {"Entries": f"{X.nnz:,}", "Sorting, s": setting_up, "npqn, ms": 1e3 * seconds}
    row["ns an entry"] = 1e9 * seconds / X.nnz
    data = pyttb.sptensor(np.stack(X.coords, axis=1).astype(int), X.data[:, None], X.shape)
    data.mttkrp(factors, 0)  # its first call may compile
    theirs, products = peers.steadied(lambda: [data.mttkrp(factors, n) for n in range(3)])
    support.assert_close(found, layout.pack(products))
    row["Times as fast as pyttb"] = theirs / seconds
    if importlib.util.find_spec("pygenten"):
        row["Times as fast as pygenten"] = pygenten_seconds(data, capfd) / seconds
    record("sparse", **row)


def in_a_process(*arguments):
    """Peak memory belongs to a process, so each job gets its own."""
    command = [sys.executable, jobs.__file__, *map(str, arguments)]
    return json.loads(subprocess.check_output(command, cwd=Path(jobs.__file__).parent))


needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")


@needs_linux
@pytest.mark.parametrize("model", ["cp", "tucker"])
def test_sparse_memory(model, record, tiny):
    found = in_a_process("sparse", model, 1500 if tiny else 1_500_000, 2 if tiny else 10)
    record("sparse-memory", Model={"cp": "CP", "tucker": "Tucker"}[model], **found)


@pytest.fixture(scope="module")
def large_file(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("large") / "collinear.h5"
    jobs.write_collinear(path, 170 if request.config.getoption("--tiny") else 800)
    yield path
    path.unlink()


@needs_linux
def test_beyond_memory(large_file, record):
    alone, shared = (in_a_process(job, large_file) for job in ("streamed", "clustered"))
    assert shared["Relative error"] == pytest.approx(alone["Relative error"], abs=1e-8)
    assert alone["Status"] == shared["Status"] == "converged"
    for name, row in ("HDF5, streamed", alone), ("HDF5, two Dask workers", shared):
        record(
            "beyond",
            Storage=name,
            **row | {"Relative error": f"{row['Relative error']:.9f}"},
        )


def test_reading_tns(tmp_path, ours, record, tiny):
    X, path = jobs.sparse_tensor(100 if tiny else 1_000_000), tmp_path / "large.tns"
    frame = pd.DataFrame(np.transpose(X.coords) + 1).assign(value=X.data.round(6))
    path.write_text(10 * frame.to_csv(sep=" ", header=False, index=False))
    seconds, found = ours(lambda: npqn.read(path), rounds=1)
    theirs, table = peers.steadied(lambda: pd.read_csv(path, sep=" ", header=None))
    np.testing.assert_array_equal(np.transpose(found.values.coords) + 1, table.iloc[:, :3])
    support.assert_close(found.values.data, table[3].to_numpy())
    row = {
        "Lines": f"{len(table):,}",
        "npqn, s": seconds,
        "pandas, s": theirs,
    }
    record("reading", **row, **{"Times as fast": theirs / seconds})


@pytest.mark.parametrize("count", [200, 2000])
def test_reading_workbooks(count, tmp_path, ours, record, tiny):
    values = np.random.default_rng(0).random((104, 46)).round(6)
    frame = pd.DataFrame(values, range(290, 706, 4), range(230, 460, 5))
    frame.to_excel(first := tmp_path / "0.xlsx")
    for number in range(1, count // 100 if tiny else count):
        shutil.copy(first, tmp_path / f"{number}.xlsx")
    seconds, found = ours(lambda: npqn.read(tmp_path), rounds=1)
    theirs, _ = peers.timed(
        lambda: [pd.read_excel(path, engine="calamine") for path in tmp_path.iterdir()]
    )
    np.testing.assert_array_equal(found.values[-1], values)
    row = {"Workbooks": f"{found.shape[0]:,}", "npqn, s": seconds, "pandas, s": theirs}
    record("workbooks", **row, **{"Times as fast": theirs / seconds})
