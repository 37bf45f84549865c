"""The report's pictures. Each is one panel, so that a narrow screen can stack them."""

import base64
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from npqn._core import extras
from npqn._core.arrays import Array
from npqn._core.fluorescence import SIDES
from npqn._core.labeled import LabeledTensor, names
from npqn._fitting.results.comparison import Sample
from npqn._preparation.sides import fluorescence_modes
from npqn._report.outliers import Standing
from npqn.plot._canvas import LITERAL, draw, mark_ticks, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_INCHES = 3.7, 2.9
# Beyond so many points an image is smaller than their outlines.
_MOST_OUTLINED = 600
_BANDS = 21  # of a contour map: odd, so that one lies around zero
_MOST_NAMED, _LONGEST_TITLE = 8, 40


class Picture(NamedTuple):
    caption: str
    source: str


def picture(caption: str, paint: Callable[..., object], *arguments: Any) -> Picture:
    """Make a picture by calling `paint` with new axes, and the arguments."""
    from npqn._report import svg  # which imports Matplotlib

    figure = svg.new_figure(_INCHES)
    paint(axes := figure.add_subplot(), *arguments)
    if sum(np.size(line.get_xdata()) for line in axes.lines) > _MOST_OUTLINED:
        axes.set_rasterization_zorder(2.01)
    encoded = base64.b64encode(svg.as_svg(figure).encode()).decode()
    return Picture(caption, f"data:image/svg+xml;base64,{encoded}")


def name_axes(axes: "Axes", across: str, up: str) -> None:
    axes.set_xlabel(short(across, _LONGEST_TITLE), **LITERAL)
    axes.set_ylabel(short(up, _LONGEST_TITLE), **LITERAL)


def surface(axes: "Axes", X: LabeledTensor, **style: Any) -> None:
    """Draw a matrix: fluorescence as a contour map, with excitation across."""
    dims, labels = list(names(X.dims, 2)), X.labels or (None, None)
    if (modes := fluorescence_modes(X.dims, X.labels, 2)) and min(X.shape) > 1:
        em, ex = (np.asarray(labels[mode]) for mode in modes)
        values = X.values.transpose(modes)[np.ix_(em.argsort(), ex.argsort())]
        levels = np.linspace(style["vmin"], style["vmax"], _BANDS + 1)
        values = np.ma.masked_invalid(values.clip(levels[0], levels[-1]))
        image: Any = axes.contourf(
            np.sort(ex), np.sort(em), values, levels, zorder=0, **style
        )
        axes.set_rasterization_zorder(0.1)
        name_axes(axes, "Excitation, nm", "Emission, nm")
    else:
        image = axes.imshow(X.values, aspect="auto", **style)
        for axis, along in zip((axes.yaxis, axes.xaxis), labels, strict=True):
            numeric = along is not None and along.dtype.kind in "iuf"
            texts = np.char.mod("%.6g", np.asarray(along)) if numeric else along
            mark_ticks(
                axis, None if texts is None else texts.astype(str), 8 if numeric else 14
            )
        name_axes(axes, *dims[::-1])
    axes.set_facecolor("0.7")  # of the gaps
    ticks = extras.load("matplotlib.ticker").MaxNLocator(6)
    axes.figure.colorbar(image, ax=axes, ticks=ticks, format="%.3g")


def colours(*arrays: Array, signed: bool = False) -> dict[str, Any]:
    """Return one colour scale for all the arrays."""
    known = np.concatenate([[0], *(array[np.isfinite(array)] for array in arrays)])
    low, high = known.min(), known.max()
    if signed or -low > high / 5:
        largest = max(-low, high) or 1
        return {"cmap": "RdBu_r", "vmin": -largest, "vmax": largest}
    return {"cmap": "viridis", "vmin": 0, "vmax": high or 1}


def of_sample(sample: Sample, spectral: Sequence[int]) -> Iterator[Picture]:
    """Draw a sample's data, model and residual. Modes beyond two are averaged.

    `spectral` is its modes of emission and excitation, where the model knows them.
    """
    X = sample.data
    fitted = np.where(np.isnan(X.values), np.nan, sample.model)
    dims, labels = names(X.dims, len(X.shape)), X.labels or (None,) * len(X.shape)
    kept = sorted(np.argsort(X.shape, kind="stable")[-2:].tolist())
    others = tuple(n for n in range(len(X.shape)) if n not in kept)
    if len(spectral) == len(SIDES) and sorted(spectral) == kept:
        sides = dict(zip(spectral, SIDES, strict=True))
        dims = tuple(sides.get(mode, dim) for mode, dim in enumerate(dims))
    data, model = (
        np.ma.masked_invalid(a).mean(others).filled(np.nan) for a in (X.values, fitted)
    )
    note = f", mean over {', '.join(dims[n] for n in others)}" if others else ""

    def paint(axes: "Axes", values: Array, style: dict[str, Any]) -> None:
        if values.ndim == 1:
            draw(axes, values, labels[0], separate=False)
            name_axes(axes, dims[0], "")
        else:
            labelling = tuple(dims[n] for n in kept), tuple(labels[n] for n in kept)
            surface(axes, LabeledTensor(values, *labelling), **style)

    yield picture(f"Data{note}", paint, data, colours(data, model))
    yield picture(f"Model{note}", paint, model, colours(data, model))
    yield picture(
        f"Residual{note}", paint, data - model, colours(data - model, signed=True)
    )


def influence(axes: "Axes", standing: Standing, called: Sequence[str]) -> None:
    """Draw each sample's error over its leverage, with the names that fit."""
    from npqn._report import svg  # which imports Matplotlib

    y, flagged = standing.errors, np.array(list(map(bool, standing.reasons)))
    x: NDArray[Any] = (
        np.arange(len(y)) if standing.leverages is None else standing.leverages
    )
    for chosen, colour in (~flagged, "0.55"), (flagged, "C3"):
        axes.plot(x[chosen], y[chosen], "o", color=colour, markersize=3.5)
    name_axes(
        axes, "Number" if standing.leverages is None else "Leverage", "Relative error"
    )
    axes.margins(0.08)
    axes.set_ylim(0, 1.08 * np.nanmax(y, initial=0) or None)
    svg.lay_out(cast("Figure", axes.figure))
    boxes: list[Any] = []
    for index in standing.order[: min(flagged.sum(), _MOST_NAMED)]:
        left = x[index] > np.mean(axes.get_xlim())
        text = axes.annotate(
            short(called[index]),
            (x[index], y[index]),
            (-4 if left else 4, 0),
            textcoords="offset points",
            ha="right" if left else "left",
            va="center",
            fontsize=8,
            **LITERAL,
        )
        if (box := text.get_window_extent().padded(1)).count_overlaps(boxes):
            text.remove()
        else:
            boxes.append(box)
