"""The ranks that a user asks for, and those that are worth solving for."""

import math
from collections.abc import Mapping

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array
from npqn._core.labeled import Dims
from npqn.kernels._tall import completed

# Rounding alone leaves a relative error not far below this.
_LEAST_MAX_ERROR = 1e-13


class Sizes:
    """The ranks of one problem.

    Attributes
    ----------
    asked : dict
        The rank of each decomposed mode, in the user's order.
    solved : dict
        The same, cut to what the other ranks can fill, and without the modes that
        are kept whole. Any further direction would be arbitrary.
    """

    def __init__(self, shape: tuple[int, ...], asked: Mapping[int, int]) -> None:
        self.shape, self.asked = shape, dict(asked)
        ranks = [asked.get(mode, size) for mode, size in enumerate(shape)]
        # Only the largest can exceed the product of the others.
        cut = {n: min(rank, math.prod(ranks) // rank) for n, rank in asked.items()}
        self.solved = {n: rank for n, rank in cut.items() if rank < shape[n]}

    def padded(self, bases: Mapping[int, Array]) -> list[Array]:
        """Factors of the sizes asked for, whose first columns are the solved bases."""
        return [
            completed(bases[mode], rank) if mode in bases else np.eye(rank)
            for mode, rank in self.asked.items()
        ]


def checked_modes(modes: object, order: int, dims: Dims = None) -> list[int]:
    if modes is None:
        return list(range(order))
    checked = [
        checks.mode("modes", n, order, dims)
        for n in checks.sequence("modes", modes, "modes")
    ]
    if not checked or len(set(checked)) < len(checked):
        raise ValueError(f"modes must name one or more modes, each once, not {modes}")
    return checked


def checked_max_error(ranks: object, max_error: object) -> float | None:
    if (ranks is None) == (max_error is None):
        raise ValueError("give either ranks or max_error, and not both")
    if max_error is None:
        return None
    return checks.number("max_error", max_error, _LEAST_MAX_ERROR, 1, ends="[]")


def checked_sizes(ranks: object, modes: list[int], shape: tuple[int, ...]) -> Sizes:
    if np.isscalar(ranks):
        ranks = [checks.integer("ranks", ranks)] * len(modes)
    listed = checks.sequence("ranks", ranks, "integers, or one integer")
    if len(listed) != len(modes):
        raise ValueError(
            f"ranks must have an entry for each of the {len(modes)} decomposed modes, "
            f"not {checks.describe(ranks)}"
        )
    asked = {}
    for place, (mode, rank) in enumerate(zip(modes, listed, strict=True)):
        asked[mode] = checks.integer(f"ranks[{place}]", rank)
        if rank > shape[mode]:
            raise ValueError(
                f"ranks[{place}] must be at most {shape[mode]}, the length of mode {mode}, "
                f"not {rank}"
            )
    return Sizes(shape, asked)
