"""The base of all constraints."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Indices
from npqn.kernels._serial import ColumnShape, Shape


class Constraint(ABC):
    """The base for a constraint of your own. Give it one method, `project`.

    Attributes
    ----------
    keeps_scale : bool
        False, the default, says that an allowed column is still allowed once it is
        multiplied by a positive number. Set it to True if it is not, as for an upper
        bound. The result's factor is then left as `project` gave it, without unit norms.

    Examples
    --------
    >>> class Centred(npqn.constraints.Constraint):
    ...     def project(self, A):
    ...         return A - A.mean(axis=0)
    >>> X = npqn.datasets.collinear_tensor((10, 11, 12), 2, 0.5)
    >>> factor = npqn.cp(X, 2, constraints={1: Centred()}).factors[1]
    >>> bool(abs(factor.sum(axis=0)).max() < 1e-9)
    True
    """

    keeps_scale: bool = False

    @abstractmethod
    def project(self, A: Array) -> Array:
        """Return the allowed matrix that is nearest to `A`, in the Frobenius norm.

        `A` has a row for each slice of the mode, and a column for each component. It is a
        copy, which may be changed.
        """

    # The rest is what built-in constraints tell the fit, to make it faster or clearer.

    #: Whether it has a compiled update; and that update's class, unless it is a mere bound.
    _compiled: ClassVar[bool] = False
    _kernel: ClassVar[Callable[..., Shape] | None] = None
    #: Whether it can have no other constraint in its mode.
    _alone: ClassVar[bool] = False
    _nonnegative: ClassVar[bool] = False
    #: Whether an allowed column stays so if its sign is changed.
    _even: ClassVar[bool] = False
    #: Whether it means the same for any choice of a factor's rows.
    _rowwise: ClassVar[bool] = False
    #: Whether rows that are fitted apart from the others are still on their scale.
    _comparable: ClassVar[bool] = True
    #: Whether it also holds for other samples than the model's own.
    _transfers: ClassVar[bool] = True
    #: Whether it gives values to rows that have no data.
    _bridges: ClassVar[bool] = True
    #: Whether it is the bound at zero and one equation: each row sums to 1.
    _simplex: ClassVar[bool] = False
    #: The power of a component's weight in its `_penalty`.
    _degree: ClassVar[int] = 0

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "project" in vars(cls) and "_compiled" not in vars(cls):
            # Its parent's update would not be its own.
            cls._compiled, cls._simplex = False, vars(cls).get("_simplex", False)

    @property
    def _name(self) -> str:
        return type(self).__name__.lower()

    @property
    def _shrinks(self) -> bool:
        """Whether it can drive a whole component to zero."""
        return False

    @property
    def _stiffness(self) -> float:
        """How firmly its neighbours hold an entry, where 1 is as a slice of data would."""
        return 0

    @property
    def _known(self) -> Array | None:
        """The entries that it sets, with NaN for the others, if that is all it does."""
        return None

    def _given(self, known: Array | None) -> Callable[[Array], Array]:
        """Return its projection. One that can heed some known entries does so."""
        return self._checked_projection

    def _settings(self, share: float, level: float, size: int) -> dict[str, Any]:
        """Return its arguments of the kernel, where penalties count `share` times.

        `level` is the norm of the data over the root of the mode's length, `size`.
        """
        return {}

    def _penalty(self, units: Array, weights: Array, level: float) -> Array:
        """Return what it adds to the objective for each component."""
        return np.zeros(len(weights))

    def _for_mode(self, size: int, rank: int, labels: NDArray[Any] | None) -> "Constraint":
        """Return it as it holds for a factor of some shape and labels, or refuse that."""
        return self

    def _kept_scales(self, rank: int) -> NDArray[np.bool_]:
        """Return which columns may not be rescaled."""
        return np.full(rank, bool(self.keeps_scale))

    def _allows(self, factor: Array, order: Indices) -> bool:
        """Return whether an allowed factor may have its columns in another order."""
        if self._compiled:
            return True
        turned = factor[:, order]
        return np.allclose(
            self._checked_projection(turned), turned, 0, 1e-9 * abs(factor).max()
        )

    def _misfits(self, units: Array) -> tuple[Array, Array]:
        """Return how badly each unit column suits each place, and its best multiplier."""
        rank = units.shape[1]
        misfits, places = np.empty((2, rank, rank)), np.arange(rank)
        for shift in range(rank):
            columns = np.roll(places, shift)
            for side, turned in enumerate([units[:, columns], -units[:, columns]]):
                misses = self._checked_projection(turned) - turned
                misfits[side, columns, places] = np.sum(misses**2, axis=0)
        return misfits.min(axis=0), np.where(misfits[1] < misfits[0], -1.0, 1.0)

    def _with_lost(self, units: Array, weights: Array) -> Array:
        """Return a result's factor, whose columns must be feasible also without weight."""
        return units

    def _checked_projection(self, A: Array) -> Array:
        name, found = f"{type(self).__name__}.project", np.asarray(self.project(A.copy()))
        if found.shape != A.shape or found.dtype.kind not in "biuf":
            raise ValueError(
                f"{name} must return real numbers in the shape {A.shape} of its argument, "
                f"not {found.dtype} of shape {found.shape}"
            )
        if not np.isfinite(found).all():
            raise ValueError(f"{name} must return finite numbers, but gave NaN or infinity")
        return found.astype(np.float64)


class ColumnConstraint(Constraint):
    """One that the compiled update of columns knows, in any combination."""

    _compiled = True
    _kernel: ClassVar[Callable[..., Shape]] = ColumnShape

    def project(self, A: Array) -> Array:
        """Return the nearest allowed matrix. A penalty allows any."""
        A = np.array(A, np.float64, order="F")
        kernel = type(self)._kernel
        kernel(*A.shape, **self._settings(0, 0, len(A))).project(A.ravel("F"), A.ravel("F"))
        return A


def kernel_of(
    constraints: Sequence[Constraint], shape: tuple[int, ...], share: float, level: float
) -> Shape | None:
    """Return the one compiled update of those constraints of a mode that have any."""
    compiled = [each for each in constraints if each._compiled]
    settings: dict[str, Any] = {}
    for each in compiled:
        settings |= each._settings(share, level, shape[0])
    if any(each._nonnegative for each in constraints):
        settings["nonnegative"] = True
    if (known := known_values(constraints)) is not None:
        settings["known"] = np.ascontiguousarray(known.T)
    kernels = filter(None, (type(each)._kernel for each in compiled))
    return next((kernel(*shape, **settings) for kernel in kernels), None)


def known_values(constraints: Sequence[Constraint]) -> Array | None:
    """Return the known entries of one mode, with NaN for the others, if it has any."""
    return next((each._known for each in constraints if each._known is not None), None)


def kept_scales(constraints: Sequence[Constraint], rank: int) -> NDArray[np.bool_]:
    """Return which columns may not be rescaled, under the constraints of one mode."""
    kept = [each._kept_scales(rank) for each in constraints]
    return np.asarray(np.any([np.zeros(rank, bool), *kept], axis=0))
