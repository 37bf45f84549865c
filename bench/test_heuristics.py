"""What each heuristic of "auto" is worth: every case is fitted with it, and without."""

import contextlib
import statistics
import sys
import time
from typing import NamedTuple
from unittest import mock

import pytest
from heuristic_cases import CASES
from heuristics import HEURISTICS

from npqn._solver.problem import Point

# A comparison takes up to so many seeds, and no further one after so many seconds.
SEEDS, SECONDS = 5, 0.4
SMALLEST = "CP, 20³"


class Run(NamedTuple):
    seconds: float
    objective: float
    #: How many points were evaluated, those of starts and of smaller problems too.
    points: int


def run(fit, X, seed, patches=()):
    points, evaluate = [], Point.__init__
    with contextlib.ExitStack() as stack:
        for module, name, value in patches:
            stack.enter_context(mock.patch(f"npqn.{module}.{name}", value))
        stack.enter_context(
            mock.patch.object(Point, "__init__", lambda *a: points.append(evaluate(*a)))
        )
        began = time.process_time()
        result = fit(X, rng=seed, threads=1)
        return Run(time.process_time() - began, result.objective, len(points))


def modules_used(fit, X):
    names = set()
    sys.setprofile(lambda frame, *_: names.add(frame.f_globals.get("__name__")))
    try:
        run(fit, X, 0)
    finally:
        sys.setprofile(None)
    return names


def pairs(fit, X, patches, plain):
    """Yield runs with and without a heuristic, if it changes the course of a fit."""
    if run(fit, X, 0, patches)[1:] == plain[1:]:
        return
    until = time.process_time() + SECONDS
    for seed in range(SEEDS):
        yield run(fit, X, seed), run(fit, X, seed, patches)
        if time.process_time() > until:
            return


@pytest.mark.parametrize("case", CASES)
def test_each_heuristic(case, record, tiny, benchmark):
    make, fit = CASES[case]
    X = make()
    if tiny and case != SMALLEST:
        benchmark.pedantic(fit, [X], {"max_iter": 1, "time_limit": 0.01})
        return
    used = benchmark.pedantic(modules_used, [fit, X])
    plain = run(fit, X, 0)
    for name, patches in HEURISTICS.items():
        if f"npqn.{patches[0][0]}" in used and (
            found := list(pairs(fit, X, patches, plain))
        ):
            record(
                "heuristics",
                heuristic=name,
                case=case,
                gain=statistics.median(off.seconds / on.seconds for on, off in found),
                excesses=[off.objective / on.objective - 1 for on, off in found],
            )


@pytest.mark.parametrize("name", HEURISTICS)
def test_a_fit_runs_without(name):
    """A patch fails here once the name that it replaces is gone."""
    make, fit = CASES[SMALLEST]
    X = make()
    wanted = pytest.approx(run(fit, X, 0).objective)
    assert run(fit, X, 0, HEURISTICS[name]).objective == wanted
