# The least-squares update of an unconstrained factor, whose rows share one normal matrix.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, sqrt

import numpy as np

from blas cimport cholesky, eigh, gemm, substitute


@cython.final
cdef class LinearSolver:
    """By Cholesky's method, or by the pseudoinverse if the matrix is singular."""

    cdef int rank
    cdef double[:, ::1] system, solution
    cdef double[::1] scales, values, work

    def __init__(self, int rank, Py_ssize_t most_rows):
        self.rank = rank
        self.system, self.solution = np.empty((rank, rank)), np.empty((2, rank * most_rows))
        self.scales, self.values = np.empty((2, rank))
        self.work = np.empty(3 * rank)

    cdef void solve(self, const double *gamma, const double *mttkrp, double *factor,
                    int size) noexcept nogil:
        """Solve the normal equations, scaled to a unit diagonal.

        The scaling keeps a small component from passing for a dependent one. A
        column that the model does not depend on keeps its values.
        """
        cdef double *solution = &self.solution[0, 0]
        cdef double diagonal, scale
        cdef int r, i
        for r in range(self.rank):
            diagonal = gamma[r * self.rank + r]
            scale = 1 / sqrt(diagonal) if diagonal != 0 else 0
            self.scales[r] = scale
            for i in range(size):
                solution[r * size + i] = scale * mttkrp[r * size + i]
        if self.factorize(gamma):
            substitute(self.rank, size, &self.system[0, 0], False, solution)
            substitute(self.rank, size, &self.system[0, 0], True, solution)
        else:
            self.apply_pseudoinverse(gamma, size)
        for r in range(self.rank):
            scale = self.scales[r]
            if scale != 0:
                for i in range(size):
                    factor[r * size + i] = scale * solution[r * size + i]

    cdef void form_system(self, const double *gamma) noexcept nogil:
        cdef int r, s
        for r in range(self.rank):
            for s in range(self.rank):
                self.system[r, s] = (
                    self.scales[r] * gamma[r * self.rank + s] * self.scales[s])
            self.system[r, r] = 1

    cdef inline double negligible(self) noexcept nogil:
        """The size below which a pivot or eigenvalue of the system may be rounding."""
        return 8 * self.rank * DBL_EPSILON

    cdef bint factorize(self, const double *gamma) noexcept nogil:
        cdef int r
        self.form_system(gamma)
        if not cholesky(self.rank, &self.system[0, 0]):
            return False
        for r in range(self.rank):
            if self.system[r, r] * self.system[r, r] < self.negligible():
                return False
        return True

    cdef void apply_pseudoinverse(self, const double *gamma, int size) noexcept nogil:
        cdef double *solution = &self.solution[0, 0]
        cdef double *rotated = &self.solution[1, 0]
        cdef double *vectors = &self.system[0, 0]
        cdef double inverse
        cdef int r, i, rank = self.rank
        self.form_system(gamma)
        if not eigh(rank, vectors, &self.values[0], &self.work[0]):
            self.values[:] = NAN
        gemm(False, False, rank, size, rank, 1, vectors, rank, solution, size,
             0, rotated, size)
        for r in range(rank):
            inverse = 0 if self.values[r] < self.negligible() else 1 / self.values[r]
            for i in range(size):
                rotated[r * size + i] *= inverse
        gemm(True, False, rank, size, rank, 1, vectors, rank, rotated, size,
             0, solution, size)
