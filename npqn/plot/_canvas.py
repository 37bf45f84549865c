"""What all pictures share: panels, titles, and values drawn over a mode's labels."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from npqn._core import extras
from npqn._core.arrays import Array, Indices
from npqn._fitting.results.arrays import Curve
from npqn._fitting.results.base import Decomposition

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_MARKERS = 40
_MOST_TICKS = 16
_LONGEST_LABEL = 20
# Users' text stays text, whatever dollar signs it holds.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def new_figure() -> "Figure":
    """Return an empty figure that pyplot can show."""
    figure: Figure = extras.load("matplotlib.pyplot").figure()
    return figure


def add_panels(
    figure: "Figure", count: int, width: float = 4.2, height: float = 3.4, across: int = 3
) -> list["Axes"]:
    """Size an empty figure for a grid of panels, and add them."""
    columns = 2 if count == 4 and across == 3 else min(count, across)
    rows = math.ceil(count / columns)
    figure.set_size_inches(width * columns + 1, height * rows)
    figure.set_layout_engine("constrained")
    return [figure.add_subplot(rows, columns, n + 1) for n in range(count)]


def require(name: str, value: object, kind: type, wanted: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be {wanted}, not a {type(value).__name__}")


def title_of(result: Decomposition) -> str:
    ending = "" if result.converged else f" ({result.status})"
    return (
        f"{result._name}, {result._size()}: "
        f"relative error {result.relative_error:.4g}{ending}"
    )


def are_separate(result: Decomposition, mode: int) -> bool:
    """Whether a mode's slices are things apart, and no steps along a scale."""
    along = result.labels[mode] if result.labels else None
    if along is not None and along.dtype.kind not in "iu":
        return along.dtype.kind not in "fmM"
    return mode == result._sample_mode and "sample" in str(result.dims).casefold()


def draw(
    axes: "Axes", values: Array, labels: NDArray[Any] | None, separate: bool, **style: Any
) -> Indices:
    """Draw each column, and return the order in which the rows were drawn."""
    order = np.arange(len(values))
    few = len(values) <= MOST_MARKERS
    marks = {
        "marker": "o" * (separate or few),
        "markersize": 4 if separate and few else 2.5,
    }
    style = marks | {"linestyle": "" if separate else "-"} | style
    if labels is not None and labels.dtype.kind in "iufM":
        order = np.argsort(labels, kind="stable")
        axes.plot(labels[order], values[order], **style)
    else:
        axes.plot(values, **style)
    mark_ticks(axes.xaxis, labels)
    return order


def draw_curves(
    axes: "Axes", curves: list[Curve], columns: slice, separate: bool, **style: Any
) -> Indices:
    """Several lie over each other, with a component's colour the same in all."""
    style |= {"linewidth": 0.8, "alpha": 0.7, "marker": ""} if len(curves) > 1 else {}
    for labels, values in curves:
        axes.set_prop_cycle(None)
        order = draw(axes, values[:, columns], labels, separate, **style)
    return order


def mark_ticks(axis: Any, labels: NDArray[Any] | None, most: int = _MOST_TICKS) -> None:
    """Text stands at the numbers of its slices, and no more of it than can be read."""
    across = axis.axis_name == "x"
    if labels is None or labels.dtype.kind in "iu":
        axis.get_major_locator().set_params(integer=True, nbins=6)
    elif labels.dtype.kind == "M":
        axis.set_tick_params(labelrotation=45 * across)
    elif labels.dtype.kind != "f":
        ticks = range(0, len(labels), math.ceil(len(labels) / most))
        texts = [short(labels[tick]) for tick in ticks]
        axis.set_ticks(ticks, texts, rotation=90 * across, fontsize=8, **LITERAL)


def short(label: object, most: int = _LONGEST_LABEL) -> str:
    """On one line. Names tend to differ at their ends, so those are kept."""
    text = " ".join("".join(c if c.isprintable() else " " for c in str(label)).split())
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"
