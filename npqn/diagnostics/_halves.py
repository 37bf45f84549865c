"""Whether a model's components appear in both halves of the samples."""

from typing import Any

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Indices
from npqn._core.context import call
from npqn._fitting.findings import warn_about
from npqn._fitting.inputs import Input
from npqn._fitting.results.calls import defaults
from npqn._models.cp.entry import cp
from npqn._models.cp.request import Request
from npqn._models.cp.runs import SharedInput
from npqn.diagnostics._factors import congruences
from npqn.kernels._runtime import engine


def split(count: int, rng: np.random.Generator) -> list[Indices]:
    return list(map(np.sort, np.array_split(rng.permutation(count), 2)))


def split_half(
    X: Any,
    rank: int,
    *,
    mode: int | str = 0,
    rng: Any = 0,
    worst: bool = False,
    **cp_options: Any,
) -> float:
    """Fit two random halves of the samples, and score how alike their models are.

    Components that are real appear in both, and score about 0.95 or more.

    Parameters
    ----------
    X : array_like
        Dense or sparse data that fits in memory.
    rank : int
    mode : int or str
        The mode of the samples.
    rng : int, numpy.random.Generator or None
        The source of the split, and of the starts.
    worst : bool
        Whether to score the worst component in the worst mode, which is what drEEM holds
        to 0.95. The default is a mean, in which one poor component can hide.
    **cp_options
        For `npqn.cp`, such as `nonnegative`, `mask` or `n_starts`.

    Returns
    -------
    float
        The `factor_match_score` of the other modes, or with `worst` their least
        `congruence`. A component without weight scores 0.

    Examples
    --------
    >>> X = npqn.datasets.collinear_tensor((20, 11, 12), 3, 0.5)
    >>> round(npqn.diagnostics.split_half(X, 3), 6)
    1.0
    """
    X, worst = Input(X, cp_options.pop("mask", None)), checks.flag("worst", worst)
    mode, generator = X.mode("mode", mode), checks.generator(rng)
    if X.shape[mode] < 2:
        raise ValueError(f"X must have at least 2 samples along mode {mode} to be split")
    if not isinstance(cp_options.get("init", ""), str):
        raise ValueError("init must be a name, as each half has samples of its own")
    halves = split(X.shape[mode], generator)
    given, models = defaults(cp) | cp_options, []
    for name in sorted(given.keys() - defaults(cp).keys()):
        raise TypeError(f"split_half takes no option {name}")
    with (
        call(given["time_limit"], generator, given["progress"], given["threads"]),
        engine(),
    ):
        for part, mask in X.parts("split_half", mode, halves):
            request = Request(SharedInput(part, mask, rank), rank, given)
            request.warn_of_data()
            models.append(request.fit())
    for model in models if given["tol"] else ():
        warn_about(model)
    scores = congruences(
        *((m.weights, m.factors[:mode] + m.factors[mode + 1 :]) for m in models)
    )
    return float(scores.min() if worst else scores.prod(axis=0).mean())
