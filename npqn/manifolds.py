"""Spaces to minimize over, for `npqn.minimize`.

A point of `Grassmann(n, p)` is a subspace, given by any orthonormal n by p basis. A
tangent there is an n by p matrix orthogonal to that basis, and belongs to that basis:
rotate one, and the other must be rotated alike. A `Product` takes lists.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from npqn._core import checks
from npqn._core.arrays import Array
from npqn.kernels._tall import combine, inner, orthonormalize

__all__ = ["Euclidean", "Grassmann", "Product"]

_ORTHONORMAL = 1e-6  # how far a given basis may be from it, as one in float32 is


class _Geodesic(Protocol):
    direction: Array

    def at(self, time: float) -> Array: ...

    def transport(self, time: float, tangent: Array) -> Array: ...

    def velocity(self, time: float) -> Array: ...


class _Manifold(ABC):
    """A manifold of single arrays. The private methods trust their arguments."""

    def exp(self, x: ArrayLike, v: ArrayLike) -> Array:
        """The end of the geodesic that leaves `x` with velocity `v`, after unit time."""
        x = self._point("x", x)
        return self._geodesic(x, checks.finite_array("v", v, x.shape)).at(1)

    def log(self, x: ArrayLike, y: ArrayLike) -> Array:
        """The velocity at `x` of a shortest geodesic that reaches `y` in unit time."""
        x = self._point("x", x)
        return self._log(x, self._point("y", checks.finite_array("y", y, x.shape)))

    def project(self, x: ArrayLike, v: ArrayLike) -> Array:
        """The tangent at `x` that is nearest to the array `v`."""
        x = self._point("x", x)
        return self._project(x, checks.finite_array("v", v, x.shape)).copy()

    def transport(self, x: ArrayLike, v: ArrayLike, w: ArrayLike) -> Array:
        """Carry the tangent `w` from `x` to ``exp(x, v)``."""
        x = self._point("x", x)
        geodesic = self._geodesic(x, checks.finite_array("v", v, x.shape))
        return geodesic.transport(1, self.project(x, w))

    def _point(self, name: str, x: ArrayLike) -> Array:
        return checks.finite_array(name, x)

    def _nearest(self, array: Array) -> Array:
        return array

    @abstractmethod
    def _geodesic(self, x: Array, v: Array) -> _Geodesic: ...

    @abstractmethod
    def _log(self, x: Array, y: Array) -> Array: ...

    @abstractmethod
    def _project(self, x: Array, v: Array) -> Array: ...


class Euclidean(_Manifold):
    """Flat space: arrays of any shape, without a constraint."""

    def __repr__(self) -> str:
        return "Euclidean()"

    def _geodesic(self, x: Array, v: Array) -> _Geodesic:
        return _Ray(x, v)

    def _log(self, x: Array, y: Array) -> Array:
        return y - x

    def _project(self, x: Array, v: Array) -> Array:
        return v


class _Ray:
    def __init__(self, origin: Array, direction: Array) -> None:
        self._origin, self.direction = origin, direction

    def at(self, time: float) -> Array:
        return self._origin + time * self.direction

    def transport(self, time: float, tangent: Array) -> Array:
        return tangent

    def velocity(self, time: float) -> Array:
        return self.direction


class Grassmann(_Manifold):
    """The `p`-dimensional subspaces of `n`-dimensional space.

    Parameters
    ----------
    n, p : int
    transport : {"parallel", "projection"}
        Parallel transport keeps inner products. Projection onto the new tangent space
        is its usual approximation.

    Examples
    --------
    >>> lines = npqn.manifolds.Grassmann(2, 1)
    >>> lines.exp([[1.0], [0.0]], [[0.0], [np.pi / 6]]).ravel().round(3)
    array([0.866, 0.5  ])
    """

    def __init__(self, n: int, p: int, *, transport: str = "parallel") -> None:
        self.p = checks.integer("p", p)
        self.n = checks.integer("n", n, self.p)
        self._transport = checks.choice("transport", transport, ("parallel", "projection"))

    def __repr__(self) -> str:
        return f"Grassmann({self.n}, {self.p}, transport={self._transport!r})"

    def _point(self, name: str, x: ArrayLike) -> Array:
        basis = checks.finite_array(name, x, (self.n, self.p))
        if not np.abs(inner(basis, basis) - np.eye(self.p)).max() <= _ORTHONORMAL:
            raise ValueError(
                f"{name} must have orthonormal columns, such as numpy.linalg.qr gives"
            )
        return orthonormalize(basis)

    def _nearest(self, array: Array) -> Array:
        return orthonormalize(array)

    def _geodesic(self, x: Array, v: Array) -> _Geodesic:
        kind = _Rotation if self._transport == "parallel" else _ProjectingRotation
        return kind(x, self._project(x, v))

    def _log(self, x: Array, y: Array) -> Array:
        # With x'y = Q cos(T) R', the paper's U arctan(S) V' is (y R - x Q cos(T)) times
        # (T / sin(T)) Q'. This form inverts nothing, so it holds at right angles too.
        left, cosines, right = np.linalg.svd(inner(x, y))
        stretch = 1 / np.sinc(np.arccos(np.minimum(cosines, 1)) / np.pi)
        back = stretch[:, None] * left.T
        return combine(y, right.T @ back) - combine(x, (left * cosines) @ back)

    def _project(self, x: Array, v: Array) -> Array:
        return v - combine(x, inner(x, v))


class _Rotation:
    """A geodesic of a Grassmannian.

    The usual formulas take the SVD U S V' of the direction. Each is a smooth function
    of S^2 once U is written as direction V / S, so the small Gram matrix serves.
    """

    def __init__(self, origin: Array, direction: Array) -> None:
        self._origin, self.direction = origin, direction
        squares, self._axes = np.linalg.eigh(inner(direction, direction))
        self._rates = np.sqrt(np.maximum(squares, 0))
        self._turn: tuple[float, Array] | None = None

    def _mix(self, of_origin: Array, of_direction: Array) -> Array:
        axes = self._axes
        mixed = combine(self._origin, (axes * of_origin) @ axes.T)
        mixed += combine(self.direction, (axes * of_direction) @ axes.T)
        return mixed

    def _sine_over_rate(self, time: float) -> Array:
        sinc: Array = np.sinc(time * self._rates / np.pi)
        return time * sinc

    def at(self, time: float) -> Array:
        # Drift is mended by a polar step. A QR could flip the signs that tangents rely on.
        return orthonormalize(
            self._mix(np.cos(time * self._rates), self._sine_over_rate(time))
        )

    def velocity(self, time: float) -> Array:
        angles = time * self._rates
        return self._mix(-self._rates * np.sin(angles), np.cos(angles))

    def transport(self, time: float, tangent: Array) -> Array:
        if self._turn is None or self._turn[0] != time:
            bend = -2 * self._sine_over_rate(time / 2) ** 2
            self._turn = time, self._mix(-self._sine_over_rate(time), bend)
        return tangent + combine(self._turn[1], inner(self.direction, tangent))


class _ProjectingRotation(_Rotation):
    def transport(self, time: float, tangent: Array) -> Array:
        if self._turn is None or self._turn[0] != time:
            self._turn = time, self.at(time)
        end = self._turn[1]
        return tangent - combine(end, inner(end, tangent))


class Product:
    """Several manifolds side by side. Points and tangents are lists, an entry for each.

    Parameters
    ----------
    manifolds : sequence of Euclidean or Grassmann
    """

    def __init__(self, manifolds: Sequence[Euclidean | Grassmann]) -> None:
        self.manifolds = tuple(checks.sequence("manifolds", manifolds, "manifolds"))
        if not (self.manifolds and all(isinstance(m, _Manifold) for m in self.manifolds)):
            raise TypeError(
                "manifolds must be one or more Euclidean or Grassmann objects, "
                f"not {checks.describe(manifolds)}"
            )

    def __repr__(self) -> str:
        return f"Product({list(self.manifolds)})"

    def exp(self, x: Sequence[ArrayLike], v: Sequence[ArrayLike]) -> list[Array]:
        """The end of the geodesic that leaves `x` with velocity `v`, after unit time."""
        return [manifold.exp(*parts) for manifold, *parts in self._each(x=x, v=v)]

    def log(self, x: Sequence[ArrayLike], y: Sequence[ArrayLike]) -> list[Array]:
        """The velocity at `x` of a shortest geodesic that reaches `y` in unit time."""
        return [manifold.log(*parts) for manifold, *parts in self._each(x=x, y=y)]

    def project(self, x: Sequence[ArrayLike], v: Sequence[ArrayLike]) -> list[Array]:
        """The tangent at `x` that is nearest to the arrays `v`."""
        return [manifold.project(*parts) for manifold, *parts in self._each(x=x, v=v)]

    def transport(
        self, x: Sequence[ArrayLike], v: Sequence[ArrayLike], w: Sequence[ArrayLike]
    ) -> list[Array]:
        """Carry the tangent `w` from `x` to ``exp(x, v)``."""
        return [
            manifold.transport(*parts) for manifold, *parts in self._each(x=x, v=v, w=w)
        ]

    def _each(self, **arguments: object) -> list[tuple[Any, ...]]:
        lists = [
            checks.sequence(name, value, "arrays") for name, value in arguments.items()
        ]
        for name, parts in zip(arguments, lists, strict=True):
            if len(parts) != len(self.manifolds):
                raise ValueError(
                    f"{name} must hold {len(self.manifolds)} arrays, one for each "
                    f"manifold, not {len(parts)}"
                )
        return list(zip(self.manifolds, *lists, strict=True))
