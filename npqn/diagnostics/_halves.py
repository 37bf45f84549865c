"""Whether a model's components appear in both halves of the samples."""

from typing import Any

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Indices
from npqn._core.context import call
from npqn._cp.entry import cp
from npqn._cp.request import Request
from npqn._cp.runs import SharedInput
from npqn._fitting.findings import warn_about
from npqn._fitting.inputs import Input
from npqn._fitting.results.calls import defaults
from npqn.diagnostics._factors import factor_match_score
from npqn.kernels._runtime import engine


def split(count: int, rng: np.random.Generator) -> list[Indices]:
    return list(map(np.sort, np.array_split(rng.permutation(count), 2)))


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
    return factor_match_score(*models, skip_mode=mode)
