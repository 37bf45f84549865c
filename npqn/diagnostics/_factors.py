"""Measures of a CP model's factors."""

import dataclasses
from typing import Any

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array, Indices
from npqn._cp.components import Components
from npqn._cp.degeneracy import worst_pair
from npqn._cp.model import as_model, normalized, with_unit_columns
from npqn._fitting.matching import match


def unit_model(name: str, model: Any) -> tuple[Array, list[Array]]:
    model = (model.weights, model._comparable()) if isinstance(model, Components) else model
    return with_unit_columns(*as_model(name, model))


def factor_match_score(
    a: Any, b: Any, *, weights: bool = True, skip_mode: int | str | None = None
) -> float:
    """How alike two CP models are, from 0 to 1, whatever the order of their components.

    Two components score the absolute product of their columns' cosines, times the
    smaller weight over the larger. The result is the mean over the best pairing.

    Parameters
    ----------
    a, b : CP model
        If their ranks differ, only the smaller number of components is paired.
        The same dims or labels in another order are matched.
    weights : bool
        Whether the weights count.
    skip_mode : int or str, optional
        A mode to leave out, such as that of different samples. The weights are then left
        out too.

    Examples
    --------
    >>> X = npqn.datasets.collinear_tensor((10, 11, 12), 3, 0.5)
    >>> fits = npqn.cp(X, 3), npqn.cp(X, 3, init="random")
    >>> round(npqn.diagnostics.factor_match_score(*fits), 6)
    1.0
    """
    (first, ours), (second, theirs) = unit_model("a", a), unit_model("b", b)
    weighted = checks.flag("weights", weights) and skip_mode is None
    if len(ours) == len(theirs):
        found, skipped = match(a, b, len(ours)), []
        theirs = found.factors(theirs)
        if skip_mode is not None:
            mode = checks.mode("skip_mode", skip_mode, len(ours), getattr(a, "dims", None))
            skipped = [found.modes[mode]]
            del ours[mode], theirs[mode]
        if list(map(len, ours)) == list(map(len, theirs)):
            found.warn("a", "b", skipped)
    if (shape := list(map(len, ours))) != (other := list(map(len, theirs))):
        raise ValueError(f"a and b must have the same shape, not {shape} and {other}")
    scores = np.abs(np.prod([u.T @ v for u, v in zip(ours, theirs, strict=True)], axis=0))
    if weighted:
        larger = np.maximum.outer(first, second)
        scores *= 1 - np.abs(first[:, None] - second) / np.where(larger > 0, larger, 1)
    return float(scores[pairing(scores)].mean())


def degeneracy(model: Any) -> float:
    """The least congruence of two components: the product of their columns' cosines.

    Below about -0.85 they largely cancel, and should not be interpreted.

    Examples
    --------
    >>> a = np.array([[1.0, -1.0], [0.0, 0.1]])
    >>> round(npqn.diagnostics.degeneracy([a, a, a]), 3)
    -0.985
    """
    weights, units = unit_model("model", model)
    return worst_pair([units[0] * (weights > 0), *units[1:]])[0]


def align(model: Any, reference: Any) -> Any:
    """The same model, with its components in a reference's order and with its signs.

    Modes whose lengths or labels differ from the reference's, as those of other samples
    do, are not compared. Components that the reference lacks come last.

    Returns
    -------
    result or (weights, factors)
        A result if `model` is one.

    Examples
    --------
    >>> a = np.eye(3)
    >>> npqn.diagnostics.align([a[:, ::-1], -a[:, ::-1], -a[:, ::-1]], [a, a, a])[1][1] + 0
    array([[1., 0., 0.],
           [0., 1., 0.],
           [0., 0., 1.]])
    """
    weights, factors = as_model(
        "model", model[:2] if isinstance(model, Components) else model
    )
    ours = normalized(model._comparable() if isinstance(model, Components) else factors)[1]
    theirs = unit_model("reference", reference)[1]
    if len(ours) != len(theirs):
        raise ValueError(f"model has {len(ours)} modes, but reference has {len(theirs)}")
    found = match(model, reference, len(ours))
    cosines = {
        mode: u.T @ v
        for mode, (u, v) in enumerate(zip(ours, found.factors(theirs), strict=True))
        if len(u) == len(v) and found.modes[mode] not in found.doubtful
    }
    if not cosines:
        raise ValueError("model and reference have no mode of the same length and labels")
    own, other = pairing(np.abs(list(cosines.values())).sum(axis=0))
    own, other = own[other.argsort()], np.sort(other)
    order = [*own, *sorted(set(range(ours[0].shape[1])) - set(own))]
    kept = {*getattr(model, "nonnegative", ()), *getattr(model, "fixed", ())}
    free = [mode for mode in range(len(ours)) if mode not in kept]
    likeness = np.zeros((len(free), len(order)))
    for place, mode in enumerate(free):
        likeness[place, : len(own)] = cosines[mode][own, other] if mode in cosines else 0
    signs = np.where(likeness < 0, -1.0, 1.0)
    if free:  # an odd sign goes to the mode that loses least by it
        signs[np.abs(likeness).argmin(axis=0), np.arange(len(order))] *= signs.prod(axis=0)
    turned = dict(zip(free, signs, strict=True))
    factors = [a[:, order] * turned.get(mode, 1) for mode, a in enumerate(factors)]
    weights = np.ones(len(order)) if weights is None else weights[order]
    if isinstance(model, Components):
        return dataclasses.replace(model, weights=weights, factors=factors)
    return weights, factors


def pairing(scores: Array) -> tuple[Indices, Indices]:
    """The rows and columns that pair off with the highest total."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    return linear_sum_assignment(scores, maximize=True)
