"""Confidence bands for a CP model's factors, by resampling its samples."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._core.context import call, current
from npqn._core.warning import warn
from npqn._fitting.inputs import Input
from npqn._models.cp.result import CPResult
from npqn.diagnostics._resamples import TIGHT, Resamples, in_order_of
from npqn.kernels._runtime import engine

# So many resamples are fitted exactly, to find out how closely the others must be.
_TRIALS = 4
# So many reweightings give the standard error of a score to about a tenth.
_REWEIGHTINGS = 40
# Below these, too few different resamples can be drawn.
_LEAST_SAMPLES, _SAMPLES_A_COMPONENT = 8, 3
# Of the refits, this share may fail to converge without a warning.
_MOST_FAILURES = 0.05
# Loadings that differ by less than this differ only by the solver's tolerance.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """Confidence bands for the factors of a CP model.

    Attributes
    ----------
    lower, upper : list of ndarray
        The ends of each entry's interval, shaped like the model's ``factors``.
    errors : list of ndarray
        Each entry's standard error.
    level : float
        The share of the true entries that should lie in their intervals.
    n : int
        The number of resamples.
    """

    lower: list[Array]
    upper: list[Array]
    errors: list[Array]
    level: float
    n: int

    def __repr__(self) -> str:
        largest = ", ".join(f"{errors.max():.2g}" for errors in self.errors)
        return (
            f"Bootstrap: {100 * self.level:g}% bands from {self.n} resamples\n"
            f"  largest standard error in each mode  {largest}"
        )


def bootstrap(
    X: Any,
    model: CPResult,
    n: int = 200,
    *,
    level: float = 0.95,
    mode: int | str = 0,
    rng: Any = 0,
    mask: Any = None,
    threads: int | None = None,
) -> Bootstrap:
    """Estimate confidence bands for a CP model's factors, by resampling the samples.

    Samples are drawn with replacement, and the model is refitted to them under its own
    constraints, ridge and loss. The bands are percentiles of those refits, and hold for
    each entry by itself. They assume that the samples are independent. They do not show
    the bias of a wrong rank or of a penalty.

    Parameters
    ----------
    X : array_like
        The data that was fitted. It must be dense, and in memory.
    model : CPResult
    n : int
        The number of resamples.
    level : float
        The confidence level, between 0 and 1.
    mode : int or str
        The model's mode of the samples. Its bands are those of each sample's scores under
        the refitted loadings, widened by the noise in that sample. It may be non-negative,
        sparse or fixed, but have no constraint that ties the samples to each other.
    rng : int, numpy.random.Generator or None
        The source of the resamples.
    mask : array_like, optional
        The one that the model was fitted with.
    threads : int, optional
        As for `npqn.cp`.

    Returns
    -------
    Bootstrap
        Its ``lower``, ``upper`` and ``errors`` are shaped like the factors. Give it to
        `npqn.plot.factors` or `npqn.report` as ``errors``.

    Warns
    -----
    UserWarning
        If the bands cannot be trusted: the model is not unique or is not the best fit to
        `X`, the samples are few, or many refits do not converge.

    Examples
    --------
    >>> X = npqn.datasets.add_noise(npqn.datasets.collinear_tensor((30, 11, 12), 2, 0.5), 1)
    >>> bands = npqn.diagnostics.bootstrap(X, npqn.cp(X, 2), 50)
    >>> bands.lower[1].shape, bool((bands.upper[1] - bands.lower[1]).max() < 0.05)
    ((11, 2), True)
    """
    n, level = checks.integer("n", n, 2), checks.number("level", level, 0, 1, "()")
    own = _checked_mode(model, mode)
    count, rank = model.shape[own], model.rank
    with call(rng=rng, threads=threads) as context, engine():
        X = in_order_of(model, Input(X, mask, model), mask is not None)
        resamples = Resamples(X, model, own)
        whole = resamples.factors(resamples.exact(np.arange(count), TIGHT))
        draws, failures = _draws(resamples, context.rng.integers(count, size=(n, count)))
        if own not in model.fixed:
            noise = resamples.score_noise(_REWEIGHTINGS, context.rng)
            draws[own] += noise * context.rng.standard_normal(draws[own].shape)
        if own in model.nonnegative:
            draws[own] = np.maximum(draws[own], 0)
    tail = _expanded_tail(level, count, rank)
    bands = Bootstrap(
        [np.quantile(each, tail, axis=0) for each in draws],
        [np.quantile(each, 1 - tail, axis=0) for each in draws],
        [each.std(axis=0, ddof=1) for each in draws],
        level,
        n,
    )
    _warn_about(bands, model, whole, count, failures)
    return bands


def _checked_mode(model: object, mode: int | str) -> int:
    if not isinstance(model, CPResult):
        raise TypeError(
            "bootstrap needs the result of npqn.cp, which knows how it was fitted, not a "
            + type(model).__name__
        )
    own = checks.mode("mode", mode, len(model.shape), model.dims)
    if model.shape[own] <= model.rank:
        raise ValueError(
            f"bootstrap needs more samples than components, but mode {own} has "
            f"{model.shape[own]} and the rank is {model.rank}"
        )
    if not model.weights.all() or any(f.kind == "dead-component" for f in model.findings):
        raise ValueError(
            "bootstrap cannot follow a component that has no weight, as its loadings are "
            "arbitrary: fit a lower rank"
        )
    for each in model.constraints.get(own, ()):
        if not each._rowwise:
            raise ValueError(
                f"bootstrap cannot draw samples at random along mode {own}, as the "
                f"constraint {each._name!r} ties them to each other"
            )
    if model.dims and mode == 0 and model._sample_mode:
        warn(
            f"bootstrap resamples mode 0 ({model.dims[0]}), which is not that of the "
            f"samples. Name the one that you mean: mode={model.dims[model._sample_mode]!r}."
        )
    return own


def _draws(resamples: Resamples, choices: Any) -> tuple[list[Array], int]:
    """Return each mode's refitted factors, stacked; and how many did not converge."""
    first = [resamples.exact(samples, TIGHT) for samples in choices[:_TRIALS]]
    refit, factors, failures = resamples.cheapest(choices[:_TRIALS], first), [], 0
    for number, samples in enumerate(choices):
        fitted = first[number] if number < _TRIALS else refit(samples)
        if current().interrupted:  # refits that were cut short would flatter the model
            raise KeyboardInterrupt
        factors.append(resamples.factors(fitted))
        failures += not fitted.converged
    return list(map(np.array, zip(*factors, strict=True))), failures


