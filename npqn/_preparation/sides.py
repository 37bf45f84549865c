"""Which mode of fluorescence data is emission, and which is excitation."""

import re

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._core.fluorescence import SIDES, are_wavelengths, first_side
from npqn._core.labeled import Dims, LabeledTensor, Labels, names
from npqn._core.steps import UNPREPARED, Preparation

_CLEAR = 20  # nm from the first ridge of scatter, beyond which its light is not counted
# Where no light is emitted there is still noise, and some instruments' artefacts.
_CONTRARY = 10


def spectral_modes(
    dims: Dims,
    labels: Labels,
    order: int,
    preparation: Preparation = UNPREPARED,
    emission: object = None,
    excitation: object = None,
) -> tuple[int, int]:
    """Return the modes of emission and of excitation: as told, as named, or by a guess."""
    plain = [dim.casefold() for dim in names(dims, order)]
    found = [
        checks.mode(name, told, order, dims)
        if told is not None
        else (plain.index(name) if name in plain else None)
        for name, told in zip(SIDES, (emission, excitation), strict=True)
    ]
    if found == [None, None]:
        for step in reversed(preparation):  # which saw the labels before they were cut
            if sides := getattr(step, "sides", None):
                return sides[0], sides[1]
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
        ours, theirs = ((a.max(), a.min()) for a in wavelengths(labels, (first, second)))
        return (first, second) if ours > theirs else (second, first)
    return first, second


def wavelengths(labels: Labels, modes: tuple[int, int]) -> tuple[Array, Array]:
    """Return a column of emissions, and a row of excitations."""
    assert labels is not None
    em, ex = (np.asarray(labels[mode], np.float64) for mode in modes)
    return em[:, None], ex


def are_named(dims: Dims) -> bool:
    """Tell whether the name of a mode shows which is which."""
    return any(dim.casefold() in SIDES for dim in dims or ())


def settled_modes(X: LabeledTensor) -> tuple[int, int] | None:
    """Return the spectral modes of data that may have none."""
    try:
        return spectral_modes(X.dims, X.labels, len(X.shape), X.preparation)
    except ValueError:
        return None


def fluorescence_modes(
    dims: Dims, labels: Labels, order: int, preparation: Preparation = UNPREPARED
) -> tuple[int, int] | None:
    """Return the spectral modes, if they have wavelengths and no other names."""
    unnamed = re.fullmatch("column|mode_[0-9]+", names(dims, order)[-1].casefold())
    if order < 2 or not (unnamed or are_named(dims)):
        return None
    try:
        return spectral_modes(dims, labels, order, preparation)
    except ValueError:
        return None


def about_guess(X: LabeledTensor, modes: tuple[int, int], remedy: str) -> str | None:
    """Return a warning that the modes are a guess, unless their names bear it out.

    A guess that the signal contradicts is refused.
    """
    em, ex = wavelengths(X.labels, modes)
    values = np.abs(np.moveaxis(X.values, modes, (-2, -1)))
    possible, impossible = (
        np.nansum(values[..., side]) for side in (em > ex + _CLEAR, em < ex - _CLEAR)
    )
    emission, excitation = (
        f"mode {mode} ({along.min():g} to {along.max():g} nm)"
        for mode, along in zip(modes, (em, ex), strict=True)
    )
    if impossible > _CONTRARY * possible:
        raise ValueError(
            f"it is not clear which mode is emission: the wavelengths suggest {emission}, "
            f"but the signal suggests {excitation}; {remedy}"
        )
    hints = [first_side(names(X.dims, len(X.shape))[mode]) for mode in modes]
    if any(hints) and all(a in (b, None) for a, b in zip(hints, SIDES, strict=True)):
        return None
    return (
        f"No mode is named emission or excitation. Judging by the wavelengths, {emission} "
        f"is taken as emission and {excitation} as excitation; to be sure, {remedy}."
    )


def mode_of(name: str, key: int | str, dims: Dims, labels: Labels, order: int) -> int:
    """Find a mode as the command does: the usual names serve for unnamed modes."""
    usual = dict(zip(SIDES, fluorescence_modes(dims, labels, order) or (), strict=False))
    usual |= {} if dims else {"sample": 0}
    return checks.mode(name, usual.get(str(key).casefold(), key), order, dims)
