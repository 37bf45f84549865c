"""A Tucker core."""

import itertools
from typing import TYPE_CHECKING

import numpy as np

from npqn._core import extras
from npqn._models.tucker.result import TuckerResult
from npqn.plot._canvas import LITERAL, add_panels, new_figure, require, title_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SLICES = 12


def core(result: TuckerResult) -> "Figure":
    """Draw a Tucker core: its first two modes, for the first twelve slices of the rest."""
    require("result", result, TuckerResult, "a result of tucker or hosvd")
    values, names = result.core, result._names
    places = list(itertools.islice(np.ndindex(values.shape[2:]), _MOST_SLICES))
    panels = add_panels(
        figure := new_figure(), len(places), width=2.8, height=2.8, across=4
    )
    largest = np.abs(values).max() or 1
    # A core falls off so fast that a linear scale would show one entry.
    norm = extras.load("matplotlib.colors").SymLogNorm(
        largest / 100, vmin=-largest, vmax=largest
    )
    for axes, place in zip(panels, places, strict=True):
        image = axes.imshow(values[:, :, *place], "RdBu_r", norm, aspect="auto")
        axes.set_title(
            ", ".join(f"{n} {i}" for n, i in zip(names[2:], place, strict=True)),
            fontsize=10,
            **LITERAL,
        )
        axes.set_xlabel(names[1], **LITERAL)
        axes.set_ylabel(names[0], **LITERAL)
        axes.locator_params(integer=True, min_n_ticks=1)
    ticks = largest * np.array([-1, -0.1, -0.01, 0, 0.01, 0.1, 1])
    figure.colorbar(image, ax=panels, ticks=ticks, format="%.3g")
    figure.suptitle(title_of(result))
    return figure
