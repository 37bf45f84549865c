"""What sparse and chunked data share: neither is ever formed in full."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Self, cast

import numpy as np

from npqn._core import machine
from npqn._core.arrays import EPSILON, Array
from npqn._tensor.algebra.compress import without
from npqn._tensor.algebra.spectrum import by_gram
from npqn._tensor.protocol import Held, InMemory, Remainder, Spectrum, Tensor
from npqn._tensor.storage.dense import DenseTensor

#: The longest mode whose Gram matrix is formed.
LONGEST_GRAM = 4096
# A Gram matrix tells squared errors apart down to this fraction of the squared norm.
_LEAST_FLOOR = 0.99e-10


class LargeTensor(ABC):
    """A `Tensor` whose every projection is made from the data itself."""

    in_memory = None
    #: The storage, as an error names it.
    kind: str
    shape: tuple[int, ...]
    squared_norm: float

    @abstractmethod
    def project_each(self, choices: Sequence[Mapping[int, Array]]) -> list[DenseTensor]:
        """Several projections, from one pass if the storage can."""

    @abstractmethod
    def gram(self, mode: int) -> Array:
        """An unfolding times its transpose."""

    def remainders(
        self, bases: Mapping[int, Array], modes: Sequence[int]
    ) -> Sequence[Held]:
        """For each of some modes, the projection on the other modes' bases."""
        return self.project_each([without(bases, mode) for mode in modes])

    def remainder(self, bases: Mapping[int, Array], mode: int) -> Held:
        return self.project(bases)

    def gram_times(self, mode: int, matrix: Array) -> Array:
        return self.gram(mode) @ matrix

    def project(self, bases: Mapping[int, Array]) -> DenseTensor:
        return self.project_each([bases])[0]

    def projections(self, bases: Mapping[int, Array]) -> "SeparateProjections":
        return SeparateProjections(self, bases, None)

    def projected_shape(self, bases: Mapping[int, Array]) -> tuple[int, ...]:
        """It is refused unless a few such arrays fit in memory."""
        shape = tuple(
            bases[n].shape[1] if n in bases else size for n, size in enumerate(self.shape)
        )
        if 4 * 8 * math.prod(shape) > machine.memory():
            raise ValueError(
                f"this would project {self.kind} data to a dense array of shape {shape}, "
                "which is too large: decompose all modes at once, at smaller ranks"
            )
        return shape

    def spectrum(self, mode: int, count: int | None = None, floor: float = 0) -> Spectrum:
        if self.shape[mode] > LONGEST_GRAM:
            raise ValueError(
                f"for {self.kind} data, this needs the singular values of mode {mode}, "
                f"which is longer than {LONGEST_GRAM}: use cp or tucker, with ranks and "
                "init='auto'"
            )
        if count is None and floor < _LEAST_FLOOR * self.squared_norm / len(self.shape):
            raise ValueError(f"for {self.kind} data, max_error must be at least 1e-5")
        return nonzero_part(*by_gram(self.gram(mode), count))


def nonzero_part(squares: Array, vectors: Array) -> Spectrum:
    """The spectrum that some descending eigenpairs of a Gram matrix give."""
    kept = int(np.count_nonzero(squares > 16 * EPSILON * squares[0]))
    return Spectrum(squares[:kept], lambda wanted: vectors[:, : min(wanted, kept)])


class SeparateProjections:
    """`Projections` that share no work. The first use finds all, and a sweep one each."""

    def __init__(
        self,
        tensor: LargeTensor,
        bases: Mapping[int, Array],
        found: dict[int, Held] | None,
    ) -> None:
        self.bases, self._tensor, self._found = dict(bases), tensor, found

    def but(self, mode: int) -> Remainder:
        return self._projected(mode) if len(self.bases) > 1 else cast(Tensor, self._tensor)

    def slope(self, mode: int, core: InMemory) -> Array:
        if len(self.bases) > 1:
            return self._projected(mode).cross(mode, core)
        return self._tensor.gram_times(mode, self.bases[mode])

    def updated(self, mode: int, basis: Array) -> Self:
        kept = {n: found for n, found in (self._found or {}).items() if n == mode}
        return type(self)(self._tensor, self.bases | {mode: basis}, kept)

    def _projected(self, mode: int) -> Held:
        if self._found is None:
            each = self._tensor.remainders(self.bases, list(self.bases))
            self._found = dict(zip(self.bases, each, strict=True))
        if mode not in self._found:
            (self._found[mode],) = self._tensor.remainders(self.bases, [mode])
        return self._found[mode]
