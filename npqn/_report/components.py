"""The pictures of a model's components."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from npqn._core.arrays import Array
from npqn._core.fluorescence import SIDES
from npqn._core.labeled import LabeledTensor
from npqn._core.steps import Scales
from npqn._fitting.results.base import Decomposition
from npqn._fitting.results.columns import unit_columns
from npqn._preparation.sides import fluorescence_modes
from npqn._report.pictures import Picture, colours, name_axes, picture, surface
from npqn.plot._bands import Bands, draw_bands
from npqn.plot._canvas import are_separate, draw, draw_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_COMPONENTS = 10
_THIN = {"linewidth": 0.6, "alpha": 0.55, "markersize": 1.5}


class Group(NamedTuple):
    title: str
    pictures: list[Picture]


def groups(
    fitted: Decomposition, halves: Sequence[Mapping[int, Array]], bands: Bands | None
) -> Iterator[Group]:
    """Yield a group for each component; or one for all, if the modes have their own."""
    result, scales = fitted.unscaled(), fitted.preparation._scales
    halves = [_unscaled(half, scales) for half in halves]
    samples = result._sample_mode
    factors, curves = result._loadings(), result._curves()
    heights = result._derived().get("peak_scores")

    def loadings(axes: "Axes", mode: int, columns: slice, **style: object) -> None:
        along, separate = result._along(mode), are_separate(result, mode)
        earlier = len(axes.lines)
        order = draw_curves(axes, curves[mode], columns, separate, **style)
        lines = axes.lines[earlier:]
        for half in (half for half in halves if mode in half):
            draw(axes, half[mode][:, columns], along, separate, color="0.15", **_THIN)
        if bands and mode in bands.ends:
            axes.autoscale()  # to the earlier lines too
            draw_bands(axes, lines, bands.ends[mode][:, :, columns], order, separate)
        name_axes(axes, result._names[mode], "Loading")

    def together(axes: "Axes", mode: int) -> None:
        loadings(axes, mode, slice(MOST_COMPONENTS))
        numbers = list(map(str, range(len(axes.lines))))
        axes.figure.legend(axes.lines, numbers, loc="outside right center", fontsize=8)

    if heights is None:
        yield Group("", [picture(result._names[n], together, n) for n in factors])
        return
    spectral = (
        fluorescence_modes(
            result.dims, result.labels, len(result.shape), result.preparation
        )
        or ()
    )
    spectral = spectral if set(spectral) <= factors.keys() - {samples} else ()

    def scores(axes: "Axes", number: int) -> None:
        separate = are_separate(result, samples) or bool(spectral)
        draw(axes, heights.values[:, number], result._along(samples), separate)
        name_axes(axes, result._names[samples] if result.dims else "sample", "Peak score")

    def spectra(axes: "Axes", column: slice) -> None:
        broad = {"linewidth": 1.2 if bands else 2.5, "marker": ""}  # or it would hide them
        for mode, side, colour in zip(spectral, SIDES, ("C1", "C0"), strict=True):
            loadings(axes, mode, column, color=colour, label=side, **broad)
        name_axes(axes, "Wavelength, nm", "Loading")
        axes.legend(fontsize=8)

    def contours(axes: "Axes", column: slice) -> None:
        em, ex = (factors[mode][:, column] for mode in spectral)
        labels = tuple(map(result._along, spectral))
        surface(axes, LabeledTensor(em @ ex.T, SIDES, labels), **colours(em @ ex.T))

    for number in range(min(heights.values.shape[1], MOST_COMPONENTS)):
        title, column, pictures = f"Component {number}", slice(number, number + 1), []
        if spectral:
            em, ex = (
                np.asarray(result._along(n))[factors[n][:, number].argmax()]
                for n in spectral
            )
            title += f": excitation {ex:.0f} nm, emission {em:.0f} nm"
            pictures = [
                picture("Shape", contours, column),
                picture("Spectra", spectra, column),
            ]
        pictures += [
            picture(result._names[mode], loadings, mode, column)
            for mode in curves
            if mode != samples and mode not in spectral
        ]
        yield Group(title, [*pictures, picture("In each sample", scores, number)])


def _unscaled(factors: Mapping[int, Array], scales: Scales) -> dict[int, Array]:
    return {
        mode: unit_columns(factor * scales[mode][:, None])[0] if mode in scales else factor
        for mode, factor in factors.items()
    }
