"""Pictures of models. They need Matplotlib.

Each function returns a new pyplot figure: show it, or save it with its ``savefig``.
Components are counted from 0, as the columns of the factors are.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from npqn import _checks, _extras
from npqn._arrays import Array, Indices
from npqn._fitting.result import Decomposition
from npqn._tucker.result import TuckerResult
from npqn.diagnostics._scan import RankScan

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["convergence", "core", "factors", "ranks"]

_MOST_COMPONENTS = 10  # as many as there are colours
_MOST_TICKS = 30
_MOST_MARKERS = 40
_MOST_SLICES = 12
_LONGEST_LABEL = 24
# Users' text stays text, whatever dollar signs it holds.
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def _panels(
    count: int, width: float = 4.2, height: float = 3.4, across: int = 3
) -> tuple["Figure", list["Axes"]]:
    columns = 2 if count == 4 and across == 3 else min(count, across)
    rows = math.ceil(count / columns)
    figure = _extras.load("matplotlib.pyplot").figure(
        figsize=(width * columns + 1, height * rows), layout="constrained"
    )
    return figure, [figure.add_subplot(rows, columns, n + 1) for n in range(count)]


def _require(name: str, value: object, kind: type, wanted: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be {wanted}, not a {type(value).__name__}")


def _title(result: Decomposition) -> str:
    ending = "" if result.converged else f" ({result.status})"
    return (
        f"{result._name}, {result._size()}: "
        f"relative error {result.relative_error:.4g}{ending}"
    )


def factors(result: Decomposition, errors: Sequence[Any] | None = None) -> "Figure":
    """Draw each mode's factor over that mode's labels: the first ten components.

    Parameters
    ----------
    result : result of `cp`, `tucker` or `hosvd`
    errors : sequence of array_like, optional
        Shaped like the factors, as `diagnostics.standard_errors` gives them. Each line
        gets a band of two of them to either side.
    """
    _require("result", result, Decomposition, "a result of cp, tucker or hosvd")
    contents = result._contents()
    bands = None if errors is None else _checked_errors(errors, result.factors)
    figure, panels = _panels(len(contents.factors))
    for place, (mode, factor) in enumerate(contents.factors.items()):
        axes = panels[place]
        order = _lines(axes, factor[:, :_MOST_COMPONENTS], contents.along(mode))
        if bands:
            _bands(axes, bands[place][order])
        axes.set_xlabel(
            contents.dims[mode] if contents.dims else f"Mode {mode}", **_LITERAL
        )
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("Loading")
    lines = max((axes.lines for axes in panels), key=len)
    total = max(factor.shape[1] for factor in result.factors)
    names = list(map(result._component, range(len(lines))))
    title = "Component" if total == len(lines) else f"First {len(lines)} of {total}"
    figure.legend(lines, names, title=title, loc="outside right center")
    figure.suptitle(_title(result))
    return figure


def _checked_errors(errors: object, factors: list[Array]) -> list[NDArray[Any]]:
    arrays = [
        _checks.real_array("errors", a)
        for a in _checks.sequence("errors", errors, "arrays")
    ]
    if (found := [a.shape for a in arrays]) != (wanted := [a.shape for a in factors]):
        raise ValueError(f"errors must have the factors' shapes {wanted}, not {found}")
    if not all((array >= 0).all() for array in arrays):
        raise ValueError("errors must not be negative or NaN")
    return arrays


def _bands(axes: "Axes", errors: NDArray[Any]) -> None:
    """An open entry's band runs off the panel, which stays on the scale of the lines."""
    low, high = axes.get_ylim()
    for line, column in zip(axes.lines, errors.T, strict=False):
        x, y = map(np.asarray, line.get_data())
        spread = np.minimum(2 * column, 2 * (high - low))
        axes.fill_between(
            x, y - spread, y + spread, color=line.get_color(), alpha=0.2, lw=0
        )
    margin = min(2 * float(np.median(errors)), high - low)
    axes.set_ylim(low - margin, high + margin)


