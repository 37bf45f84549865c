"""What a loss is, and the two families that have a sweep of their own."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from npqn._core.arrays import Array, Floats


@dataclass(frozen=True)
class Loss(ABC):
    #: The power of the data's unit that it has.
    _degree: ClassVar[int] = 2
    #: The data that it takes, in words.
    _domain: ClassVar[str] = "any numbers"

    @property
    def _name(self) -> str:
        return type(self).__name__.lower()

    @abstractmethod
    def _terms(self, x: Array, m: Array) -> Array: ...

    def _refuses(self, x: Floats) -> NDArray[np.bool_]:
        return np.zeros(x.shape, bool)

    def _expected(self, m: Array) -> Array:
        """The data's mean under a model."""
        return m


class Counting(Loss):
    """A term is -x log m, plus a concave function of m alone, below its tangent.

    The model is not negative. The sweep is a Newton step for each row, on that bound.
    """

    _degree = 1
    #: Whether that function is m - x + x log x, and so needs no pass over the zeros.
    _linear: ClassVar[bool] = False

    def _linearize(self, m: Array, given: Array | None, slopes: Floats) -> float:
        """Otherwise: its sum with the `given` weights, whose derivatives go to `slopes`."""
        raise NotImplementedError


class Robust(Loss):
    """A function of the residual, below a parabola. The sweep is reweighted ALS."""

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

    @abstractmethod
    def _with_width(self, width: float) -> Self: ...

    @abstractmethod
    def _width_for(self, deviation: float) -> float:
        """For normal noise of this standard deviation."""
