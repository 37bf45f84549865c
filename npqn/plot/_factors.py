"""A model's factors."""

from typing import TYPE_CHECKING, Any

from npqn._fitting.results.base import Decomposition
from npqn.plot._bands import Bands, checked_bands, draw_bands
from npqn.plot._canvas import (
    LITERAL,
    add_panels,
    are_separate,
    draw_curves,
    new_figure,
    require,
    title_of,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COMPONENTS = 10  # as many as there are colours


def factors(result: Decomposition, errors: Any = None) -> "Figure":
    """Draw each mode's factor over that mode's labels: the first ten components.

    If the data was scaled by `npqn.prepare`, it draws ``result.unscaled()``.

    Parameters
    ----------
    result : result of a decomposition
        PARAFAC2's profiles are laid over each other: those of at most 40 slices.
    errors : result of `diagnostics.bootstrap`, or sequence of array_like, optional
        Each line gets a band: the bootstrap's own, or two errors to either side. Arrays are
        shaped like the factors, as `diagnostics.standard_errors` gives them.
    """
    require("result", result, Decomposition, "a result of cp, tucker, hosvd or parafac2")
    bands = checked_bands(errors, result)
    return draw_factors(new_figure(), result, bands)


def draw_factors(figure: "Figure", fitted: Decomposition, bands: Bands | None) -> "Figure":
    """Fill an empty figure with a panel for each mode."""
    result = fitted.unscaled()
    panels = add_panels(figure, len(curves := result._curves()))
    for axes, (mode, each) in zip(panels, curves.items(), strict=True):
        separate = are_separate(result, mode)
        order = draw_curves(axes, each, slice(_MOST_COMPONENTS), separate)
        if bands and mode in bands.ends:
            draw_bands(axes, axes.lines, bands.ends[mode], order, separate)
        axes.set_xlabel(result.dims[mode] if result.dims else f"Mode {mode}", **LITERAL)
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("Loading")
    total = max(factor.shape[1] for factor in result.factors)
    lines = max((axes.lines for axes in panels), key=len)[: min(total, _MOST_COMPONENTS)]
    names = list(map(result._component, range(len(lines))))
    title = "Component" if total == len(lines) else f"First {len(lines)} of {total}"
    figure.legend(lines, names, title=title, loc="outside right center")
    figure.suptitle(title_of(fitted))
    if bands:
        figure.supxlabel(f"The bands are {bands.meaning}.", fontsize=9)
    return figure
