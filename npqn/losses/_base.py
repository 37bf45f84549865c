"""The base of all losses, and the two families that have a sweep of their own."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Floats


class Loss(ABC):
    """The base for a loss of your own. Give it `value`, `derivative` and `curvature`.

    Each takes the observed entries x and the model's values m there, as vectors that must
    not be changed, and returns a number for each entry. Weights are applied afterwards.

    Attributes
    ----------
    nonnegative : bool
        Whether m must be positive. That makes every factor non-negative.

    Examples
    --------
    >>> class LogCosh(npqn.losses.Loss):
    ...     def value(self, x, m):
    ...         return np.logaddexp(m - x, x - m) - np.log(2)
    ...     def derivative(self, x, m):
    ...         return np.tanh(m - x)
    ...     def curvature(self, x, m):
    ...         return 1 / np.hypot(1, m - x)
    >>> X = npqn.datasets.add_noise(npqn.datasets.collinear_tensor((10, 11, 12), 2, 0.5), 1)
    >>> npqn.cp(X, 2, loss=LogCosh()).converged
    True
    """

    nonnegative: bool = False

    @abstractmethod
    def value(self, x: Array, m: Array) -> Array:
        """Return each entry's term of the objective."""

    @abstractmethod
    def derivative(self, x: Array, m: Array) -> Array:
        """Return the derivative of `value` with respect to m."""

    @abstractmethod
    def curvature(self, x: Array, m: Array) -> Array:
        """Return a positive stand-in for the second derivative, such as its expectation.

        It sets how fast the fit converges, and not where it ends.
        """

    # The rest is what built-in losses tell the fit, to make it faster or clearer.

    #: The compiled sweep that serves it: "squares", "counts" or "reweighting".
    _sweep: ClassVar[str | None] = None
    #: The data that it takes, in words.
    _domain: ClassVar[str] = "any numbers"
    #: Whether the model is the mean of the data, so that `_expected` changes nothing.
    _is_mean: ClassVar[bool] = True

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if vars(cls).keys() & {"value", "derivative"} and "_sweep" not in vars(cls):
            cls._sweep = None  # its parent's would not be its own

    @property
    def _name(self) -> str:
        return type(self).__name__.lower()

    @property
    def _least_squares(self) -> bool:
        return self._sweep == "squares"

    @property
    def _is_unset(self) -> bool:
        """Whether it has a parameter that is left to a first fit."""
        return False

    def _excess(self, x: Array, m: Array) -> Array:
        """Return each entry's `value`, raised to 0 where that of a perfect fit is less."""
        least = np.nan_to_num(
            self._checked("value", x, x, finite=False), posinf=0, neginf=0
        )
        return np.maximum(
            self._checked("value", x, m, finite=False) - np.minimum(least, 0), 0
        )

    def _refuses(self, x: Floats) -> NDArray[np.bool_]:
        """Mark the values that are outside its `_domain`."""
        return np.zeros(x.shape, bool)

    def _expected(self, m: Array) -> Array:
        """Return the data's mean under a model."""
        return m

    def _checked(self, method: str, x: Array, m: Array, finite: bool = True) -> Array:
        """Call one of the three methods, and refuse an answer that cannot be right."""
        x, m, name = x.view(), m.view(), f"{type(self).__name__}.{method}"
        x.flags.writeable = m.flags.writeable = False
        with np.errstate(all="ignore"):
            found: Array = np.asarray(getattr(self, method)(x, m))
        if found.ndim == 0 and method == "curvature":
            found = np.broadcast_to(found, x.shape)
        if found.shape != x.shape or found.dtype.kind not in "biuf":
            raise ValueError(
                f"{name} must return a real number for each entry, in the shape {x.shape}, "
                f"not {found.dtype} of shape {found.shape}"
            )
        least = 0 if method == "curvature" else -np.finfo(np.float64).max
        if finite and found.size and not least <= found.min() <= found.max() < np.inf:
            at = np.unravel_index(np.argmin((found >= least) & (found < np.inf)), x.shape)
            wanted = "positive" if method == "curvature" else "finite"
            hint = ""
            if m[at] <= 0 and not self.nonnegative:
                hint = "; if it needs a positive model, set its nonnegative = True"
            raise ValueError(
                f"{name} must be {wanted}, but is {found[at]:g} for x={x[at]:g} and "
                f"m={m[at]:g}{hint}".replace(" nan ", " NaN ")
            )
        return found


class Counting(Loss):
    """A term is -x log m, plus a concave function of m alone, below its tangent.

    Its sweep is a Newton step for each row, on that bound.
    """

    nonnegative = True
    #: Whether that function is m - x + x log x, and so needs no pass over the zeros.
    _linear: ClassVar[bool] = False

    def _linearize(self, m: Array, given: Array | None, slopes: Floats) -> float:
        """Otherwise: its sum with the `given` weights, whose derivatives go to `slopes`."""
        raise NotImplementedError


class Robust(Loss):
    """A function of the residual, below a parabola. Its sweep is reweighted ALS."""

    @abstractmethod
    def _reweight(
        self, x: Floats, m: Array, given: Array | None, weights: Floats, weighted: Floats
    ) -> tuple[float, float]:
        """Write the parabolas' weights, times any that are `given`; and those times x.

        Returns the loss, and the weighted squared norm of its derivative.
        """

    @property
    @abstractmethod
    def _width(self) -> float | None:
        """The residual at which it stops being a square; None if left to the data."""

    @property
    def _is_unset(self) -> bool:
        return self._width is None

    @abstractmethod
    def _with_width(self, width: float) -> Self: ...

    @abstractmethod
    def _width_for(self, deviation: float) -> float:
        """Return the width for normal noise of this standard deviation."""
