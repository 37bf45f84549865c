"""Where a problem's points live, and how to move between them.

Points and tangents are vectors, whatever they stand for. These two classes are flat
space; a curved or bounded one overrides what differs.
"""

from npqn._core.arrays import Array


class Curve:
    """The path that leaves `origin` along the tangent `direction`."""

    def __init__(self, origin: Array, direction: Array) -> None:
        self.origin = origin
        self.direction = direction

    def at(self, step: float) -> Array:
        return self.origin + (self.direction if step == 1 else step * self.direction)

    def velocity(self, step: float) -> Array:
        return self.direction

    def displacement(self, step: float) -> Array:
        """The move from the origin to `at(step)`, as a tangent there."""
        velocity = self.velocity(step)
        return velocity if step == 1 else step * velocity

    def transport(self, step: float, tangent: Array) -> Array:
        """Carry a tangent at the origin to `at(step)`."""
        return tangent


class Space:
    #: Whether curves are cut off at bounds.
    bounded = False

    def curve(self, origin: Array, direction: Array) -> Curve:
        return Curve(origin, direction)

    def away(self, origin: Array, other: Array) -> Array:
        """`origin` minus `other`; in general, minus the logarithm of `other`."""
        return origin - other

    def project(self, origin: Array, vector: Array) -> Array:
        """The nearest tangent at `origin`."""
        return vector

    def nearest(self, vector: Array) -> Array:
        """The nearest point of the space."""
        return vector
