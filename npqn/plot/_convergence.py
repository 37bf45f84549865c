"""The course of a run."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from npqn._core import checks
from npqn.plot._canvas import LITERAL, MOST_MARKERS, add_panels, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def convergence(results: Any) -> "Figure":
    """Draw how the objective and the stationarity fell.

    Parameters
    ----------
    results : result, or mapping from names to results
        Of `cp`, `tucker` or `minimize`. Several are compared on the same problem.
    """
    single = hasattr(results, "history")
    named = {"": results} if single else results
    runs = list(named.values()) if isinstance(named, Mapping) else []
    if not runs or not all(hasattr(run, "history") for run in runs):
        raise TypeError(
            f"results must be a result, or a dict of them, not {checks.describe(results)}"
        )
    histories = [run.history for run in runs]
    lowest = min(history.objective.min(initial=np.inf) for history in histories)
    left, right = add_panels(figure := new_figure(), 2)
    for history in histories:
        with np.errstate(invalid="ignore"):
            excess = history.objective - lowest
        for axes, x, y in (
            (left, history.seconds, excess),
            (right, 1 + np.arange(len(excess)), history.stationarity),
        ):
            axes.semilogy(
                x,
                np.where((y > 0) & np.isfinite(y), y, np.nan),
                marker="o" * (len(y) <= MOST_MARKERS),
                markersize=3,
            )
            axes.grid(True, alpha=0.3)
    left.set(xlabel="Seconds", ylabel="Objective above the lowest")
    right.set(xlabel="Iteration", ylabel="Stationarity")
    right.locator_params("x", integer=True, nbins=7)
    if not single:
        legend = figure.legend(left.lines, ["."] * len(named), loc="outside right center")
        for text, name in zip(legend.get_texts(), named, strict=True):
            text.set(text=str(name), **LITERAL)
    return figure
