"""The part of a result that CP and Tucker have in common."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from npqn import _checks
from npqn._arrays import Array
from npqn._fitting.intake import Intake, take
from npqn._io import conversions, writing
from npqn._io.labeled import Dims, Labels
from npqn._io.stored import Stored
from npqn._solver.report import History
from npqn._solver.status import Status
from npqn._tensor.data import Data
from npqn.kernels._runtime import engine

#: The members that are saved as they are, and their types.
SAVED_FACTS = {
    "relative_error": float,
    "message": str,
    "n_iter": int,
    "n_eval": int,
    "seconds": float,
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decomposition(ABC):
    """A fitted model, which unpacks and indexes as a pair."""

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

    def transform(self, X_new: Any, mode: int = 0, *, mask: Any = None) -> Array:
        """Fit the factor rows of new samples, with the rest of the model held fixed.

        Parameters
        ----------
        X_new : array_like
            Shaped as the data was, but for any length along `mode`. NaN is missing.
        mode : int
            The mode along which the samples lie.
        mask : array_like, optional
            As for the fit.

        Returns
        -------
        ndarray
            A row for each sample, on the scale of that mode's factor. For CP it obeys
            the model's `nonnegative` and `ridge`.
        """
        mode = _checks.mode("mode", mode, len(self.shape))
        with engine() as running:
            intake = take(X_new, running, mask)
            self._check_alike(intake, mode)
            rows = self._new_rows(intake.data, mode)
        intake.warn_of_slices([mode], rows.shape[1])
        return rows

    def _check_alike(self, intake: Intake, mode: int) -> None:
        shape, wanted = intake.data.tensor.shape, self.shape
        others = [n for n in range(len(wanted)) if n != mode]
        if len(shape) != len(wanted) or any(shape[n] != wanted[n] for n in others):
            sizes = ", ".join(map(str, [*wanted[:mode], "n", *wanted[mode + 1 :]]))
            raise ValueError(
                f"X_new must have shape ({sizes}) for mode={mode}, not {shape}"
            )
        intake.check_labels("X_new", self, others)

    @abstractmethod
    def _new_rows(self, data: Data, mode: int) -> Array: ...

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the model, in the format that the suffix names. The write is atomic.

        ``.npz`` keeps everything, and `npqn.load` brings it back. ``.mat``, ``.xlsx``
        and, for a path without a suffix, a folder of CSV files are exports.
        """
        writing.save(Path(path), self._stored())

    def to_tensorly(self) -> Any:
        """The model as TensorLy's ``CPTensor`` or ``TuckerTensor``."""
        return conversions.to_tensorly(self._stored())

    def to_pyttb(self) -> Any:
        """The model as pyttb's ``ktensor`` or ``ttensor``."""
        return conversions.to_pyttb(self._stored())

    def to_xarray(self) -> Any:
        """The model as an `xarray.Dataset`, on the data's dims and labels.

        It holds ``weights`` or ``core``, and ``factor_0``, ``factor_1`` and so on.
        """
        return conversions.to_xarray(self._stored())

    @abstractmethod
    def _stored(self) -> Stored: ...

    def _store(self, kind: str, modes: Iterable[int], **facts: object) -> Stored:
        for name in SAVED_FACTS:
            facts[name] = getattr(self, name)
        history = {f"history_{name}": part for name, part in vars(self.history).items()}
        return Stored(
            kind,
            self._pair()[0],
            dict(zip(modes, self.factors, strict=True)),
            self.dims,
            self.labels,
            facts | {"status": str(self.status)},
            {"start_errors": self.start_errors, **history},
        )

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
