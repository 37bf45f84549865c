"""The entries of a Tucker model's factors that a pattern of gaps leaves open."""

from collections.abc import Iterator, Mapping

import numpy as np

from npqn._core.arrays import Array
from npqn._fitting.open_entries import OpenEntries, inverse_diagonals, open_in
from npqn._tensor.gaps.base import Gaps


def open_entries(
    gaps: Gaps, core: Array, factors: Mapping[int, Array], squared_residual: float
) -> Iterator[OpenEntries]:
    """Yield what the pattern of gaps leaves open. Scattered gaps are ignored."""
    across = gaps.pattern.across
    varying = [mode for mode, size in enumerate(across.shape) if size > 1]
    variance = squared_residual / gaps.counts[0].sum()
    for mode in (mode for mode in varying if mode in factors):
        others = [n for n in varying if n != mode]
        lifts = {n: factors[n].T for n in others if n in factors}
        # The shared modes stay in orthonormal bases, which change no inner product.
        lifts |= {n: np.linalg.qr(a).R.T for n, a in factors.items() if n not in varying}
        design, rank = gaps.holding(core).project(lifts).values, core.shape[mode]
        seen = np.moveaxis(across, mode, 0).reshape(across.shape[mode], -1)
        columns = np.moveaxis(design, [*others, mode], range(len(varying)))
        columns = columns.reshape(seen.shape[1], rank, -1)
        sizes = np.sqrt(np.einsum("krs,krs->r", columns, columns))
        # A direction that is no larger than the noise is open with or without gaps.
        signal = sizes**2 > variance * sum(gaps.filled.shape)
        scales = np.divide(1, sizes, out=np.zeros(rank), where=signal)
        columns = columns * scales[:, None]
        products = (columns @ columns.mT).reshape(len(columns), -1)
        normals = (seen @ products).reshape(-1, rank, rank)
        errors = scales * np.sqrt(variance * inverse_diagonals(normals))
        errors[gaps.counts[mode] < rank] = 0  # `Input` names those
        even = inverse_diagonals(products.sum(axis=0).reshape(1, rank, rank))[0]
        yield from open_in(mode, errors, scales * np.sqrt(variance * even / gaps.present))
