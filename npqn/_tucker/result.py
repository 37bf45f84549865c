"""A fitted Tucker model."""

from dataclasses import dataclass

import numpy as np

from npqn._arrays import Array
from npqn._fitting.result import Decomposition, leading_signs
from npqn._io.stored import Stored
from npqn._solver.problem import Point
from npqn._tensor.data import Data
from npqn._tensor.models import tucker_array
from npqn._tucker.hosvd import bases_for_ranks
from npqn._tucker.problem import Projected, TuckerProblem
from npqn._tucker.transform import new_rows
from npqn.kernels._tall import combine, completed


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TuckerResult(Decomposition):
    """A fitted Tucker model. It unpacks as ``core, factors``.

    It has the attributes of a `CPResult` that describe the run, and these.

    Attributes
    ----------
    core : ndarray
        Along each decomposed mode its slices are orthogonal, with descending norms.
    factors : list of ndarray
        A matrix with orthonormal columns for each of `modes`. A column's largest
        entry is positive.
    modes : tuple of int
        The decomposed modes. The others keep their size in the core.
    """

    core: Array
    modes: tuple[int, ...]

    @property
    def ranks(self) -> tuple[int, ...]:
        """The rank of each of `modes`."""
        return tuple(self.core.shape[mode] for mode in self.modes)

    @property
    def shape(self) -> tuple[int, ...]:
        sizes = dict(zip(self.modes, map(len, self.factors), strict=True))
        return tuple(sizes.get(mode, size) for mode, size in enumerate(self.core.shape))

    def to_array(self) -> Array:
        return tucker_array(self.core, zip(self.modes, self.factors, strict=True))

    def _new_rows(self, data: Data, mode: int) -> Array:
        if mode not in self.modes:
            raise ValueError(f"mode must be one of the decomposed {self.modes}, not {mode}")
        others = {n: a for n, a in zip(self.modes, self.factors, strict=True) if n != mode}
        return new_rows(data, self.core, others, mode)

    def _stored(self) -> Stored:
        return self._store("tucker", self.modes)

    def _pair(self) -> tuple[Array, list[Array]]:
        return self.core, self.factors

    def _size(self) -> str:
        whole = len(self.modes) == self.core.ndim
        return f"ranks {self.ranks}" + ("" if whole else f" in modes {self.modes}")


def canonical(problem: TuckerProblem, point: Point[Projected]) -> tuple[Array, list[Array]]:
    """The model at the sizes asked for, turned so that equal models agree."""
    core, bases, sizes = point.work.core, point.work.projections.bases, problem.sizes
    turns = bases_for_ranks(core, {mode: core.shape[mode] for mode in sizes.asked}, False)
    factors = []
    for mode, rank in sizes.asked.items():
        turn = turns[mode]
        factor = completed(combine(bases[mode], turn) if mode in bases else turn, rank)
        signs = leading_signs(factor)
        factors.append(np.ascontiguousarray(factor * signs))
        turns[mode] = turn @ np.eye(len(turn), rank) * signs
    turned = np.ascontiguousarray(core.project(turns).values, dtype=np.float64)
    return turned * problem.data.scale, factors
