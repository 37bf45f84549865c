"""Slow fixed-point iterations with no tensor in them, each with its objective."""

from typing import NamedTuple

import numpy as np


class Iteration(NamedTuple):
    fun: object
    jac: object
    step: object
    x0: object


def poisson_mixture(seed=0):
    """EM for a mixture of two Poisson distributions that overlap."""
    rng = np.random.default_rng(seed)
    sample = rng.poisson(np.where(rng.random(20000) < 0.36, 1.26, 2.66))
    share = np.bincount(sample) / len(sample)
    k = np.arange(len(share))

    def parts(x):
        p, a, b = x
        return p * np.exp(-a) * a**k, (1 - p) * np.exp(-b) * b**k

    def fun(x):
        return -share @ np.log(sum(parts(x))) if 0 < x[0] < 1 and x.min() > 0 else np.inf

    def memberships(x):
        first, second = parts(x)
        return share * first / (first + second), share * second / (first + second)

    def jac(x):
        u, v = memberships(x)
        mixing = u.sum() / x[0] - v.sum() / (1 - x[0])
        return -np.array([mixing, u @ (k / x[1] - 1), v @ (k / x[2] - 1)])

    def step(x):
        u, v = memberships(x)
        return np.array([u.sum(), u @ k / u.sum(), v @ k / v.sum()])

    return Iteration(fun, jac, step, np.array([0.3, 1.0, 2.5]) * rng.uniform(0.7, 1.3, 3))


def sinkhorn(seed=0, regularization=0.001):
    """Sinkhorn scaling for optimal transport, on the two dual potentials."""
    rng = np.random.default_rng(seed)
    source, target = rng.random((40, 2)), rng.random((50, 2))
    kernel = -((source[:, None] - target) ** 2).sum(axis=2) / regularization
    a, b = np.full(40, 1 / 40), np.full(50, 1 / 50)

    def plan(x):
        return np.exp(kernel + x[0][:, None] + x[1])

    def fun(x):
        return plan(x).sum() - a @ x[0] - b @ x[1]

    def jac(x):
        return [plan(x).sum(axis=1) - a, plan(x).sum(axis=0) - b]

    def logsumexp(terms, axis):
        largest = terms.max(axis, keepdims=True)
        return np.log(np.exp(terms - largest).sum(axis)) + largest.squeeze(axis)

    def step(x):
        u = np.log(a) - logsumexp(kernel + x[1], axis=1)
        return [u, np.log(b) - logsumexp(kernel + u[:, None], axis=0)]

    return Iteration(fun, jac, step, [np.zeros(40), np.zeros(50)])


def coordinate_descent(seed=0, size=20):
    """Logistic regression on correlated columns, one bounded-curvature step at a time."""
    rng = np.random.default_rng(seed)
    design = rng.standard_normal((300, size)) + 5 * rng.standard_normal((300, 1))
    chance = 1 / (1 + np.exp(-design @ rng.standard_normal(size) / 3))
    signed = design * np.where(rng.random(300) < chance, 1, -1)[:, None]
    bounds = (signed**2).mean(axis=0) / 4

    def fun(w):
        return np.logaddexp(0, -signed @ w).mean()

    def jac(w):
        return -signed.T @ (1 / (1 + np.exp(signed @ w))) / len(signed)

    def step(w):  # changes its argument
        margins = signed @ w
        for j, column in enumerate(signed.T):
            change = (column / (1 + np.exp(margins))).mean() / bounds[j]
            w[j] += change
            margins += change * column
        return w

    return Iteration(fun, jac, step, np.zeros(size))


def richardson_lucy(seed=0):
    """EM for the intensities behind blurred photon counts."""
    rng = np.random.default_rng(seed)
    centres, pixels = np.linspace(0, 1, 15), np.linspace(0, 1, 80)[:, None]
    blur = np.exp(-((pixels - centres) ** 2) / (2 * 0.07**2))
    blur /= blur.sum(axis=0)
    counts = rng.poisson(1e7 * blur @ rng.uniform(1, 3, 15)) / 1e7

    def fun(x):
        return x.sum() - counts @ np.log(blur @ x) if x.min() > 0 else np.nan

    def jac(x):
        return 1 - blur.T @ (counts / (blur @ x))

    return Iteration(fun, jac, lambda x: x * (1 - jac(x)), np.ones(15))
