# Matrices that stand for their spans. They lie one after another in a vector, each
# column-major, so that what BLAS sees here are their transposes.

cimport cython
from libc.math cimport fabs
from libc.string cimport memcpy

import numpy as np

from blas cimport cholesky, gemm, substitute
from vectors cimport source, target


@cython.final
cdef class Frames:
    cdef Py_ssize_t[::1] sizes, ranks
    cdef Py_ssize_t unknowns, squares
    cdef double[::1] square

    def __init__(self, shapes):
        sizes, ranks = np.array(shapes, dtype=np.intp).T.copy()
        self.sizes, self.ranks = sizes, ranks
        self.unknowns, self.squares = sizes @ ranks, ranks @ ranks
        self.square = np.empty(ranks.max() ** 2)

    def orthonormal(self, x, double largest_condition):
        """Bases and the triangles that made them; None if a matrix is ill-conditioned."""
        bases, triangles = np.empty(self.unknowns), np.zeros(self.squares)
        cdef const double *matrix = source(x, self.unknowns)
        cdef double *basis = target(bases, self.unknowns)
        cdef double *inverse = target(triangles, self.squares)
        cdef double *gram = &self.square[0]
        cdef double longest
        cdef int mode, size, rank, i
        for mode in range(len(self.sizes)):
            size, rank, longest = self.sizes[mode], self.ranks[mode], 0
            gemm(False, True, rank, rank, size, 1, matrix, size, matrix, size,
                 0, gram, rank)
            if not cholesky(rank, gram):
                return None
            for i in range(rank):
                inverse[i * rank + i], longest = 1, max(longest, gram[i * rank + i])
            substitute(rank, rank, gram, False, inverse)
            for i in range(rank * rank):
                if not fabs(inverse[i]) * longest < largest_condition:
                    return None
            gemm(False, False, rank, size, rank, 1, inverse, rank, matrix, size,
                 0, basis, size)
            matrix, basis = matrix + size * rank, basis + size * rank
            inverse += rank * rank
        return bases, triangles

    def gradients(self, bases, triangles, slopes):
        """Minus the part of the slopes outside the bases, and the same for the matrices."""
        tangents, gradients = np.empty(self.unknowns), np.empty(self.unknowns)
        cdef const double *basis = source(bases, self.unknowns)
        cdef const double *inverse = source(triangles, self.squares)
        cdef double *tangent = target(tangents, self.unknowns)
        cdef double *gradient = target(gradients, self.unknowns)
        cdef double *inside = &self.square[0]
        cdef int mode, size, rank
        memcpy(tangent, source(slopes, self.unknowns), self.unknowns * sizeof(double))
        for mode in range(len(self.sizes)):
            size, rank = self.sizes[mode], self.ranks[mode]
            gemm(False, True, rank, rank, size, 1, tangent, size, basis, size,
                 0, inside, rank)
            gemm(False, False, rank, size, rank, 1, inside, rank, basis, size,
                 -1, tangent, size)
            gemm(True, False, rank, size, rank, 1, inverse, rank, tangent, size,
                 0, gradient, size)
            basis, tangent = basis + size * rank, tangent + size * rank
            gradient, inverse = gradient + size * rank, inverse + rank * rank
        return tangents, gradients

    def divided(self, gradients, separations):
        """Each matrix times its `Separations`."""
        result = np.empty(self.unknowns)
        cdef const double *gradient = source(gradients, self.unknowns)
        cdef double *out = target(result, self.unknowns)
        cdef const double *scales
        cdef const double *vectors
        cdef double *parts
        cdef int mode, size, rank, width, r, i
        for mode in range(len(self.sizes)):
            plain, outside, extra = separations[mode]
            size, rank, width = self.sizes[mode], self.ranks[mode], len(outside)
            scales = source(plain, rank)
            for r in range(rank):
                for i in range(size):
                    out[r * size + i] = scales[r] * gradient[r * size + i]
            if width:
                room = np.empty(rank * width)
                vectors, scales = source(outside, width * size), source(extra, rank * width)
                parts = target(room, rank * width)
                gemm(False, True, rank, width, size, 1, gradient, size, vectors, size,
                     0, parts, width)
                for i in range(rank * width):
                    parts[i] *= scales[i]
                gemm(False, False, rank, size, width, 1, parts, width, vectors, size,
                     1, out, size)
            gradient, out = gradient + size * rank, out + size * rank
        return result
