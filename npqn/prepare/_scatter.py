"""The ridges of scattered light in fluorescence data."""

import math
import re
from typing import Any

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._core.labeled import Dims, LabeledTensor, Labels, names
from npqn._fitting.inputs import Input
from npqn._io.layouts.fluorescence import SIDES, are_wavelengths
from npqn.prepare._loaded import loaded
from npqn.prepare._scaling import means

# A ridge is plain if, at most of the excitations that could show it, its top within so many
# nm is this many times all that lies on its flanks, and this share of the highest signal.
_TOP, _FLANK, _STEEP, _VISIBLE = 8, (16, 32), 2, 0.02
_SAMPLES_SEEN = 50
RIDGES = "The data has ridges of scattered light, which no trilinear model fits"


def remove_scatter(
    X: Any,
    *,
    width: float = 15,
    raman_width: float = 10,
    raman_shift: float = 3400,
    below: str = "zero",
    emission: int | str | None = None,
    excitation: int | str | None = None,
) -> LabeledTensor:
    """Make gaps of first- and second-order Rayleigh and Raman scatter.

    Parameters
    ----------
    X : array_like
        Fluorescence, whose labels are wavelengths in nm.
    width, raman_width : float
        How far the gaps reach to each side of a Rayleigh and of a Raman ridge, in nm.
        0 leaves those ridges in.
    raman_shift : float
        That of the solvent, in 1/cm. The default is water's.
    below : {"zero", "missing"}
        What becomes of emission at shorter wavelengths than the first ridge.
    emission, excitation : int or str, optional
        Those modes. By default they are the ones with those names, or else the last two,
        of which emission reaches the longer wavelengths.

    Examples
    --------
    >>> X = npqn.LabeledTensor(np.ones((4, 1)), None, [[250, 300, 335, 400], [300]])
    >>> npqn.prepare.remove_scatter(X).values.ravel()
    array([ 0., nan, nan,  1.])
    """
    width = checks.number("width", width)
    raman_width = checks.number("raman_width", raman_width)
    shift = checks.number("raman_shift", raman_shift) * 1e-7
    checks.choice("below", below, ("zero", "missing"))
    new = loaded("remove_scatter", X)
    modes = spectral_modes(new.dims, new.labels, len(new.shape), emission, excitation)
    em, ex = _wavelengths(new.labels, modes)
    if shift * ex.max() >= 1:
        raise ValueError(f"raman_shift must be less than {1e7 / ex.max():.0f}, in 1/cm")
    raman = ex / (1 - shift * ex)
    values = np.moveaxis(new.values, modes, (-2, -1))
    values[..., em < ex] = 0 if below == "zero" else np.nan
    for ridge, reach in (ex, width), (raman, raman_width):
        for order in (1, 2) if reach else ():
            values[..., np.abs(em - order * ridge) <= reach] = np.nan
    # A sample that was not measured gets no zeros.
    values[np.isnan(values[..., em >= ex]).all(axis=-1) & (em >= ex).any()] = np.nan
    return new


def spectral_modes(
    dims: Dims,
    labels: Labels,
    order: int,
    emission: object = None,
    excitation: object = None,
) -> tuple[int, int]:
    """Those of emission and of excitation."""
    plain = [dim.casefold() for dim in names(dims, order)]
    found = [
        checks.mode(name, told, order, dims)
        if told is not None
        else (plain.index(name) if name in plain else None)
        for name, told in zip(SIDES, (emission, excitation), strict=True)
    ]
    others = [mode for mode in (order - 2, order - 1) if mode not in found]
    first, second = (others.pop() if mode is None else mode for mode in found)
    if first == second:
        raise ValueError("emission and excitation must be different modes")
    for mode in first, second:
        along = labels[mode] if labels else None
        if along is None or not are_wavelengths(along):
            has = "none" if along is None else f"{along[0]} to {along[-1]}"
            raise ValueError(
                f"scatter is found by wavelengths in nm, as the labels of emission and "
                f"excitation; but {names(dims, order)[mode]} has {has}"
            )
    if found == [None, None]:
        ours, theirs = (
            (each.max(), each.min()) for each in _wavelengths(labels, (first, second))
        )
        return (first, second) if ours > theirs else (second, first)
    return first, second


def _wavelengths(labels: Labels, modes: tuple[int, int]) -> tuple[Array, Array]:
    """A column of emissions, and a row of excitations."""
    assert labels is not None
    em, ex = (np.asarray(labels[mode], np.float64) for mode in modes)
    return em[:, None], ex


def fluorescence_modes(dims: Dims, labels: Labels, order: int) -> tuple[int, int] | None:
    """Those of emission and excitation, if they have wavelengths and no other names."""
    plain = [dim.casefold() for dim in names(dims, order)]
    unnamed = re.fullmatch("column|mode_[0-9]+", plain[-1])
    if order < 2 or not (unnamed or set(SIDES) & set(plain)):
        return None
    try:
        return spectral_modes(dims, labels, order)
    except ValueError:
        return None


def has_ridges(X: Any, mask: Any = None) -> bool:
    """Whether it is dense data in memory that plainly has Rayleigh scatter."""
    try:
        X = Input(X, mask)
        modes = spectral_modes(X.dims, X.labels, len(X.shape))
        values = np.asarray(X.array(""))
    except (TypeError, ValueError):
        return False
    em, ex = _wavelengths(X.labels, modes)
    values, weights = (np.moveaxis(each, modes, (-2, -1)) for each in (values, X.weights()))
    places = list(np.ndindex(values.shape[:-2]))
    some = places[:: math.ceil(len(places) / _SAMPLES_SEEN)]
    typical = means(np.abs([np.where(weights[n] > 0, values[n], np.nan) for n in some]), 0)[
        0
    ]
    for order in 1, 2:
        distance = np.abs(em - order * ex)
        on, beside = distance <= _TOP, (distance >= _FLANK[0]) & (distance <= _FLANK[1])
        tops, flanks = (typical.max(0, where=each, initial=0) for each in (on, beside))
        plain = (tops > _STEEP * flanks) & (tops > _VISIBLE * typical.max())
        testable = on.any(axis=0) & beside.any(axis=0)
        if testable.sum() > 2 and plain[testable].mean() > 0.5:
            return True
    return False
