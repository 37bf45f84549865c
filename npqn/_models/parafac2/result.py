"""A fitted PARAFAC2 model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from npqn._core import checks, extras
from npqn._core.arrays import Array, Indices
from npqn._core.context import call
from npqn._core.labeled import LabeledTensor, labels_along
from npqn._core.steps import Scales
from npqn._core.warning import joined
from npqn._fitting import preparing
from npqn._fitting.results.arrays import Curve, Variable
from npqn._fitting.results.comparison import Comparison, Sample
from npqn._fitting.results.new_samples import Transformed, relative_errors
from npqn._fitting.results.unexplained import warn_of_unexplained
from npqn._models.cp.components import Components
from npqn._models.cp.model import peaks, slice_sizes
from npqn._models.parafac2.inputs import SliceInput
from npqn._models.parafac2.slices import Slices
from npqn._models.parafac2.transform import new_rows
from npqn._tensor.algebra.models import cp_entries
from npqn.kernels._runtime import engine

_MOST_PROFILES = 40  # in a picture


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Parafac2Result(Components):
    """A fitted PARAFAC2 model. It unpacks as ``weights, (A, B, C), projections``.

    Slice k is ``projections[k] @ B @ diag(weights * A[k]) @ C.T``. It has the attributes of
    a `CPResult`, but for `fixed`; and these.

    Attributes
    ----------
    factors : list of ndarray
        A, B and C, with columns of unit norm. B is symmetric.
    projections : list of ndarray
        For each slice, a matrix with orthonormal columns. A row without data is zero.
    """

    _kind, _name = "parafac2", "PARAFAC2"
    _parts, _ragged = ("weights", "factors", "projections"), True

    projections: list[Array]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of slices, the most rows of any, and the columns."""
        return len(self.projections), max(map(len, self.projections)), len(self.factors[2])

    @property
    def profiles(self) -> list[Array]:
        """For each slice, the components' shapes along its rows, of unit norm."""
        return [each @ self.factors[1] for each in self.projections]

    @property
    def row_labels(self) -> list[NDArray[Any]] | None:
        """Those of each slice, if any had them. One that had none is counted from 0."""
        labels = (self._kept or {}).get("row_labels")
        ends = np.cumsum(list(map(len, self.projections)))
        return None if labels is None else np.split(labels, ends[:-1])

    def to_slices(self) -> list[Array]:
        """The model of each slice."""
        return [self._slice(0, k) for k in range(len(self.projections))]

    def to_array(self) -> Array:
        """The model as a dense array, with zeros below the rows of shorter slices."""
        array = np.zeros(self.shape)
        for place, each in zip(array, self.to_slices(), strict=True):
            place[: len(each)] = each
        return array

    def _at(self, coordinates: list[Indices]) -> Array:
        slices, rows, columns = coordinates
        heights = np.array(list(map(len, self.projections)))
        if (beyond := (rows >= heights[slices]) | (rows < -heights[slices])).any():
            n = beyond.argmax()
            raise IndexError(
                f"indices[{n}] has row {rows[n]}, but its slice has only "
                f"{heights[slices[n]]}"
            )
        rows = heights.cumsum()[slices] + np.where(rows < 0, rows, rows - heights[slices])
        factors = [
            self.factors[0] * self.weights,
            np.vstack(self.profiles),
            self.factors[2],
        ]
        return cp_entries(factors, [slices, rows, columns])

    def _transformed(
        self, X_new: Any, mode: int | str, mask: Any, extra: int
    ) -> Transformed:
        self._checked_extra(extra)
        if checks.mode("mode", mode, 3, self.dims):
            raise ValueError(
                f"PARAFAC2 transforms only new slices, with mode=0, not {mode!r}"
            )
        X = self._arranged(X_new, mask)
        constraints = self._for_rows(0, len(X.heights), range(3), labels_along(X.labels, 0))
        with call(), engine():
            slices, gaps = X.slices(self.rank)
            squares = np.add.reduceat(
                np.vecdot(slices.matrix, slices.matrix), slices.starts[:-1]
            )
            rows, residuals = new_rows(
                slices, gaps, self.weights, self.factors, constraints, self._own(X, slices)
            )
        counts = [np.count_nonzero(~np.isnan(each)) for each in X.split(X.values)]
        errors = relative_errors(residuals, squares)
        sizes = np.sqrt(squares / counts) * slices.scale
        warn_of_unexplained(
            self,
            0,
            self._slice_sizes(),
            sizes,
            errors,
            lambda far: joined(map(X.named, far)),
        )
        return Transformed(rows, errors)

    def _own(self, X: SliceInput, slices: Slices) -> dict[int, tuple[Array, Array]]:
        """Return A's row and the projection of those slices that it was fitted to.

        They are told by their norms. A false match would only be another start.
        """
        if (norms := self._of_samples("norms")) is None:
            return {}
        places, found = {f"{norm:.10e}": k for k, norm in enumerate(norms)}, {}
        for new, (norm, used) in enumerate(
            zip(slices.norms(), X.split(X.used), strict=True)
        ):
            k = places.get(f"{norm:.10e}")
            if k is not None and len(self.projections[k]) == len(used):
                found[new] = self.factors[0][k], self.projections[k][used]
        return found

    def _slice_sizes(self) -> Array:
        """Return the root mean square of each slice of the model."""
        heights = np.array(list(map(len, self.projections)))
        sizes: Array = np.sqrt(self.rank / heights)
        return sizes * slice_sizes(self.weights, self.factors, 0)

    def to_tensorly(self) -> Any:
        """The model as TensorLy's ``Parafac2Tensor``."""
        tensorly = extras.load("tensorly")
        weights, factors, projections = (
            [tensorly.tensor(a.copy()) for a in each]
            for each in ([self.weights], self.factors, self.projections)
        )
        kind = extras.load("tensorly.parafac2_tensor").Parafac2Tensor
        return kind((weights[0], factors, projections))

    def to_pyttb(self) -> Any:
        """Refused: pyttb has no such model."""
        raise TypeError("pyttb has no PARAFAC2 model: use to_tensorly() or to_slices()")

    def _arranged(self, X: Any, mask: Any) -> SliceInput:
        given = SliceInput(X, mask)
        given.arrange_as(self._along(2), self.shape[2])
        return given

    def _loaded(self, raw: Any) -> LabeledTensor:
        if (
            isinstance(raw, list | tuple | Mapping)
            or getattr(raw, "dtype", None) == np.object_
        ):
            raw = SliceInput(raw).padded()
        return preparing.loaded("prepare", raw)

    def _rescaled(self, scales: Scales) -> Self:
        """Rescale the slices. Scaled rows leave the projections no longer orthonormal."""
        model = super()._rescaled({n: own for n, own in scales.items() if n != 1})
        if 1 not in scales:
            return model
        projections = [each * scales[1][: len(each), None] for each in self.projections]
        return replace(model, projections=projections)

    def _beside(self, X: Any, mask: Any) -> list[Array]:
        """Return the slices that it was fitted to, with NaN in their gaps."""
        given, heights = self._arranged(X, mask), list(map(len, self.projections))
        if given.heights.tolist() != heights:
            raise ValueError(
                f"the model's slices have {checks.describe(heights)} rows, but those of X "
                f"have {checks.describe(given.heights.tolist())}"
            )
        return given.split(given.values)

    def _projected(self, X: Any, mask: Any) -> Array:
        """Return the tensor of which its factors are a CP model."""
        parts = zip(self.projections, self._beside(X, mask), self.to_slices(), strict=True)
        return np.array(
            [p.T @ np.where(np.isnan(own), model, own) for p, own, model in parts]
        )

    def _compared(self, X: Any, mask: Any) -> Comparison:
        matrices, rows = self._beside(X, mask), self.row_labels
        dims, columns = self._names[1:], self._along(2)

        def sample(k: int) -> Sample:
            labels = rows[k] if rows else None, columns
            return Sample(LabeledTensor(matrices[k], dims, labels), self._slice(0, k))

        return Comparison.of_samples(sample, len(matrices), float(self.weights.max()) or 1)

    def _slice(self, mode: int, index: int) -> Array:
        a, b, c = self.factors
        model: Array = self.projections[index] @ (b * (self.weights * a[index])) @ c.T
        return model

    @property
    def _sample_mode(self) -> int:
        return 0

    def _comparable(self) -> list[Array]:
        profiles = np.vstack(self.profiles) / math.sqrt(len(self.projections))
        return [self.factors[0], profiles, self.factors[2]]

    def _curves(self) -> dict[int, list[Curve]]:
        count, rows, profiles = len(self.projections), self.row_labels, self.profiles
        shown = range(0, count, math.ceil(count / _MOST_PROFILES))
        alike = (
            rows and rows[0].dtype.kind in "iufM"
        )  # text gives the slices no common axis
        own = [Curve(rows[k] if rows and alike else None, profiles[k]) for k in shown]
        return dict(sorted((super()._curves() | {1: own}).items()))

    def _peaks(self) -> Array:
        columns = self.factors[2]
        return np.array(
            [peaks(self.weights, [each, columns], -1) for each in self.profiles]
        )

    def _rows(self) -> dict[str, NDArray[Any]]:
        """Return, for each row of all slices, its slice and its label."""
        heights, along = (
            list(map(len, self.projections)),
            self._along(0),
        )
        slices = np.repeat(np.arange(len(heights)) if along is None else along, heights)
        rows = np.concatenate(self.row_labels or list(map(np.arange, heights)))
        return dict(zip(self._names, (slices, rows), strict=False))

    def _variables(self) -> dict[str, Variable]:
        projections = np.vstack(self.projections)
        return super()._variables() | {
            "factor_1": Variable(self.factors[1], ("basis", "component")),
            "projections": Variable(projections, ("entry", "basis"), rows=self._rows),
        }

    def _derived(self) -> dict[str, Variable]:
        profiles = Variable(
            np.vstack(self.profiles), ("entry", "component"), rows=self._rows
        )
        return super()._derived() | {"profiles": profiles}

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {"heights": list(map(len, self.projections))}

    @classmethod
    def _members(
        cls, facts: Mapping[str, Any], arrays: Mapping[str, Any]
    ) -> dict[str, Any]:
        ends, rows = np.cumsum(facts["heights"]), arrays["projections"]
        labels = arrays.get("kept_row_labels", rows)
        if (len(ends), ends[-1], ends[-1]) != (
            len(arrays["factor_0"]),
            len(rows),
            len(labels),
        ):
            raise ValueError("the shapes of its arrays do not fit together")
        return super()._members(facts, arrays) | {"projections": np.split(rows, ends[:-1])}
