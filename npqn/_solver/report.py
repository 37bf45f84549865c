"""What a run tells the user, as it goes and afterwards."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

from npqn._core.arrays import Array
from npqn._core.progress import progress_bar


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


@contextmanager
def with_progress(callback: Callback | None, progress: bool) -> Iterator[Callback | None]:
    """Extend a callback to drive a progress bar, if one is wanted."""
    if not progress:
        yield callback
        return
    # There is no total: a run is meant to end long before max_iter.
    with progress_bar(True, "iterations") as bar:

        def show(state: State) -> object:
            bar.set_postfix_str(f"stationarity {state.stationarity:.1e}", refresh=False)
            bar.update()
            return callback is not None and callback(state)

        yield show
