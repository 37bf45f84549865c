"""Measures of a CP model's factors."""

import dataclasses
from typing import Any, TypeAlias

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array, Indices
from npqn._core.warning import joined, numbered
from npqn._fitting.matching import match
from npqn._models.cp.components import Components
from npqn._models.cp.degeneracy import worst_pair
from npqn._models.cp.model import as_model, normalized, with_unit_columns

#: Weights that are not negative, and factors with columns of unit norm.
UnitModel: TypeAlias = tuple[Array, list[Array]]


def unit_model(name: str, model: Any) -> UnitModel:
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
    weighted = checks.flag("weights", weights) and skip_mode is None
    return match_score(*_side_by_side(a, b, skip_mode), weighted=weighted)


def congruence(a: Any, b: Any, *, skip_mode: int | str | None = None) -> Array:
    """Compare two CP models by Tucker's congruence, for each mode and component.

    The congruence of two columns is the absolute value of their cosine. From about 0.95 on
    they count as the same. Components are paired as in `factor_match_score`.

    Parameters
    ----------
    a, b : CP model
        If their ranks differ, only the smaller number of components is paired.
        The same dims or labels in another order are matched.
    skip_mode : int or str, optional
        A mode to leave out, such as that of different samples.

    Returns
    -------
    ndarray of shape (modes, components)
        Both are in the order of `a`. A component without weight scores 0.

    Examples
    --------
    >>> X = npqn.datasets.collinear_tensor((10, 11, 12), 2, 0.5)
    >>> npqn.diagnostics.congruence(npqn.cp(X, 2), npqn.cp(X, 2, init="random")).round(6)
    array([[1., 1.],
           [1., 1.],
           [1., 1.]])
    """
    return congruences(*_side_by_side(a, b, skip_mode))


def match_score(a: UnitModel, b: UnitModel, *, weighted: bool) -> float:
    """Return the factor match score of two models of one shape."""
    scores = _cosines(a, b).prod(axis=0)
    if weighted:
        larger = np.maximum.outer(a[0], b[0])
        scores *= 1 - np.abs(a[0][:, None] - b[0]) / np.where(larger > 0, larger, 1)
    return float(scores[pairing(scores)].mean())


def congruences(a: UnitModel, b: UnitModel) -> Array:
    """Return the congruences of two models of one shape, as modes by components."""
    cosines = _cosines(a, b) * np.outer(a[0] > 0, b[0] > 0)
    paired: Array = cosines[:, *pairing(cosines.prod(axis=0))]
    return np.minimum(paired, 1)


def _cosines(a: UnitModel, b: UnitModel) -> Array:
    cosines: Array = np.abs([u.T @ v for u, v in zip(a[1], b[1], strict=True)])
    return cosines


def _side_by_side(a: Any, b: Any, skip_mode: object) -> tuple[UnitModel, UnitModel]:
    """Check two users' models, and arrange the second as the first is."""
    (first, ours), (second, theirs) = unit_model("a", a), unit_model("b", b)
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
        message = f"a and b must have the same shape, not {shape} and {other}"
        if skip_mode is None and len(shape) == len(other):
            message += ": if their samples differ, name that mode as skip_mode"
        raise ValueError(message)
    return (first, ours), (second, theirs)


def degeneracy(model: Any) -> float:
    """The least congruence of two components: the product of their columns' cosines.

    Below about -0.85 they largely cancel, and should not be interpreted.

    Examples
    --------
    >>> a = np.array([[1.0, -1.0], [0.0, 0.1]])
    >>> round(npqn.diagnostics.degeneracy([a, a, a]), 3)
    -0.985
    """
    return worst_congruence(unit_model("model", model))


def worst_congruence(model: UnitModel) -> float:
    """Return the least congruence of two components that have a weight."""
    weights, units = model
    return worst_pair([units[0] * (weights > 0), *units[1:]])[0]


def align(model: Any, reference: Any) -> Any:
    """The same model, with its components in a reference's order and with its signs.

    Modes whose lengths or labels differ from the reference's, as those of other samples
    do, are not compared. Components that the reference lacks come last.

    Returns
    -------
    result or (weights, factors)
        A result if `model` is one. Its `findings` have the new numbers of the components.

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
        renumbered = _renumbered(model, order)
        return dataclasses.replace(renumbered, weights=weights, factors=factors)
    return weights, factors


def _renumbered(model: Components, order: list[int]) -> Components:
    """Return a result whose findings suit a new order of its components.

    Their messages name components too, so they are told the new numbers.
    """
    findings, notes = [], []
    for finding in model.findings:
        old, new = finding.components, tuple(map(order.index, finding.components))
        if new != old:
            notes.append(f"Aligning made {numbered('component', old)} into {joined(new)}.")
            message = f"{finding.message} {notes[-1]}"
            finding = dataclasses.replace(finding, message=message, components=new)
        findings.append(finding)
    message = " ".join([model.message, *dict.fromkeys(notes)])
    return dataclasses.replace(model, findings=tuple(findings), message=message)


def matched(
    units: list[Array], reference: list[Array], modes: list[int]
) -> tuple[Indices, dict[int, Array]]:
    """Return the order of columns, and then each mode's signs, that match a reference."""
    cosines = {n: reference[n].T @ units[n] for n in modes}
    own, order = pairing(np.abs(np.prod(list(cosines.values()), axis=0)))
    return order, {n: np.where(c[own, order] < 0, -1.0, 1.0) for n, c in cosines.items()}


def pairing(scores: Array) -> tuple[Indices, Indices]:
    """The rows and columns that pair off with the highest total."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    return linear_sum_assignment(scores, maximize=True)
