"""The part of a result that CP and Tucker have in common."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from npqn import _checks
from npqn._arrays import Array
from npqn._fitting.comparison import Comparison, Sample, leverages
from npqn._fitting.inputs import Input
from npqn._fitting.matching import Match, match
from npqn._io.labeled import (
    Dims,
    LabeledTensor,
    Labels,
    checked_dims,
    checked_labels,
    names,
    sample_mode,
)
from npqn._io.saving import dataset, writing
from npqn._io.saving.contents import Contents, Variable
from npqn._solver.report import History
from npqn._solver.status import Status
from npqn._tensor.data import Data
from npqn.kernels._runtime import engine

# The members that are saved as they are, and their types.
_SAVED_FACTS = {
    "relative_error": float,
    "message": str,
    "n_iter": int,
    "n_eval": int,
    "seconds": float,
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decomposition(ABC):
    """A fitted model, which unpacks and indexes as a pair.

    Saving, exports, plots and the command line know it only by the members here.
    """

    #: The model's name in files, and for people.
    _kind: ClassVar[str]
    _name: ClassVar[str]

    factors: list[Array]
    relative_error: float
    start_errors: Array
    status: Status
    message: str
    n_iter: int
    n_eval: int
    seconds: float
    history: History
    dims: Dims
    labels: Labels
    #: The call that made it, as it would be typed.
    _call: str | None = None
    #: How the command line prepared the data, as JSON holds it. And arrays that tell of the
    #: data: each sample's "residuals" and "scales", and what the preparation needs again.
    _preparation: Mapping[str, Any] | None = None
    _kept: Mapping[str, Any] | None = None

    @property
    def converged(self) -> bool:
        """Whether the run met its tolerance."""
        return self.status == Status.CONVERGED

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of the data."""

    @abstractmethod
    def to_array(self) -> Array:
        """The model as a dense array."""

    def transform(self, X_new: Any, mode: int | str = 0, *, mask: Any = None) -> Array:
        """Fit the factor rows of new samples, with the rest of the model held fixed.

        Parameters
        ----------
        X_new : array_like
            Shaped as the data was, but for any length along `mode`. NaN is missing.
            If it has the model's dims or labels in another order, they are matched.
        mode : int or str
            The model's mode along which the samples lie.
        mask : array_like, optional
            As for the fit.

        Returns
        -------
        ndarray
            A row for each sample, on the scale of that mode's factor. For CP it obeys
            the model's `nonnegative` and `ridge`. Along a mode that Tucker did not
            decompose, it is the core of the new samples, with its modes in their order.
        """
        X, order = Input(X_new, mask), len(self.shape)
        mode = _checks.mode("mode", mode, order, self.dims)
        found = match(X, self, order)
        own = found.modes.index(mode)
        pairs = zip(X.shape, found.modes, strict=False)
        if len(X.shape) != order or any(n != mode and s != self.shape[n] for s, n in pairs):
            sizes = ", ".join("n" if n == mode else str(self.shape[n]) for n in found.modes)
            raise ValueError(
                f"X_new must have shape ({sizes}) for mode={mode}, not {X.shape}"
            )
        found.warn("X_new", "the model", [mode])
        with engine() as running:
            data = X.data(running)
            rows = self._new_rows(data, own, found)
        X.warn_of_slices(data, [own], rows.size // X.shape[own])
        return rows

    @abstractmethod
    def _new_rows(self, data: Data, mode: int, found: Match) -> Array:
        """`mode` is the data's, and `found` arranges the model as the data is."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the model, in the format that the suffix names. The write is atomic.

        ``.npz`` keeps everything, and `npqn.load` brings it back. ``.mat``, ``.xlsx``
        and, for a path without a suffix, a folder of CSV files are exports.
        """
        writing.save(Path(path), self._contents())

    @abstractmethod
    def to_tensorly(self) -> Any:
        """The model as TensorLy's ``CPTensor`` or ``TuckerTensor``."""

    @abstractmethod
    def to_pyttb(self) -> Any:
        """The model as pyttb's ``ktensor`` or ``ttensor``."""

    def to_xarray(self) -> Any:
        """The model as an `xarray.Dataset`, on the data's dims and labels.

        It holds ``weights`` or ``core``, and ``factor_0``, ``factor_1`` and so on.
        """
        return dataset.to_xarray(self._contents())

    def _contents(self) -> Contents:
        facts = {name: getattr(self, name) for name in _SAVED_FACTS}
        history = {f"history_{name}": part for name, part in vars(self.history).items()}
        origin = {"call": self._call, "preparation": self._preparation}
        kept = {f"kept_{name}": array for name, array in (self._kept or {}).items()}
        return Contents(
            self._kind,
            len(self.shape),
            self.dims,
            self.labels,
            self._variables(),
            self._facts() | facts | origin | {"status": str(self.status)},
            {"start_errors": self.start_errors, **history, **kept},
            self._toolbox,
            self._derived,
        )

    @classmethod
    def _restored(cls, facts: Mapping[str, Any], arrays: Mapping[str, Any]) -> Self:
        """From what was saved of its `_contents`, which may be damaged."""
        result = cls(
            dims=None,
            labels=None,
            status=Status(facts["status"]),
            start_errors=arrays["start_errors"],
            history=History(*(arrays[f"history_{part.name}"] for part in fields(History))),
            **{name: kind(facts[name]) for name, kind in _SAVED_FACTS.items()},
            _call=facts.get("call"),
            _preparation=facts.get("preparation"),
            _kept={n[5:]: array for n, array in arrays.items() if n.startswith("kept_")}
            or None,
            **cls._members(facts, arrays),
        )
        sizes: dict[int | str, int] = {}
        for name, (values, axes, *_) in result._variables().items():
            if values.dtype.kind != "f" or not np.isfinite(values).all():
                raise ValueError(f"its array {name} is not finite numbers")
            pairs = zip(axes, values.shape, strict=False)
            if len(axes) != values.ndim or any(sizes.setdefault(*p) != p[1] for p in pairs):
                raise ValueError("the shapes of its arrays do not fit together")
        modes, labeled = range(len(result.shape)), facts["labeled_modes"]
        labels = [arrays[f"labels_{n}"] if n in labeled else None for n in modes]
        return replace(
            result,
            dims=checked_dims(facts["dims"], len(modes)),
            labels=checked_labels(labels, result.shape),
        )

    @abstractmethod
    def _variables(self) -> dict[str, Variable]:
        """The arrays of the model, by their names in files."""

    @abstractmethod
    def _facts(self) -> dict[str, Any]:
        """The other members that only this kind has, as JSON can hold them."""

    @classmethod
    @abstractmethod
    def _members(
        cls, facts: Mapping[str, Any], arrays: Mapping[str, Any]
    ) -> dict[str, Any]:
        """What saved `_facts` and `_variables` stand for."""

    @abstractmethod
    def _toolbox(self) -> dict[str, Array | list[Array]]:
        """The arguments of the model's constructor in MATLAB's Tensor Toolbox."""

    @abstractmethod
    def _summary(self) -> dict[str, Any]:
        """What the command line's JSON tells of the model itself."""

    def _peaks(self) -> Array | None:
        """For each component, what turns a sample's score into its largest value."""
        return None

    def _derived(self) -> dict[str, Variable]:
        """What exports tell besides the model itself."""
        if (peaks := self._peaks()) is None:
            return {}
        mode, scales = sample_mode(self.dims), self._of_samples("scales")
        scores = self.factors[mode] * (peaks != 0)
        facts = {"leverage": leverages(scores), "residual": self._of_samples("residuals")}
        known = {name: values for name, values in facts.items() if values is not None}
        heights = scores * peaks * (1 if scales is None else scales[:, None])
        table = np.column_stack(list(known.values()))
        return {
            "peak_scores": Variable(heights, (mode, "component")),
            "samples": Variable(table, (mode, "fact"), columns=tuple(known)),
        }

    def _of_samples(self, name: str) -> Array | None:
        """One of the kept arrays, if it is there and still fits."""
        found: Array = (self._kept or {}).get(name, ())
        return found if np.shape(found) == (self.shape[sample_mode(self.dims)],) else None

    def _compared(self, X: Any, mask: Any) -> Comparison:
        X, order, mode = Input(X, mask), len(self.shape), sample_mode(self.dims)
        found, back = match(X, self, order), match(self, X, order)
        if X.shape != tuple(self.shape[n] for n in found.modes):
            raise ValueError(f"the model has shape {self.shape}, but X has {X.shape}")
        found.warn("X", "the model")
        with engine() as running:
            data, own = X.data(running), found.modes.index(mode)
            if not X.is_dense:
                squares, rows = data.slice_squares(own), back.rows[mode]
                residuals = self._slice_residuals(data, own, found)
                return Comparison(squares[rows], residuals[rows], data.scale)
        values, weights = (
            np.moveaxis(back.array(np.asarray(each)), mode, 0)
            for each in (X.array(""), X.weights())
        )
        dims, labels = list(names(self.dims, order)), list(self.labels or [None] * order)
        del dims[mode], labels[mode]

        def sample(index: int) -> Sample:
            seen = np.where(weights[index] > 0, values[index].astype(np.float64), np.nan)
            labeled = LabeledTensor(seen, tuple(dims), tuple(labels))
            return Sample(labeled, self._slice(mode, index), weights[index])

        return Comparison.of_samples(sample, self.shape[mode], data.scale)

    @abstractmethod
    def _slice(self, mode: int, index: int) -> Array:
        """One slice of the model."""

    @abstractmethod
    def _slice_residuals(self, data: Data, mode: int, found: Match) -> Array:
        """In the unit of `data`. The arguments are those of `_new_rows`."""

    def _doubts(self) -> list[str]:
        """What a reader should be warned of. A sound run's message is one sentence."""
        return [self.message] * (not self.converged or ". " in self.message)

    def _component(self, number: int) -> str:
        """Its name in a legend."""
        return str(number)

    @abstractmethod
    def _pair(self) -> tuple[Array, list[Array]]: ...

    @abstractmethod
    def _size(self) -> str:
        """The rank or ranks, in words."""

    def __iter__(self) -> Iterator[Any]:
        return iter(self._pair())

    def __getitem__(self, index: int) -> Any:
        return self._pair()[index]

    def __len__(self) -> int:
        return 2

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}: {self._size()}, shape {self.shape}\n"
            f"  relative error  {self.relative_error:.9g}\n"
            f"  status          {self.status}\n"
            f"  work            {self.n_iter} iterations, {self.n_eval} evaluations, "
            f"{self.seconds:.3g} s\n"
            f"  {self.message}"
        )


def leading_signs(factor: Array) -> Array:
    """For each column, the sign that makes its largest entry positive."""
    largest = factor[np.abs(factor).argmax(axis=0), np.arange(factor.shape[1])]
    return np.where(largest < 0, -1.0, 1.0)
