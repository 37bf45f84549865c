"""A projection of the data that is carried from one step of an expansion to the next.

The new factor and the previous one lie in the last basis, so their part of the projection
is a rotation of the last. The gradient's part comes from the very read that finds the
gradient. This is the implicit update of LOBPCG.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from npqn._core.arrays import Array, factor_layout
from npqn._tensor.protocol import InMemory, Slabs
from npqn.kernels._tall import basis_of

# Scaling up a part of the gradient scales up its rounding, so one that is a smaller
# fraction than this is left out of the basis.
_LEAST_PART = 0.01
# The projection is formed anew once its rounding may have grown by this factor.
_MOST_GROWTH = 1000


class Carried:
    def __init__(self, slabs: Slabs, basis: Array, rank: int) -> None:
        self._slabs, self.mode = slabs, slabs.mode
        #: Orthonormal columns.
        self.basis = basis
        self._room = np.empty((3 * rank, slabs.size))
        self._form()

    def _form(self) -> None:
        width = self.basis.shape[1]
        self._stack = self._room[:width]
        self._stack[...] = 0
        self._slabs.project(self.basis, self._stack)
        # What turns the stack into the projection, and the covariance of its rounding.
        self._mixing = self._rounding = np.eye(width)

    def core(self, bases: Mapping[int, Array]) -> InMemory:
        """The data projected on these bases, of which this mode's is `basis`."""
        if self._rounding.diagonal().max() > _MOST_GROWTH**2:
            self._form()
        return self._slabs.folded(self._stack).project({**bases, self.mode: self._mixing})

    def move(self, factors: Sequence[Array], previous: Array, ridges: Array) -> Array:
        """Go on to the span of this mode's factor, its gradient and its `previous` factor.

        Both factors must lie in `basis`. It reads the data once, and returns every MTTKRP.
        """
        slabs, factor = self._slabs, factors[self.mode]
        rank = factor.shape[1]
        turn = basis_of(self.basis.T @ np.hstack([factor, previous]))
        kept, width = self.basis @ turn, turn.shape[1]
        slabs.mix(self._room, (self._mixing @ turn).T)
        stack = self._stack = self._room[: width + rank]

        grams = [a.T @ a for mode, a in enumerate(factors) if mode != self.mode]
        offset = factor @ np.prod(grams, axis=0) + ridges * factor
        gradient = slabs.project_on_gradient(factors, offset, stack[width:])
        self._widen(kept, turn.T @ self._rounding @ turn, gradient)

        # The first columns span the factor, and give the other modes' MTTKRPs.
        short = list(factors)
        short[self.mode] = kept[:, :rank].T @ factor
        tensor = slabs.folded(stack[:rank])
        layout = factor_layout(tensor.shape, rank)
        mttkrps = layout.unpack(tensor.contractor(rank).contract(layout.pack(short))[0])
        mttkrps[self.mode] = offset - gradient
        return factor_layout(map(len, factors), rank).pack(mttkrps)

    def _widen(self, kept: Array, rounding: Array, gradient: Array) -> None:
        """The stack holds the projections on `kept` and on the gradient."""
        lengths = np.linalg.norm(gradient, axis=0)
        lengths[lengths == 0] = 1
        units = gradient / lengths
        along = kept.T @ units
        outside = units - kept @ along
        outside -= kept @ (kept.T @ outside)  # once leaves too much of what cancelled
        directions, parts, axes = np.linalg.svd(outside, full_matrices=False)
        count, width = int(np.count_nonzero(parts > _LEAST_PART)), len(along)
        new = axes[:count].T / parts[:count]
        old = np.hstack([np.eye(width), -along @ new])
        self.basis = np.hstack([kept, directions[:, :count]])
        self._mixing = np.zeros((len(self._stack), width + count))
        self._mixing[:width], self._mixing[width:, width:] = old, new / lengths[:, None]
        self._rounding = old.T @ (rounding + np.eye(width)) @ old
        self._rounding[width:, width:] += new.T @ new
