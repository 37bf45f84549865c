"""A start for counts, by deterministic annealing of expectation-maximization (EM).

A CP model of counts is a mixture: each count comes from one component. Tempered EM shares
out the counts more evenly than the model would, which keeps components from settling too
soon. It begins with spare components, and merges those that are most alike.
"""

import numpy as np

from npqn._core.arrays import Array, Floats
from npqn._core.context import current
from npqn._tensor.protocol import Mixtures

# The temperature is 1 plus the heat times the components' distinctness, so they never melt
# into one. Each sweep has its heat.
_HEATS = np.concatenate([np.linspace(2.5, 1, 72), np.linspace(1, 0, 16), np.zeros(10)])
_HOTTEST = 1.6
# It begins with twice the rank, and at each of these sweeps some components are merged.
_MERGES = range(30, 66, 6)
# Over-relaxation: a step goes this much further than EM's own.
_EXCESS = 0.9
# So many sweeps of plain EM end it, even when time is up.
_LAST_SWEEPS = 2


def annealed(mixtures: Mixtures, totals: list[Array], rank: int) -> list[Array]:
    """Return the factors of a model of counts whose slices have these sums, by mode."""
    context = current()
    shares = context.rng.random((sum(map(len, totals)), 2 * rank), np.float32) + 0.05
    model = _Mixture(mixtures, totals, shares / shares.sum(axis=1, keepdims=True), 1)
    ranks = np.geomspace(2 * rank, rank, len(_MERGES) + 1)[1:].round().astype(int)
    merges = dict(zip(_MERGES, ranks, strict=True))
    for sweep, heat in enumerate(_HEATS):
        if context.expired:
            break
        exponent = 1 / min(1 + heat * model.distinctness(), _HOTTEST)
        if sweep in merges:
            model = model.merged(merges[sweep], exponent)
        context.progress.iterated(model.sweep(exponent, _EXCESS if sweep else 0))
    model = model.merged(rank, 1)
    for _ in range(_LAST_SWEEPS):
        model.sweep(1, 0)
    return model.factors()


class _Mixture:
    """Each slice's shares by component. They and the slices' totals make a CP model."""

    def __init__(
        self, mixtures: Mixtures, totals: list[Array], shares: Floats, exponent: float
    ) -> None:
        self._mixtures, self._totals = mixtures, totals
        self._total = totals[0].sum()
        self._cuts = np.cumsum([len(each) for each in totals])[:-1]
        self._kernel = kernel = mixtures(np.concatenate(totals), shares.shape[1])
        kernel.shares[...] = shares
        moments = np.array([kernel.moments(mode) for mode in range(len(totals))])
        sums, self._squares = moments.swapaxes(0, 1) / self._total
        #: The components' parts of all counts, by the mode that was updated last.
        self._weights = sums[-1]
        self._sums = sums
        #: What each mode's table lacks of being that of its columns, scaled to sum to 1.
        self._corrections = np.ones(sums.shape)
        tables = np.split(kernel.table, self._cuts)
        for table, own, each in zip(
            tables, np.split(shares, self._cuts), sums, strict=True
        ):
            table[...] = (own / each.astype(np.float32)) ** float(exponent)

    def distinctness(self) -> float:
        """Return how well a slice tells its counts' component, from 0 to 1."""
        excess = (self._squares / self._sums - self._sums).sum(axis=1)
        each = np.maximum(excess, 0) / max(len(self._weights) - 1, 1)
        return float(each.prod() ** (1 / len(each)))

    def sweep(self, exponent: float, excess: float) -> float:
        """Update each mode in turn, and return how far the weights have moved."""
        first = self._weights
        for mode in range(len(self._totals)):
            before = self._weights
            weights = (before * self._corrections.prod(axis=0)) ** exponent
            # What the other modes did to the weights is not over-relaxed again.
            growths = before / self._sums[mode]
            self._kernel.step(mode, weights, 1 / before, growths, exponent, excess)
            self._weights, self._squares[mode] = self._kernel.moments(mode) / self._total
            self._sums[mode], self._corrections[mode] = (
                self._weights,
                before / self._weights,
            )
        return float(np.abs(self._weights - first).sum())

    def merged(self, rank: int, exponent: float) -> "_Mixture":
        """Return it with at least half its components, by merging the cheapest pairs."""
        count = len(self._weights)
        if count == rank:
            return self
        shares, costs = self._kernel.shares.copy(), self._merging_costs()
        kept = np.ones(count, bool)
        for _ in range(count - rank):
            first, second = divmod(int(costs.argmin()), count)
            shares[:, first] += shares[:, second]
            kept[second] = False
            costs[[first, second]] = costs[:, [first, second]] = np.inf
        return _Mixture(self._mixtures, self._totals, shares[:, kept], exponent)

    def _merging_costs(self) -> Array:
        """Estimate the likelihood that is lost by merging each pair of components.

        It is what the modes apart tell of which of the two a count is from, less what they
        tell together. Bhattacharyya's coefficient measures the overlap of two columns.
        """
        roots = [np.sqrt(columns, dtype=np.float32) for columns in self._columns()]
        overlaps = np.array([a.T @ a for a in roots], np.float64)
        weights = self._weights[:, None]
        entropies = weights * np.log1p(weights.T / weights)
        costs: Array = (1 - overlaps).sum(axis=0) - (1 - overlaps.prod(axis=0))
        costs *= entropies + entropies.T
        np.fill_diagonal(costs, np.inf)
        return costs

    def _columns(self) -> list[Array]:
        """Return the factors, with columns that sum to 1."""
        shares = np.split(self._kernel.shares, self._cuts)
        return [
            own * (totals / self._total)[:, None] / sums
            for own, totals, sums in zip(shares, self._totals, self._sums, strict=True)
        ]

    def factors(self) -> list[Array]:
        lengths = (self._weights * self._total) ** (1 / len(self._totals))
        return [columns * lengths for columns in self._columns()]
