"""The ridges of scattered light in fluorescence data."""

import math
from typing import Any

import numpy as np

from npqn._core import checks
from npqn._core.labeled import LabeledTensor
from npqn._core.warning import warn
from npqn._fitting.inputs import Input
from npqn._fitting.preparing import loaded
from npqn._preparation.scaling import means
from npqn._preparation.scatter import RemoveScatter, without_scatter
from npqn._preparation.sides import (
    about_guess,
    are_named,
    spectral_modes,
    wavelengths,
)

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
        Those modes. By default they are the ones with those names, or else a guess, with a
        warning: of the last two, emission is the one that reached the longer wavelengths
        before any `select` or `drop`. A guess that the signal contradicts is refused.

    Examples
    --------
    >>> nm = [250, 300, 335, 400], [300]
    >>> X = npqn.LabeledTensor(np.ones((4, 1)), ["emission", "excitation"], nm)
    >>> npqn.prepare.remove_scatter(X).values.ravel()
    array([ 0., nan, nan,  1.])
    """
    width = checks.number("width", width)
    raman_width = checks.number("raman_width", raman_width)
    raman_shift = checks.number("raman_shift", raman_shift)
    checks.choice("below", below, ("zero", "missing"))
    new = loaded("remove_scatter", X)
    modes = spectral_modes(
        new.dims, new.labels, len(new.shape), new.preparation, emission, excitation
    )
    guessed = emission is None and excitation is None and not are_named(new.dims)
    if guessed and (doubt := about_guess(new, modes, "give emission= and excitation=")):
        warn(doubt)
    return without_scatter(
        new, RemoveScatter(modes, width, raman_width, raman_shift, below)
    )


def has_ridges(X: Any, mask: Any = None) -> bool:
    """Whether it is dense data in memory that plainly has Rayleigh scatter."""
    try:
        X = Input(X, mask)
        modes = spectral_modes(X.dims, X.labels, len(X.shape), X.preparation)
        values = np.asarray(X.array(""))
    except (TypeError, ValueError):
        return False
    em, ex = wavelengths(X.labels, modes)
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
