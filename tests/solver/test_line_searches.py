import math

import numpy as np
import pytest
from scipy.optimize._dcsrch import DCSRCH

import npqn
from npqn._solver.line_search.base import Line
from npqn._solver.user_problem import Structure, UserProblem


def line(phi, slope=None):
    jac = slope and (lambda x: np.array([slope(x[0])]))
    problem = UserProblem(lambda x: phi(x[0]), jac, np.copy, Structure([0.0], None))
    return Line(problem.start(), np.ones(1))


def wiggly(beta=0.01, waves=39):
    def phi(a):
        base = abs(a - 1) if abs(a - 1) >= beta else (a - 1) ** 2 / (2 * beta) + beta / 2
        return base + 2 * (1 - beta) / (waves * math.pi) * math.sin(waves * math.pi * a / 2)

    def slope(a):
        return np.clip((a - 1) / beta, -1, 1) + (1 - beta) * math.cos(
            waves * math.pi * a / 2
        )

    return phi, slope


def convex(b1, b2):
    g1, g2 = math.hypot(1, b1) - b1, math.hypot(1, b2) - b2
    return (
        lambda a: g1 * math.hypot(1 - a, b2) + g2 * math.hypot(a, b1),
        lambda a: g1 * (a - 1) / math.hypot(1 - a, b2) + g2 * a / math.hypot(a, b1),
    )


# The six functions of Moré and Thuente (1994), with the tolerances that they used.
FUNCTIONS = [
    (lambda a: -a / (a * a + 2), lambda a: (a * a - 2) / (a * a + 2) ** 2, 1e-3, 0.1),
    (
        lambda a: (a + 0.004) ** 5 - 2 * (a + 0.004) ** 4,
        lambda a: 5 * (a + 0.004) ** 4 - 8 * (a + 0.004) ** 3,
        0.1,
        0.1,
    ),
    (*wiggly(), 0.1, 0.1),
    (*convex(0.001, 0.001), 1e-3, 1e-3),
    (*convex(0.01, 0.001), 1e-3, 1e-3),
    (*convex(0.001, 0.01), 1e-3, 1e-3),
]


@pytest.mark.parametrize("initial", [1e-3, 1e-2, 1e-1, 1, 1e1, 1e2, 1e3])
@pytest.mark.parametrize(("phi", "slope", "decrease", "curvature"), FUNCTIONS)
def test_more_thuente_meets_strong_wolfe_as_quickly_as_scipy(
    phi, slope, decrease, curvature, initial
):
    along = line(phi, slope)
    step = npqn.MoreThuente(decrease, curvature, initial)._search(along, 1)
    assert phi(step.length) <= phi(0) + decrease * step.length * slope(0)
    assert abs(slope(step.length)) <= curvature * abs(slope(0))

    calls = []
    peer = DCSRCH(
        lambda a: calls.append(a) or phi(a), slope, decrease, curvature, 1e-14, 0, 1e9
    )
    assert peer(initial, phi(0), slope(0))[0] is not None
    assert along.origin.problem.n_eval - 1 <= len(calls) + 1


def test_more_thuente_goes_by_the_slope_where_the_objective_is_flat_to_rounding():
    step = npqn.MoreThuente()._search(
        line(lambda a: 1 + 1e-20 * (a - 3) ** 2, lambda a: 2e-20 * (a - 3)), 1
    )
    assert step.length == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize("wall", [math.nan, math.inf, -math.inf])
def test_searches_retreat_from_values_that_are_not_finite(wall):
    along = line(lambda a: (a - 0.2) ** 2 if a < 0.3 else wall, lambda a: 2 * (a - 0.2))
    assert npqn.MoreThuente()._search(along, 1).length == pytest.approx(0.2)
    assert npqn.ModBT()._search(along, 1).length == 0.25


def test_more_thuente_refuses_to_climb_and_recovers_the_other_way():
    along = line(lambda a: (a + 2) ** 2, lambda a: 2 * (a + 2))
    assert npqn.MoreThuente()._search(along, 1) is None
    assert npqn.MoreThuente()._recover(along).point.x == pytest.approx([-2])


@pytest.mark.parametrize("offset", [-1.1, 1.1])
@pytest.mark.parametrize(("iteration", "length"), [(1, 1), (2, 0.25), (3, None)])
def test_modbt_tolerates_a_rise_that_dies_away(offset, iteration, length):
    step = npqn.ModBT()._search(line(lambda a: offset + 0.07 * a), iteration)
    assert (step and step.length) == length


def test_modbt_falls_back_to_an_eighth_and_further_if_need_be():
    assert npqn.ModBT()._recover(line(lambda a: a)).length == 0.125
    assert (
        0 < npqn.ModBT()._recover(line(lambda a: 0 if a < 1e-9 else math.inf)).length < 1e-9
    )
