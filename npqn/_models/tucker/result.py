"""A fitted Tucker model."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from npqn._core import extras
from npqn._core.arrays import Array, Indices
from npqn._core.labeled import names
from npqn._core.steps import Scales
from npqn._fitting.inputs import Input
from npqn._fitting.matching import Match
from npqn._fitting.results.arrays import Variable
from npqn._fitting.results.columns import leading_signs, unit_columns
from npqn._fitting.results.tensor_model import TensorModel
from npqn._models.tucker.nonnegative.blocks import orthonormal
from npqn._models.tucker.sizes import checked_modes
from npqn._models.tucker.transform import new_core, new_rows, slice_residuals
from npqn._preparation.scaling import along
from npqn._tensor.algebra.models import tucker_array
from npqn._tensor.data import Data

# A larger identity matrix is not written out: it could far outweigh the data.
_LARGEST_IDENTITY = 2048
_ENTRIES = 1 << 20  # of copies of the core, at a time


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TuckerResult(TensorModel):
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
    nonnegative : bool
        If True, no entry is negative, and nothing need be orthogonal.
    """

    _kind, _name = "tucker", "Tucker"
    _parts = "core", "factors"

    core: Array
    modes: tuple[int, ...]
    nonnegative: bool = False

    @property
    def ranks(self) -> tuple[int, ...]:
        """The rank of each of `modes`."""
        return tuple(self.core.shape[mode] for mode in self.modes)

    def to_array(self) -> Array:
        return tucker_array(self.core, zip(self.modes, self.factors, strict=True))

    def _at(self, coordinates: list[Indices]) -> Array:
        whole = [n for n in range(self.core.ndim) if n not in self.modes]
        core = self.core.transpose(*whole, *self.modes)
        values = np.empty(len(coordinates[0]))
        step = _ENTRIES // math.prod(self.ranks) + 1
        for span in (slice(top, top + step) for top in range(0, len(values), step)):
            parts = (
                core[tuple(coordinates[n][span] for n in whole)] if whole else core[None]
            )
            for mode, factor in zip(self.modes, self.factors, strict=True):
                rows = factor[coordinates[mode][span], None]
                parts = (rows @ parts.reshape(len(parts), factor.shape[1], -1))[:, 0]
            values[span] = parts[:, 0]
        return values

    def _new_rows(
        self, X: Input, data: Data, mode: int, found: Match, extra: int
    ) -> tuple[Array, Array]:
        model = self._arranged(found)
        others = {
            n: a for n, a in zip(model.modes, model.factors, strict=True) if n != mode
        }
        if mode in model.modes:
            rows = new_rows(data, model.core, others, mode, self.nonnegative)
            return rows, slice_residuals(data, model.core, others | {mode: rows}, mode)
        core = new_core(data, others, self.nonnegative)
        return core, slice_residuals(data, core, others, mode)

    def _slice_sizes(self, mode: int) -> Array:
        largest = np.abs(self.core).max() or 1
        factors = dict(zip(self.modes, self.factors, strict=True))
        own = [(mode, factors.pop(mode))] if mode in factors else []
        small = tucker_array(self.core / largest, [*orthonormal(factors)[1].items(), *own])
        squares = np.sum(np.moveaxis(small, mode, 0).reshape(self.shape[mode], -1) ** 2, 1)
        sizes: Array = np.sqrt(squares * (len(squares) / math.prod(self.shape))) * largest
        return sizes

    def _rescaled(self, scales: Scales) -> Self:
        core, factors = self.core, dict(zip(self.modes, self.factors, strict=True))
        for mode, own in scales.items():
            if mode not in factors:
                core = core * along(own, mode, core.ndim)
            elif self.nonnegative:
                factors[mode], norms = unit_columns(factors[mode] * own[:, None])
                core = core * along(norms, mode, core.ndim)
            else:
                factors[mode], triangle = np.linalg.qr(factors[mode] * own[:, None])
                core = tucker_array(core, [(mode, triangle)])
        for mode in () if self.nonnegative else self.modes:
            rows = np.moveaxis(core, mode, 0).reshape(core.shape[mode], -1)
            rows = rows / (np.abs(rows).max() or 1)
            turn = np.linalg.eigh(rows @ rows.T)[1][:, ::-1]
            turn = turn * leading_signs(factors[mode] @ turn)
            factors[mode], core = factors[mode] @ turn, tucker_array(core, [(mode, turn.T)])
        return replace(self, core=core, factors=list(factors.values()))

    def _arranged(self, found: Match) -> Self:
        """Return the model with its arrays and `modes` in the order of matched data."""
        pairs = zip(self.modes, self.factors, strict=True)
        factors = {found.modes.index(mode): factor for mode, factor in pairs}
        kept = [slice(None) if n in factors else rows for n, rows in enumerate(found.rows)]
        return replace(
            self,
            core=found._replace(rows=kept).array(self.core),
            factors=[factor[found.rows[mode]] for mode, factor in factors.items()],
            modes=tuple(factors),
        )

    def to_tensorly(self) -> Any:
        """The model as TensorLy's ``TuckerTensor``."""
        tensorly = extras.load("tensorly")
        factors = self._all_factors(_identity_view)
        arrays = [self.core.copy(), *factors]
        if tensorly.get_backend() != "numpy":
            arrays = list(map(tensorly.tensor, arrays))
        return tensorly.tucker_tensor.TuckerTensor((arrays[0], arrays[1:]))

    def to_pyttb(self) -> Any:
        """The model as pyttb's ``ttensor``."""
        pyttb = extras.load("pyttb")
        return pyttb.ttensor(pyttb.tensor(self.core), self._all_factors(_sparse_identity))

    def _all_factors(self, large: Callable[[int], Any]) -> list[Any]:
        """Return copies of the factors, and an identity matrix for each other mode."""
        own = dict(zip(self.modes, self.factors, strict=True))
        return [
            own[mode].copy()
            if mode in own
            else (np.eye if size <= _LARGEST_IDENTITY else large)(size)
            for mode, size in enumerate(self.core.shape)
        ]

    def _variables(self) -> dict[str, Variable]:
        order = self.core.ndim
        axes = tuple(f"component_{n}" if n in self.modes else n for n in range(order))
        return {
            "core": Variable(self.core, axes, (*names(self.dims, order), "value")),
            **{
                f"factor_{mode}": Variable(factor, (mode, axes[mode]))
                for mode, factor in zip(self.modes, self.factors, strict=True)
            },
        }

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {"nonnegative": self.nonnegative}

    @classmethod
    def _members(
        cls, facts: Mapping[str, Any], arrays: Mapping[str, Any]
    ) -> dict[str, Any]:
        modes = tuple(checked_modes(facts["modes"], arrays["core"].ndim))
        own = {"modes": modes, "nonnegative": bool(facts.get("nonnegative"))}
        return super()._members(facts, arrays) | own

    def _toolbox(self) -> dict[str, Array | list[Array]]:
        return {"core": self.core, "u": self._all_factors(_sparse_identity)}

    def _summary(self) -> dict[str, Any]:
        return {"ranks": self.ranks} | super()._summary()

    def _slice(self, mode: int, index: int) -> Array:
        factors = dict(zip(self.modes, self.factors, strict=True))
        if mode in factors:
            core = tucker_array(self.core, [(mode, factors.pop(mode)[[index]])])
        else:
            core = self.core.take([index], mode)
        return tucker_array(core, factors.items()).squeeze(mode)

    def _slice_residuals(self, data: Data, mode: int, found: Match) -> Array:
        model = self._arranged(found)
        factors = dict(zip(model.modes, model.factors, strict=True))
        return slice_residuals(data, model.core, factors, mode)

    def _size(self) -> str:
        whole = len(self.modes) == self.core.ndim
        size = f"ranks {self.ranks}" + ("" if whole else f" in modes {self.modes}")
        return f"{size}, non-negative" if self.nonnegative else size


def _sparse_identity(size: int) -> Any:
    import scipy.sparse  # slow to import

    return scipy.sparse.identity(size, format="coo")


def _identity_view(size: int) -> Array:
    """Return a read-only identity matrix, each of whose rows is a window on one vector."""
    line = np.eye(1, 2 * size - 1, size - 1)[0]
    return np.lib.stride_tricks.sliding_window_view(line, size)[::-1]