def _lines(axes: "Axes", factor: Array, labels: NDArray[Any] | None) -> Indices:
    """Return the order in which the rows were drawn."""
    order = np.arange(len(factor))
    style: dict[str, Any] = {
        "marker": "o" if len(factor) <= _MOST_MARKERS else "",
        "markersize": 3,
    }
    if labels is not None and labels.dtype.kind in "iufM":
        order = np.argsort(labels, kind="stable")
        axes.plot(labels[order], factor[order], **style)
        if labels.dtype.kind == "M":
            axes.tick_params("x", labelrotation=45)
    else:
        axes.plot(factor, **style)
    if labels is None or labels.dtype.kind in "iu":
        axes.locator_params("x", integer=True, nbins=7)
    elif labels.dtype.kind not in "fM":
        ticks = range(0, len(labels), math.ceil(len(labels) / _MOST_TICKS))
        texts = (str(labels[tick]) for tick in ticks)
        short = [
            t if len(t) <= _LONGEST_LABEL else f"{t[: _LONGEST_LABEL - 1]}…" for t in texts
        ]
        axes.set_xticks(ticks, short, rotation=90, fontsize=8, **_LITERAL)
    return order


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
            f"results must be a result, or a dict of them, not {_checks.describe(results)}"
        )
    histories = [run.history for run in runs]
    lowest = min(history.objective.min(initial=np.inf) for history in histories)
    figure, (left, right) = _panels(2)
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
                marker="o" * (len(y) <= _MOST_MARKERS),
                markersize=3,
            )
            axes.grid(True, alpha=0.3)
    left.set(xlabel="Seconds", ylabel="Objective above the lowest")
    right.set(xlabel="Iteration", ylabel="Stationarity")
    right.locator_params("x", integer=True, nbins=7)
    if not single:
        legend = figure.legend(left.lines, ["."] * len(named), loc="outside right center")
        for text, name in zip(legend.get_texts(), named, strict=True):
            text.set(text=str(name), **_LITERAL)
    return figure


def ranks(scan: RankScan) -> "Figure":
    """Draw a scan's errors, core consistencies and agreement between starts, by rank."""
    _require("scan", scan, RankScan, "the result of scan_ranks")
    figure, panels = _panels(3, width=3.4, height=3)
    columns = {name: [row[name] for row in scan.table] for name in scan.table[0]}
    tried = columns["rank"]
    consistency = np.maximum(np.array(columns["core_consistency"], float), 0)
    for axes, values in zip(
        panels,
        [columns["relative_error"], consistency, 100 * np.array(columns["agreement"])],
        strict=True,
    ):
        axes.axvline(scan.suggested, color="C2", alpha=0.3, linewidth=10)
        axes.plot(tried, values, "o-", clip_on=False)
        axes.set(
            xlabel="Rank",
            xticks=tried[:: math.ceil(len(tried) / 12)],
            ylim=(0, None if axes is panels[0] else 105),
        )
        axes.grid(alpha=0.3)
    titles = "Relative error", "Core consistency, % (cut at 0)", "Starts that agree, %"
    for axes, title in zip(panels, titles, strict=True):
        axes.set_ylabel(title)
    for row in scan.table:
        if row["status"] != "converged":
            place = row["rank"], row["relative_error"]
            panels[0].annotate(
                row["status"],
                place,
                (0, 8),
                textcoords="offset points",
                rotation=90,
                ha="center",
                color="C3",
            )
    figure.suptitle(scan.reason, fontsize=10, wrap=True)
    return figure


def core(result: TuckerResult) -> "Figure":
    """Draw a Tucker core: its first two modes, for the first twelve slices of the rest."""
    _require("result", result, TuckerResult, "a result of tucker or hosvd")
    values, names = result.core, result._contents().names
    places = list(itertools.islice(np.ndindex(values.shape[2:]), _MOST_SLICES))
    figure, panels = _panels(len(places), width=2.8, height=2.8, across=4)
    largest = np.abs(values).max() or 1
    # A core falls off so fast that a linear scale would show one entry.
    norm = _extras.load("matplotlib.colors").SymLogNorm(
        largest / 100, vmin=-largest, vmax=largest
    )
    for axes, place in zip(panels, places, strict=True):
        image = axes.imshow(values[:, :, *place], "RdBu_r", norm, aspect="auto")
        axes.set_title(
            ", ".join(f"{n} {i}" for n, i in zip(names[2:], place, strict=True)),
            fontsize=10,
            **_LITERAL,
        )
        axes.set_xlabel(names[1], **_LITERAL)
        axes.set_ylabel(names[0], **_LITERAL)
        axes.locator_params(integer=True, min_n_ticks=1)
    ticks = largest * np.array([-1, -0.1, -0.01, 0, 0.01, 0.1, 1])
    figure.colorbar(image, ax=panels, ticks=ticks, format="%.3g")
    figure.suptitle(_title(result))
    return figure
