"""Two worker processes on loopback."""

import json
import os
import signal

import dask.array
import numpy as np
import pytest
from distributed import Client, LocalCluster

import npqn
from npqn._cli import main

import support

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")
X = support.collinear((30, 32, 34), 3, 0.8)


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 100}
    serving = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs=serving, **options
    ) as running:
        yield running


@pytest.mark.parametrize("large", [False, True])
def test_the_command_line_uses_a_running_cluster(
    cluster, large, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr("npqn._tensor.storage.blocks.BLOCK", 9000)
    monkeypatch.setattr("npqn._io.request.LARGE", 0 if large else X.nbytes)
    np.save(tmp_path / "x.npy", X)
    before = cluster.scheduler.n_tasks
    arguments = ["cp", str(tmp_path / "x.npy"), "--rank", "3", "--json"]
    assert main([*arguments, "--scheduler", cluster.scheduler_address]) == 0
    error = json.loads(capsys.readouterr().out)["relative_error"]
    assert error == pytest.approx(npqn.cp(X, 3).relative_error, abs=1e-8)
    assert cluster.scheduler.n_tasks > before + 50


def test_a_run_survives_the_death_of_a_worker(cluster):
    chunked, start = (
        dask.array.from_array(X, (16, 32, 20)),
        support.uniform_start(X.shape, 3),
    )
    with Client(cluster) as client:
        victim = min(client.run(os.getpid).values())

        def kill(state):
            if state.iteration == 2:
                os.kill(victim, signal.SIGKILL)

        chunked = chunked.persist()
        calm = npqn.cp(chunked, 3, init=start)
        shaken = npqn.cp(chunked, 3, init=start, callback=kill)
        assert victim not in client.run(os.getpid).values()
        tucker = npqn.tucker(chunked, 3)
    np.testing.assert_array_equal(shaken.weights, calm.weights)
    assert calm.relative_error == pytest.approx(
        npqn.cp(X, 3, init=start).relative_error, abs=1e-8
    )
    assert tucker.relative_error == pytest.approx(
        npqn.tucker(X, 3).relative_error, abs=1e-8
    )
