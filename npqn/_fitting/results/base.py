"""The part of a result that all models have in common."""

import os
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from npqn._core import checks
from npqn._core.arrays import Array, Indices
from npqn._core.findings import Finding
from npqn._core.labeled import (
    LabeledTensor,
    Metadata,
    sample_mode,
)
from npqn._core.steps import UNPREPARED, Preparation, Scales
from npqn._fitting import preparing
from npqn._fitting.results import new_samples
from npqn._fitting.results.arrays import ArrayModel, Variable
from npqn._fitting.results.comparison import Comparison, leverages
from npqn._fitting.results.released import released_findings
from npqn._preparation.migration import migrated
from npqn._preparation.scaling import Unscale
from npqn._solver.report import History
from npqn._solver.status import Status


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decomposition(ArrayModel):
    """A fitted model: its arrays, and the run and the preparation that led to them.

    Saving, exports, plots and the command line know it only by the members here.
    """

    #: The model's name in files, and for people.
    _kind: ClassVar[str]
    _name: ClassVar[str]
    #: Whether its data may be slices of unequal heights.
    _ragged: ClassVar[bool] = False

    relative_error: float
    start_errors: Array
    status: Status
    message: str
    n_iter: int
    n_eval: int
    seconds: float
    history: History
    metadata: Metadata = None
    preparation: Preparation = UNPREPARED
    objective: float | None = None
    findings: tuple[Finding, ...] = ()
    #: The call that made it, as it would be typed.
    _call: str | None = None
    #: Arrays that tell of the data, such as each sample's "residuals".
    _kept: Mapping[str, Any] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        options = vars(self).pop("_preparation", None)
        vars(self).update(self._upgrades("findings" in state, options))

    def _upgrades(
        self, has_findings: bool, options: Mapping[str, Any] | None
    ) -> dict[str, Any]:
        """Return the fields that a release's file or pickle held in another form.

        The first two releases had no findings, and kept the command's `options` in place of
        the steps of a preparation.
        """
        fields: dict[str, Any] = {}
        if not has_findings:
            fields["findings"] = released_findings(self.status, self.message)
        if options:
            fields["preparation"], fields["_kept"] = migrated(
                options, self._kept or {}, self.dims, self.labels, self.shape
            )
        return fields

    @property
    def starts(self) -> tuple[Self, ...]:
        """The model of each of `n_starts`, the best first. They are not saved."""
        return tuple(vars(self).get("_starts", ()))

    def _with_starts(self, others: Iterable[Self]) -> Self:
        """Return a copy that knows the starts that lost to it. They are no field of it."""
        result = replace(self)
        vars(result)["_starts"] = (replace(self), *others)
        return result

    @property
    def converged(self) -> bool:
        """Whether the run met its tolerance."""
        return self.status == Status.CONVERGED

    @abstractmethod
    def to_array(self) -> Array:
        """The model as a dense array."""

    def at(self, indices: Any) -> Array:
        """The model's values at some places, without forming it.

        Parameters
        ----------
        indices : array_like of int, of shape (count, order)
            Counted from 0; or if negative, from the end.
        """
        places, shape = np.asarray(indices), self.shape
        if places.ndim != 2 or places.shape[1] != len(shape):
            raise ValueError(
                f"indices must have shape (count, {len(shape)}), not {places.shape}"
            )
        if places.dtype.kind not in "iu" and places.size:
            raise TypeError(f"indices must be integers, not {places.dtype}")
        if (
            outside := ((places >= shape) | (places < np.negative(shape))).any(axis=1)
        ).any():
            raise IndexError(
                f"indices[{outside.argmax()}] is {places[outside.argmax()].tolist()}, but "
                f"the model has shape {shape}"
            )
        return self._at(list(places.astype(np.intp).T))

    @abstractmethod
    def _at(self, coordinates: list[Indices]) -> Array:
        """Do as `at` does, for checked indices along each mode."""

    def _expected(self, values: Array) -> Array:
        """Return the data's mean where the model has some values."""
        return values

    def _misfits(self, data: Array, values: Array) -> Array | None:
        """Return twice each entry's loss, unless that is its squared residual."""
        return None

    def prepare(self, raw: Any, **measurements: Any) -> LabeledTensor:
        """Take new samples through the steps of `preparation`, ready for `transform`.

        They get the blank, the means and the scales that the model's samples shared, but
        a scaling of the samples scales each by itself. No sample is left out.

        Parameters
        ----------
        raw : array_like
            New samples as they were measured, or a single one. If they have the model's
            dims or labels in another order, they are matched.
        **measurements
            What a step needs of the new samples: `blank`, as for `npqn.prepare.subtract`.
            Without it they get the model's blank, if there was one for all samples.

        Returns
        -------
        LabeledTensor

        Examples
        --------
        >>> raw = npqn.datasets.dye_mixtures(8, 2)
        >>> model = npqn.cp(npqn.prepare.select(raw, emission=slice(450, 500)), 1)
        >>> model.prepare(raw).shape
        (8, 13, 37)
        """
        preparing.check_repeatable(self.preparation, raw, measurements)
        X, order, mode = self._loaded(raw), len(self.shape), self._sample_mode
        if len(X.shape) == order - 1:
            X = preparing.with_sample_mode(X, mode, self._names[mode], None)
        X = preparing.arranged(X, self.dims, self.shape)
        return preparing.repeated(self.preparation, X, measurements)

    def _loaded(self, raw: Any) -> LabeledTensor:
        """Return a copy of new samples, as one tensor."""
        return preparing.loaded("prepare", raw)

    def unscaled(self) -> Self:
        """Return the model with every `npqn.prepare.scale` undone, in the measured unit.

        Its components keep their order and their signs. Means and blanks are not added
        back. What tells of the run, such as `relative_error`, is still that of the fit to
        the scaled data, so score new samples with the fitted model.

        Examples
        --------
        >>> X = np.einsum("i,j,k", [1, 10], [1, 2], [1, 3])
        >>> npqn.cp(npqn.prepare.scale(X, 0), 1).unscaled().to_array()[1].round(6)
        array([[10., 30.],
               [20., 60.]])
        """
        if not (scales := self.preparation._scales):
            return self
        kept = {name: a for name, a in (self._kept or {}).items() if name != "residuals"}
        model = replace(
            self._rescaled(scales),
            preparation=Preparation((*self.preparation, Unscale())),
            _kept=kept or None,
        )
        if not self.starts:
            return model
        return model._with_starts(each.unscaled() for each in self.starts[1:])

    @abstractmethod
    def _rescaled(self, scales: Scales) -> Self:
        """Return the model with the slices of some modes multiplied by their scales."""

    def transform(
        self, X_new: Any, mode: int | str = 0, *, mask: Any = None, extra: int = 0
    ) -> Array:
        """Fit the factor rows of new samples, with the rest of the model held fixed.

        Parameters
        ----------
        X_new : array_like
            Shaped as the data was, but for any length along `mode`. NaN is missing.
            If it has the model's dims or labels in another order, they are matched.
            PARAFAC2 takes slices as `npqn.parafac2` does, and fits their profiles.
        mode : int or str
            The model's mode along which the samples lie. For PARAFAC2 it is 0.
        mask : array_like, optional
            As for the fit. If that was "listed", so is sparse `X_new` by default.
        extra : int
            For CP of order 3 or more: fit so many free components to the new samples
            beside the model's, to take up compounds that the model does not know.

        Returns
        -------
        ndarray
            A row for each sample, on the scale of that mode's factor. It obeys the
            model's constraints and `ridge`; those of `mode` hold among the new rows. Along
            a mode that Tucker did not decompose, it is the core of the new samples, with
            its modes in their order.

        Warns
        -----
        UserWarning
            If the model explains a sample far worse than those it was fitted to: if both
            the sample's residual and its relative error are over 4 times the model's,
            and 2.5 times those of its worst sample. An error below 1% never warns.
        """
        return self._transformed(X_new, mode, mask, extra).scores

    @abstractmethod
    def _transformed(
        self, X_new: Any, mode: int | str, mask: Any, extra: int
    ) -> new_samples.Transformed:
        """Do as `transform` does, warnings included."""

    def _checked_extra(self, extra: object) -> int:
        if checks.integer("extra", extra, 0):
            raise ValueError(f"extra is for CP models, not for {self._name}")
        return 0

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the model, in the format that the suffix names. The write is atomic.

        ``.npz`` keeps everything, and `npqn.load` brings it back. ``.mat``, ``.xlsx``
        and, for a path without a suffix, a folder of CSV files are exports.
        """
        from npqn._io.saving import writing  # which lies above the models

        writing.save(Path(path), self)

    def to_xarray(self) -> Any:
        """The model as an `xarray.Dataset`, on the data's dims and labels.

        It holds ``weights`` or ``core``, and ``factor_0``, ``factor_1`` and so on.
        """
        from npqn._io.saving import dataset  # which lies above the models

        return dataset.to_xarray(self)

    @property
    def _sample_mode(self) -> int:
        return sample_mode(self.dims)

    def _peaks(self) -> Array | None:
        """Return a component's largest value for a unit score, perhaps in each sample."""
        return None

    def _derived(self) -> dict[str, Variable]:
        """Return what exports tell besides the model itself."""
        if (peaks := self._peaks()) is None:
            return {}
        mode, unscaled = self._sample_mode, self.unscaled()
        scores = self.factors[mode] * (peaks != 0)
        facts = {"leverage": leverages(scores), "residual": self._of_samples("residuals")}
        known = {name: values for name, values in facts.items() if values is not None}
        heights = unscaled.factors[mode] * np.asarray(unscaled._peaks())
        table = np.column_stack(list(known.values()))
        return {
            "peak_scores": Variable(heights, (mode, "component")),
            "samples": Variable(table, (mode, "fact"), columns=tuple(known)),
        }

    def _of_samples(self, name: str) -> Array | None:
        """Return one of the kept arrays, if it is there and still fits."""
        found: Array = (self._kept or {}).get(name, ())
        return found if np.shape(found) == (self.shape[self._sample_mode],) else None

    @abstractmethod
    def _compared(self, X: Any, mask: Any) -> Comparison:
        """Return the model beside its data, sample by sample."""

    def _component(self, number: int) -> str:
        """Return a component's name in a legend."""
        return str(number)

    @abstractmethod
    def _size(self) -> str:
        """Return the rank or ranks, in words."""

    def __repr__(self) -> str:
        steps = [f"  preparation     {step}\n" for step in self.preparation]
        return (
            f"{type(self).__name__}: {self._size()}, shape {self.shape}\n"
            f"  relative error  {self.relative_error:.9g}\n"
            f"  status          {self.status}\n"
            f"  work            {self.n_iter} iterations, {self.n_eval} evaluations, "
            f"{self.seconds:.3g} s\n"
            f"{''.join(steps)}"
            f"  {self.message}"
        )
