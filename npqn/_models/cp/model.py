"""A CP model as its weights and factor matrices."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array, Indices
from npqn._fitting.results.columns import leading_signs
from npqn._models.cp.constraints import Constraints


def as_model(name: str, value: Any) -> tuple[Array | None, list[Array]]:
    """Check a list of factors, a `(weights, factors)` pair or a result."""
    if hasattr(value, "core"):
        advice = "; pass its factors" if name == "init" else ""
        raise TypeError(f"{name} must be a CP model, not a Tucker one{advice}")
    if hasattr(value, "projections"):
        raise TypeError(f"{name} must be a CP model, not a PARAFAC2 one")
    if hasattr(value, "factor_matrices"):  # pyttb's
        value = value.weights, value.factor_matrices
    parts = checks.sequence(name, value, "factor matrices, or a (weights, factors) pair")
    weights = None
    if len(parts) == 2 and (
        parts[0] is None or checks.real_array(name, parts[0]).ndim == 1
    ):
        weights = parts[0]
        parts = checks.sequence(f"{name}'s factors", parts[1], "matrices")
    factors = [checks.finite_array(f"{name}'s factor {n}", a) for n, a in enumerate(parts)]
    shapes = [factor.shape for factor in factors]
    if len({shape[1:] for shape in shapes}) != 1 or len(shapes[0]) != 2:
        raise ValueError(
            f"{name}'s factors must be matrices with equally many columns, "
            f"but have shapes {shapes}"
        )
    if weights is not None:
        weights = checks.finite_array(f"{name}'s weights", weights, shapes[0][1:])
    return weights, factors


def normalized(factors: Sequence[Array]) -> tuple[Array, list[Array]]:
    """The same model with unit columns. A zero column becomes a constant one."""
    weights = np.ones(factors[0].shape[1])
    units = []
    for factor in factors:
        norms = np.sqrt(np.vecdot(factor.T, factor.T))
        weights *= norms
        if norms.all():
            units.append(factor / norms)
        else:
            constant = np.full(factor.shape, len(factor) ** -0.5)
            units.append(np.divide(factor, norms, out=constant, where=norms > 0))
    return weights, units


def with_unit_columns(
    weights: Array | None, factors: Sequence[Array]
) -> tuple[Array, list[Array]]:
    """As `normalized`, for a model with weights. Their signs go to the first mode."""
    lengths, units = normalized(factors)
    if weights is not None:
        lengths *= np.abs(weights)
        units[0] *= np.where(weights < 0, -1, 1)
    return lengths, units


def balanced(weights: Array, factors: Sequence[Array]) -> list[Array]:
    """The same model with its non-negative weights shared equally among the modes."""
    share = weights ** (1 / len(factors))
    return [factor * share for factor in factors]


def excess_ridge(factors: Sequence[Array]) -> float:
    """Return by how much half the factors' squared norms exceed those of balanced ones."""
    squares = np.array([np.vecdot(a.T, a.T) for a in factors])
    even = np.prod(squares ** (1 / len(factors)), axis=0)
    return 0.5 * float(np.sum(squares - even))


def canonical(
    weights: Array, units: Sequence[Array], constraints: Constraints
) -> tuple[Array, list[Array], Indices]:
    """Return a model with descending weights, and signs that equal models agree on.

    The third is the order in which the components were taken.
    """
    units, free = constraints.with_lost(units, weights), constraints.signed(len(units))
    for mode in free[1:]:
        signs = leading_signs(units[mode])
        units[mode] *= signs
        units[free[0]] *= signs
    units = [constraints.fixed.get(mode, unit) for mode, unit in enumerate(units)]
    order = np.argsort(-weights, kind="stable")
    order = order if constraints.allow(units, order) else np.arange(len(weights))
    return (
        weights[order],
        [np.ascontiguousarray(factor[:, order]) for factor in units],
        order,
    )


def peaks(weights: Array, factors: Sequence[Array], mode: int) -> Array:
    """For each component, what turns a score into its value of largest magnitude."""
    columns = np.arange(len(weights))
    tops = [
        a[np.abs(a).argmax(axis=0), columns] for n, a in enumerate(factors) if n != mode
    ]
    heights: Array = weights * np.prod(tops, axis=0)
    return heights


def slice_sizes(weights: Array, factors: Sequence[Array], mode: int) -> Array:
    """Return the root mean square of each slice of a model."""
    largest, others = weights.max() or 1, [a for n, a in enumerate(factors) if n != mode]
    rows = factors[mode] * (weights / largest)
    squares = np.vecdot(rows @ np.prod([a.T @ a for a in others], axis=0), rows)
    sizes: Array = np.sqrt(np.abs(squares) / math.prod(map(len, others))) * largest
    return sizes
