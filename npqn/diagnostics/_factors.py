"""Measures of a CP model's factors."""

from typing import Any

import numpy as np
import scipy.linalg

from npqn import _checks
from npqn._arrays import Array
from npqn._cp.degeneracy import worst_pair
from npqn._cp.entry import cp
from npqn._cp.model import as_model, with_unit_columns
from npqn._fitting.inputs import Input
from npqn._fitting.matching import match


def _unit_model(name: str, model: Any) -> tuple[Array, list[Array]]:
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
    from scipy.optimize import linear_sum_assignment  # slow to import

    (first, ours), (second, theirs) = _unit_model("a", a), _unit_model("b", b)
    weighted = _checks.flag("weights", weights) and skip_mode is None
    if len(ours) == len(theirs):
        found, skipped = match(a, b, len(ours)), []
        theirs = found.factors(theirs)
        if skip_mode is not None:
            mode = _checks.mode("skip_mode", skip_mode, len(ours), getattr(a, "dims", None))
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
    return float(scores[linear_sum_assignment(scores, maximize=True)].mean())


def degeneracy(model: Any) -> float:
    """The least congruence of two components: the product of their columns' cosines.

    Below about -0.85 they largely cancel, and should not be interpreted.

    Examples
    --------
    >>> a = np.array([[1.0, -1.0], [0.0, 0.1]])
    >>> round(npqn.diagnostics.degeneracy([a, a, a]), 3)
    -0.985
    """
    weights, units = _unit_model("model", model)
    return worst_pair([units[0] * (weights > 0), *units[1:]])[0]


def leverage(model: Any, mode: int | str = 0) -> Array:
    """How much each slice along a mode determines the model, from 0 to 1.

    The leverages add up to the rank. A slice near 1 has a component nearly to itself,
    and may be an outlier.

    Examples
    --------
    >>> X = npqn.datasets.collinear_tensor((10, 11, 12), 3, 0.5)
    >>> round(float(npqn.diagnostics.leverage(npqn.cp(X, 3)).sum()), 6)
    3.0
    """
    weights, units = _unit_model("model", model)
    mode = _checks.mode("mode", mode, len(units), getattr(model, "dims", None))
    basis = scipy.linalg.orth(units[mode] * (weights > 0))
    leverages: Array = np.sum(basis * basis, axis=1)
    return leverages


def split_half(
    X: Any, rank: int, *, mode: int | str = 0, rng: Any = 0, **cp_options: Any
) -> float:
    """Fit two random halves of the samples, and score how alike their models are.

    Components that are real appear in both, and score about 0.95 or more.

    Parameters
    ----------
    X : array_like
        Dense data that fits in memory.
    rank : int
    mode : int or str
        The mode of the samples.
    rng : int, numpy.random.Generator or None
        The source of the split, and of the starts.
    **cp_options
        For `npqn.cp`, such as `nonnegative`, `mask` or `n_starts`.

    Returns
    -------
    float
        The `factor_match_score` of the other modes.

    Examples
    --------
    >>> X = npqn.datasets.collinear_tensor((20, 11, 12), 3, 0.5)
    >>> round(npqn.diagnostics.split_half(X, 3), 6)
    1.0
    """
    X = Input(X, cp_options.pop("mask", None))
    mode, generator = X.mode("mode", mode), _checks.generator(rng)
    if X.shape[mode] < 2:
        raise ValueError(f"X must have at least 2 samples along mode {mode} to be split")
    if not isinstance(cp_options.get("init", ""), str):
        raise ValueError("init must be a name, as each half has samples of its own")
    halves = map(np.sort, np.array_split(generator.permutation(X.shape[mode]), 2))
    models = [
        cp(part, rank, mask=mask, rng=generator, **cp_options)
        for part, mask in X.parts("split_half", mode, halves)
    ]
    return factor_match_score(*models, skip_mode=mode)
