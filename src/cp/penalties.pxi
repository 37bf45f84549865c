# The penalties of all modes, as each mode's update sees them.
#
# A penalty on one mode's column grows with the weight of its component, and so with the
# lengths of the other modes' columns. To those it is a ridge.

cimport cython
from libc.math cimport sqrt

import numpy as np


@cython.final
cdef class Penalties:
    """`gamma` is a mode's normal matrix, and `gram` is the Gram matrix of its factor."""

    cdef int order, rank
    # Each column's share of the penalty, as `Shape` has it; the last row is `damping`.
    cdef double[:, ::1] quadratics, linears

    def __init__(self, int order, int rank, damping):
        self.order, self.rank = order, rank
        quadratics, self.linears = np.zeros((2, order + 1, rank))
        quadratics[order] = damping
        self.quadratics = quadratics

    cdef void measure(self, int mode, Shape shape, const double *factor,
                      const double *gram) noexcept nogil:
        """Record the penalties of a factor's columns, scaled to unit norm."""
        cdef const double *column
        cdef double square
        cdef int r
        for r in range(self.rank):
            column, square = factor + r * shape.size, self.diagonal(gram, r) or 1
            self.quadratics[mode, r] = shape.quadratic(column) / square
            self.linears[mode, r] = shape.linear(column) / sqrt(square)

    cdef void form_ridges(self, int mode, const double *gamma, const double *gram,
                          double ridge, double *ridges) noexcept nogil:
        """Write `ridge` plus what the other modes' penalties come to in each column.

        A penalty on the weight itself is bounded by a parabola that touches it here.
        """
        cdef double weight, total
        cdef int other, r
        for r in range(self.rank):
            weight, total = self.weight(gamma, gram, r), 0
            for other in range(self.order + 1):
                if other != mode:
                    total += self.quadratics[other, r]
                    total += self.linears[other, r] / max(weight, 1e-100)
            ridges[r] = ridge + self.diagonal(gamma, r) * total

    cdef double total(self, const double *gamma, const double *gram) noexcept nogil:
        cdef double weight, total = 0
        cdef int mode, r
        for r in range(self.rank):
            weight = self.weight(gamma, gram, r)
            for mode in range(self.order + 1):
                total += weight * (
                    0.5 * weight * self.quadratics[mode, r] + self.linears[mode, r])
        return total

    cdef inline double weight(self, const double *gamma, const double *gram,
                              int r) noexcept nogil:
        return sqrt(self.diagonal(gamma, r)) * sqrt(self.diagonal(gram, r))

    cdef inline double diagonal(self, const double *matrix, Py_ssize_t r) noexcept nogil:
        return matrix[r * self.rank + r]
