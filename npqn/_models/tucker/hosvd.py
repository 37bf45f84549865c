"""The truncated higher-order SVD: bases for given ranks, or for a given error."""

from collections.abc import Mapping

import numpy as np

from npqn._core.arrays import Array, Floats
from npqn._tensor.protocol import Tensor
from npqn.kernels._tall import completed

# The share of the allowed squared error that is spent. The rest covers rounding in the
# squared singular values, which `spectrum` keeps far below that.
_SPENT = 1 - 1e-4
_ROUNDING = 5e-14  # of the relative error itself


def bases_for_ranks(
    tensor: Tensor, ranks: Mapping[int, int], sequential: bool
) -> dict[int, Array]:
    bases = {}
    for mode, rank in ranks.items():
        bases[mode] = completed(tensor.spectrum(mode, rank).vectors(rank), rank)
        if sequential:
            tensor = tensor.project({mode: bases[mode]})
    return bases


def bases_for_error(
    tensor: Tensor, modes: list[int], max_error: float, sequential: bool
) -> dict[int, Array]:
    """The squared error is at most the sum of the squared singular values left out."""
    budget = _SPENT * (max_error - _ROUNDING) ** 2 * tensor.squared_norm
    bases: dict[int, Array] = {}
    core, left = tensor, budget
    for group in [[mode] for mode in modes] if sequential else [modes]:
        share = len(group) / (len(modes) - len(bases))
        found, spent = _truncated(core, group, share * left)
        bases |= found
        left -= spent
        core = core.project(found)
    # That sum counts some of the error twice. Where rounding allows, the core shows it.
    lost = tensor.squared_norm * (1 + _ROUNDING) - core.squared_norm
    sizes = _trimmed(core.project({}).values, modes, max(left, budget - lost))
    return {mode: bases[mode][:, : sizes[mode]] for mode in modes}


def _trimmed(core: Floats, modes: list[int], budget: float) -> tuple[int, ...]:
    """The shape of the core after cutting off its lightest last slices, within a budget."""
    while shrinkable := [mode for mode in modes if core.shape[mode] > 1]:
        loss, mode = min((np.sum(np.moveaxis(core, n, 0)[-1] ** 2), n) for n in shrinkable)
        if loss > budget:
            break
        budget -= loss
        core = np.moveaxis(np.moveaxis(core, mode, 0)[:-1], 0, mode)
    return core.shape


def _truncated(
    tensor: Tensor, modes: list[int], budget: float
) -> tuple[dict[int, Array], float]:
    """Leave out the smallest singular values of any of the modes, within a budget."""
    spectra = [tensor.spectrum(mode, floor=budget) for mode in modes]
    optional = [spectrum.squares[1:] for spectrum in spectra]
    owners = np.repeat(modes, list(map(len, optional)))
    squares = np.concatenate(optional)
    order = np.argsort(squares)
    left_out = order[np.cumsum(squares[order]) <= budget]
    bases = {}
    for mode, spectrum, spare in zip(modes, spectra, optional, strict=True):
        rank = 1 + len(spare) - int(np.count_nonzero(owners[left_out] == mode))
        bases[mode] = completed(spectrum.vectors(rank), rank)
    return bases, float(squares[left_out].sum())
