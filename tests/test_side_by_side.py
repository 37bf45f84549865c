import threading
import time

import numpy as np
import pytest

import npqn
from npqn._core.context import call, current
from npqn._fitting import fit
from npqn._fitting.side_by_side import side_by_side
from npqn._models.cp import duplicates
from npqn.kernels._runtime import Engine

import support


@pytest.fixture
def large(monkeypatch):
    """Have small data count as large, on a machine with three cores."""
    monkeypatch.setattr(duplicates, "_LEAST_WORK", 0)
    monkeypatch.setattr(fit, "running", lambda: Engine("baseline", 3))


def overfitted(**options):
    X = support.collinear((20, 21, 22), 2, 0.3, (10, 0))
    return npqn.cp(np.abs(X), 6, nonnegative=True, n_starts=8, **options)


def test_a_task_sees_the_same_outcomes_whatever_the_timing():
    handled = []

    def tasks():
        for number in range(7):
            seen = len(handled)
            yield lambda n=number, s=seen: (time.sleep(0.002 * (-n % 3)), n, s)[1:]

    for outcome in side_by_side(tasks(), 3):
        handled.append(outcome)
    assert handled == [(n, max(n - 2, 0)) for n in range(7)]


def test_an_exception_ends_the_other_tasks_but_not_the_call():
    both = threading.Barrier(2, timeout=60)

    def failing():
        both.wait()
        raise KeyboardInterrupt

    def endless():
        both.wait()
        ended.append(current().cancellation.wait(60) and current().interrupted)

    ended = []
    with call() as context:
        with pytest.raises(KeyboardInterrupt):
            list(side_by_side(iter([failing, endless]), 2))
        assert ended == [True]
        assert not context.interrupted


def test_tasks_keep_the_deadline():
    with call(time_limit=0):
        assert list(side_by_side(iter([lambda: current().expired] * 3), 2)) == [True] * 3


def test_starts_side_by_side_repeat_and_find_the_same_model(request, monkeypatch):
    plain, threads, solve = overfitted(), set(), fit.solve

    def delayed(*arguments):
        threads.add(threading.get_ident())
        time.sleep(0.02 * np.random.default_rng().random())
        return solve(*arguments)

    request.getfixturevalue("large")
    first = overfitted()
    monkeypatch.setattr(fit, "solve", delayed)
    second = overfitted()
    assert len(threads) > 2
    for a, b in zip(first.starts, second.starts, strict=True):
        assert all(map(np.array_equal, a.factors, b.factors))
    assert first.converged
    assert first.relative_error == pytest.approx(plain.relative_error, rel=1e-7)
    assert first.start_errors == pytest.approx(plain.start_errors, rel=1e-4)
    lost = [start for start in first.starts if start.status == "abandoned"]
    assert lost
    assert all(start.relative_error > first.relative_error for start in lost)


@pytest.mark.usefixtures("large")
def test_a_callback_sees_one_start_at_a_time_and_ends_them_all():
    seen = []

    def stop_in_the_third(state):
        seen.append((threading.get_ident(), state.iteration))
        return seen.count((threading.get_ident(), 1)) == 3

    assert len(overfitted(callback=stop_in_the_third).starts) == 3
    assert {thread for thread, _ in seen} == {threading.get_ident()}
