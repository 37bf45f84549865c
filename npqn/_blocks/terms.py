"""What a term is; and the squared distance of a CP model from some data."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from npqn._blocks.equations import Equations, rows_times
from npqn._core.arrays import Array, factor_layout, pair_numbers
from npqn._tensor.data import Data

# Where the weights' contraction is a difference, so much of it may be rounding.
_NOISE = 1e-12


class Evaluation(ABC):
    """A term at some values of its blocks. All but the value is computed on demand."""

    value: float

    @abstractmethod
    def equations(self, place: int) -> Equations:
        """Return those of the block at a place among the term's own."""

    @property
    def sizes(self) -> tuple[float, float]:
        """The squared norms of the model and of the residual, in the loss's own metric."""
        return 0, 0

    @property
    def magnitude(self) -> float:
        """The size of what was summed to give the value, which sets its rounding."""
        return abs(self.value)


class Term(ABC):
    #: The numbers of the blocks that it uses.
    uses: tuple[int, ...]

    @abstractmethod
    def at(self, matrices: Sequence[Array]) -> Evaluation:
        """Evaluate it, given the blocks that it uses."""


def gram_of_others(factors: Sequence[Array], mode: int) -> Array:
    """Return the entrywise product of the Gram matrices of all factors but one."""
    grams = (a.T @ a for n, a in enumerate(factors) if n != mode)
    product: Array = functools.reduce(np.multiply, grams)
    return product


def packed(factors: Sequence[Array]) -> Array:
    """Return matrices as the one vector that the contractions take."""
    return np.concatenate([a.ravel("F") for a in factors])


def pairs(factors: Sequence[Array]) -> Array:
    """Return the products of every two columns of each factor, `packed`."""
    later, earlier = np.tril_indices(factors[0].shape[1])
    return packed([a[:, later] * a[:, earlier] for a in factors])


def normal_matrices(contracted: Array, factors: Sequence[Array], mode: int) -> Array:
    """Return each row's normal matrix, from the weights' MTTKRPs with the `pairs`."""
    rank = factors[0].shape[1]
    layout = factor_layout(map(len, factors), rank * (rank + 1) // 2)
    return layout.view(contracted, mode)[:, pair_numbers(rank)]


class Squares(Term):
    """Half the weighted squared residual, of data in any storage."""

    def __init__(self, data: Data, uses: Sequence[int], rank: int) -> None:
        self.data, self.uses = data, tuple(uses)
        self.layout = factor_layout(data.tensor.shape, rank)
        self.of_values = data.tensor.contractor(rank)
        count = math.comb(rank + 1, 2)
        self.of_weights = data.gaps.weights.contractor(count) if data.gaps else None

    def at(self, matrices: Sequence[Array]) -> Evaluation:
        return _Squared(self, matrices)

    def squared_residual(self, factors: Sequence[Array]) -> float:
        """Return it from the residual itself, and not as a difference of large numbers."""
        if self.data.gaps:
            return self.data.gaps.cp_distance(factors)
        return self.of_values.squared_distance(packed(factors))

    def slice_residuals(self, factors: Sequence[Array], mode: int) -> Array:
        """Return each slice's part of it, right to rounding in the slice's norm."""
        A, equations = factors[mode], self.at(factors).equations(mode)
        change = np.vecdot(A, 2 * equations.slope - equations.times(A))
        sums: Array = np.maximum(self.data.slice_squares(mode) + change, 0)
        return sums


class _Squared(Evaluation):
    def __init__(self, term: Squares, factors: Sequence[Array]) -> None:
        self._term, self._factors = term, factors
        self._mttkrps = term.layout.unpack(term.of_values.contract(packed(factors))[0])
        self._sums = (
            term.of_weights.contract(pairs(factors))[0] if term.of_weights else None
        )
        first, inner = self.equations(0), np.vdot(factors[0], self._mttkrps[0])
        self._squared_model = float(np.vdot(factors[0], first.slope) + inner)
        self.value = float(0.5 * (term.data.squared_norm + self._squared_model) - inner)
        self._terms = float(np.sum(np.abs(first.gram * (factors[0].T @ factors[0]))))

    def equations(self, place: int) -> Equations:
        A, gaps = self._factors[place], self._term.data.gaps
        gram = gram_of_others(self._factors, place)
        own = (
            gram[None]
            if self._sums is None
            else normal_matrices(self._sums, self._factors, place)
        )
        noise = _NOISE * (gaps.ceiling if gaps else 0) * gram.diagonal()
        return Equations(rows_times(own, A) - self._mttkrps[place], own, noise, gram)

    @property
    def sizes(self) -> tuple[float, float]:
        return self._squared_model, 2 * self.value

    @property
    def magnitude(self) -> float:
        data = self._term.data
        share = max(data.gaps.mean_weight, data.gaps.ceiling) if data.gaps else 1
        return data.squared_norm + share * self._terms


class Weighted(Term):
    """Another term, whose components are multiplied by a further block of one row."""

    def __init__(self, term: Term, weights: int) -> None:
        self._term, self.uses = term, (*term.uses, weights)

    def at(self, matrices: Sequence[Array]) -> Evaluation:
        first, *others, weights = matrices
        return _Weighted(self._term.at([first * weights, *others]), matrices)


class _Weighted(Evaluation):
    def __init__(self, inner: Evaluation, matrices: Sequence[Array]) -> None:
        self._inner, self._matrices, self.value = inner, matrices, inner.value

    def equations(self, place: int) -> Equations:
        first, *others, weights = self._matrices
        if 0 < place <= len(others):
            return self._inner.equations(place)
        # The first block and the weights each see their product through the other.
        product, other = self._inner.equations(0), first if place else weights
        slope, outer = product.slope * other, other[:, :, None] * other[:, None]
        normals, total = product.normals * outer, outer.sum(axis=0)
        if place:
            slope, normals = slope.sum(axis=0)[None], normals.sum(axis=0)[None]
        return Equations(
            slope, normals, product.ridges * total.diagonal(), product.gram * total
        )

    @property
    def sizes(self) -> tuple[float, float]:
        return self._inner.sizes

    @property
    def magnitude(self) -> float:
        return self._inner.magnitude
