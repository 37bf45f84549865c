"""The conventions for the norms and signs of a factor's columns."""

import numpy as np

from npqn._core.arrays import Array


def unit_columns(factor: Array) -> tuple[Array, Array]:
    """Return a matrix with columns of unit norm, and their norms. Zero columns stay."""
    largest = np.abs(factor).max() or 1  # so that no square overflows
    norms = np.linalg.norm(factor / largest, axis=0) * largest
    return factor / np.where(norms > 0, norms, 1), norms


def leading_signs(factor: Array) -> Array:
    """For each column, the sign that makes its largest entry positive."""
    largest = factor[np.abs(factor).argmax(axis=0), np.arange(factor.shape[1])]
    return np.where(largest < 0, -1.0, 1.0)
