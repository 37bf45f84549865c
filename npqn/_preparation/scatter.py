"""Removing the ridges of scattered light from fluorescence data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from npqn._core.labeled import LabeledTensor
from npqn._core.steps import Step
from npqn._preparation.sides import spectral_modes, wavelengths


@dataclass(frozen=True, eq=False, repr=False)
class RemoveScatter(Step):
    name = "remove_scatter"

    #: The modes of emission and excitation.
    sides: tuple[int, int]
    width: float
    raman_width: float
    raman_shift: float
    below: str

    def _repeat(self, X: LabeledTensor, given: Mapping[str, Any]) -> LabeledTensor:
        return without_scatter(X, self)

    def __repr__(self) -> str:
        return (
            f"Removed scatter within {self.width:g} nm of the Rayleigh ridges and "
            f"{self.raman_width:g} nm of the Raman ridges, with {self.below} values below "
            f"the first ridge (emission is mode {self.sides[0]})"
        )


def without_scatter(X: LabeledTensor, step: RemoveScatter) -> LabeledTensor:
    modes = spectral_modes(X.dims, X.labels, len(X.shape), X.preparation, *step.sides)
    em, ex = wavelengths(X.labels, modes)
    shift = step.raman_shift * 1e-7
    if shift * ex.max() >= 1:
        raise ValueError(f"raman_shift must be less than {1e7 / ex.max():.0f}, in 1/cm")
    raman = ex / (1 - shift * ex)
    values = np.moveaxis(X.values, modes, (-2, -1))
    values[..., em < ex] = 0 if step.below == "zero" else np.nan
    for ridge, reach in (ex, step.width), (raman, step.raman_width):
        for order in (1, 2) if reach else ():
            values[..., np.abs(em - order * ridge) <= reach] = np.nan
    # A sample that was not measured gets no zeros.
    values[np.isnan(values[..., em >= ex]).all(axis=-1) & (em >= ex).any()] = np.nan
    return X._after(step)