def _expanded_tail(level: float, count: int, rank: int) -> float:
    """Return the share of the refits to leave out at each end of a band.

    Plain percentiles are too close together for few samples. They are moved apart as far
    as Student's t asks (Hesterberg, The American Statistician 69, 2015, 371-386).
    """
    from scipy.special import ndtr, stdtrit  # slow to import

    freedom = count - rank
    return float(ndtr(math.sqrt(count / freedom) * stdtrit(freedom, (1 - level) / 2)))


def _warn_about(
    bands: Bootstrap, model: CPResult, whole: list[Array], count: int, failures: int
) -> None:
    """Warn of bands that mislead. `whole` has the factors of a refit to all samples."""
    moved = np.linalg.norm(np.vstack(whole) - np.vstack(model.factors))
    if any(finding.kind == "not-unique" for finding in model.findings):
        warn(
            "The model is not unique, so the bands are too narrow: every refit stays near "
            "this one of many models that fit equally well."
        )
    elif moved > max(np.linalg.norm(np.vstack(bands.errors)) / 2, _NEGLIGIBLE):
        warn(
            "The model is not the best fit to X, so the bands lie around another one. "
            "Check that the fit converged, and that X and mask are those that it was given."
        )
    if count < max(_LEAST_SAMPLES, _SAMPLES_A_COMPONENT * model.rank):
        warn(
            f"The bands are only rough, as {count} samples are few for a model of rank "
            f"{model.rank}."
        )
    if failures > _MOST_FAILURES * bands.n:
        warn(
            f"{failures} of {bands.n} refits did not converge, so the bands may be too "
            "narrow. The samples may not support so many components."
        )
