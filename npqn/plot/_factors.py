"""A model's factors."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._fitting.results.base import Decomposition
from npqn.plot._canvas import (
    LITERAL,
    are_separate,
    draw_curves,
    new_panels,
    require,
    title_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COMPONENTS = 10  # as many as there are colours


def factors(result: Decomposition, errors: Sequence[Any] | None = None) -> "Figure":
    """Draw each mode's factor over that mode's labels: the first ten components.

    Parameters
    ----------
    result : result of a decomposition
        PARAFAC2's profiles are laid over each other: those of at most 40 slices.
    errors : sequence of array_like, optional
        Shaped like the factors, as `diagnostics.standard_errors` gives them. Each line
        gets a band of two of them to either side.
    """
    require("result", result, Decomposition, "a result of cp, tucker, hosvd or parafac2")
    contents = result._contents()
    bands = None if errors is None else _checked_errors(errors, result.factors)
    figure, panels = new_panels(len(curves := result._curves()))
    for place, (mode, each) in enumerate(curves.items()):
        axes, separate = panels[place], are_separate(result, mode)
        order = draw_curves(axes, each, slice(_MOST_COMPONENTS), separate)
        if bands and len(each) == 1:
            _bands(axes, bands[place][order], separate)
        axes.set_xlabel(contents.dims[mode] if contents.dims else f"Mode {mode}", **LITERAL)
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("Loading")
    total = max(factor.shape[1] for factor in result.factors)
    lines = max((axes.lines for axes in panels), key=len)[: min(total, _MOST_COMPONENTS)]
    names = list(map(result._component, range(len(lines))))
    title = "Component" if total == len(lines) else f"First {len(lines)} of {total}"
    figure.legend(lines, names, title=title, loc="outside right center")
    figure.suptitle(title_of(result))
    return figure


def _checked_errors(errors: object, factors: list[Array]) -> list[NDArray[Any]]:
    arrays = [
        checks.real_array("errors", a) for a in checks.sequence("errors", errors, "arrays")
    ]
    if (found := [a.shape for a in arrays]) != (wanted := [a.shape for a in factors]):
        raise ValueError(f"errors must have the factors' shapes {wanted}, not {found}")
    if not all((array >= 0).all() for array in arrays):
        raise ValueError("errors must not be negative or NaN")
    return arrays


def _bands(axes: "Axes", errors: NDArray[Any], separate: bool) -> None:
    """An open entry's band runs off the panel, which stays on the scale of the lines."""
    low, high = axes.get_ylim()
    for line, column in zip(axes.lines, errors.T, strict=False):
        x, y = map(np.asarray, line.get_data())
        spread = np.minimum(2 * column, 2 * (high - low))
        colour = line.get_color()
        if separate:
            axes.vlines(x, y - spread, y + spread, color=colour, alpha=0.4)
        else:
            axes.fill_between(x, y - spread, y + spread, color=colour, alpha=0.2, lw=0)
    margin = min(2 * float(np.median(errors)), high - low)
    axes.set_ylim(low - margin, high + margin)
