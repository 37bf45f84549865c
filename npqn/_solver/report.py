"""What a run tells the user, as it goes and afterwards."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from npqn._core.arrays import Array


@dataclass(frozen=True)
class State:
    """What a callback is told after each iteration.

    Attributes
    ----------
    iteration : int
        Counted from 1.
    objective : float
    gradient_norm : float
        The 2-norm over all unknowns; without a gradient, that of ``x - step(x)``.
    stationarity : float
        What ``tol`` bounds.
    n_eval : int
        Evaluations of the objective so far.
    seconds : float
        Since the call began.
    x : ndarray or list of ndarray
        A copy of the current point; for a decomposition, its factor matrices.
    """

    iteration: int
    objective: float
    gradient_norm: float
    stationarity: float
    n_eval: int
    seconds: float
    x: Any


@dataclass(frozen=True, eq=False)
class History:
    """The course of a run: arrays with one entry for each iteration.

    Attributes
    ----------
    objective, stationarity : ndarray
    seconds : ndarray
        Since the call began.
    """

    objective: Array
    stationarity: Array
    seconds: Array


Callback: TypeAlias = Callable[[State], object]
