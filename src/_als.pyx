"""The algebra of a CP model that involves its factors and MTTKRPs, but not the data.

All factor matrices lie in one vector, mode after mode, each in column-major order.
MTTKRPs and gradients are laid out in the same way. `gamma` is a mode's normal matrix:
the entrywise product of the other modes' Gram matrices.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, fabs, pow, sqrt
from libc.string cimport memcpy

import numpy as np

from blas cimport cholesky, cholesky_solve, dot, eigh, gemm
from isa cimport NPQN_MAX_ORDER


@cython.final
cdef class Algebra:
    """Evaluations and ALS sweeps at one shape and rank, for one caller at a time.

    A sweep is `begin`, then `update` for each mode once its MTTKRP stands in
    `mttkrps`, then `finish`. In between, `factors` holds the current point.
    """

    cdef readonly object factors, mttkrps
    cdef double[::1] point, products
    cdef double[:, :, ::1] grams
    cdef double[:, ::1] gamma, system, solution
    cdef double[::1] scales, values, work
    cdef int order, rank
    cdef int size[NPQN_MAX_ORDER]
    cdef Py_ssize_t offset[NPQN_MAX_ORDER]

    def __init__(self, shape, int rank):
        self.order, self.rank = len(shape), rank
        for mode, size in enumerate(shape):
            self.size[mode], self.offset[mode] = size, rank * sum(shape[:mode])
        self.factors, self.mttkrps = np.empty((2, rank * sum(shape)))
        self.point, self.products = self.factors, self.mttkrps
        self.grams = np.empty((self.order, rank, rank))
        self.gamma, self.system = np.empty((2, rank, rank))
        self.solution = np.empty((2, rank * max(shape)))
        self.scales, self.values = np.empty((2, rank))
        self.work = np.empty(3 * rank)

    def evaluate(self, const double[::1] factors, const double[::1] mttkrps):
        """Return the gradient and four numbers.

        They are <X, M>; ||M||^2; the sum of the magnitudes of the terms of ||M||^2;
        and the largest over the modes of ||gradient|| ||factor||.
        """
        gradient = np.empty(factors.shape[0])
        cdef double[::1] out = gradient
        cdef double inner, term, squared = 0, magnitude = 0, largest = 0
        cdef double *slope
        cdef int mode, r, s, size, rank = self.rank
        with nogil:
            memcpy(&out[0], &mttkrps[0], out.shape[0] * sizeof(double))
            for mode in range(self.order):
                self.form_gram(&factors[0], mode)
            for mode in range(self.order):
                size, slope = self.size[mode], &out[self.offset[mode]]
                self.form_gamma(mode)
                gemm(False, False, rank, size, rank, 1, &self.gamma[0, 0], rank,
                     &factors[self.offset[mode]], size, -1, slope, size)
                term = 0
                for r in range(rank):
                    term += self.grams[mode, r, r]
                term = sqrt(term) * sqrt(dot(rank * size, slope, slope))
                if not term <= largest:  # lets NaN through
                    largest = term
            mode = self.order - 1  # whose gamma is still in place
            size = self.size[mode]
            for r in range(rank):
                for s in range(rank):
                    term = self.gamma[r, s] * self.grams[mode, r, s]
                    squared += term
                    magnitude += fabs(term)
            inner = dot(rank * size, &factors[self.offset[mode]],
                        &mttkrps[self.offset[mode]])
        return gradient, inner, squared, magnitude, largest

    def begin(self, const double[::1] factors, const double[::1] mttkrps):
        cdef int mode
        with nogil:
            memcpy(&self.point[0], &factors[0], factors.shape[0] * sizeof(double))
            memcpy(&self.products[0], &mttkrps[0], factors.shape[0] * sizeof(double))
            for mode in range(self.order):
                self.form_gram(&factors[0], mode)

    def update(self, int mode):
        """Replace a mode's factor by the least-squares one."""
        with nogil:
            self.form_gamma(mode)
            self.solve(&self.products[self.offset[mode]], &self.point[self.offset[mode]],
                       self.size[mode])
            self.form_gram(&self.point[0], mode)

    def finish(self):
        """Return the new point, each component's columns scaled to equal norms."""
        cdef double mean, scale
        cdef double *column
        cdef int mode, r, i
        with nogil:
            for r in range(self.rank):
                mean = 1
                for mode in range(self.order):
                    mean *= pow(self.grams[mode, r, r], 0.5 / self.order)
                if mean == 0:  # its other columns may yet bring it back
                    continue
                for mode in range(self.order):
                    scale = mean / sqrt(self.grams[mode, r, r])
                    column = &self.point[self.offset[mode] + r * self.size[mode]]
                    for i in range(self.size[mode]):
                        column[i] *= scale
        return self.factors.copy()

    cdef void form_gram(self, const double *factors, int mode) noexcept nogil:
        cdef const double *factor = factors + self.offset[mode]
        cdef int size = self.size[mode]
        gemm(False, True, self.rank, self.rank, size, 1, factor, size, factor, size,
             0, &self.grams[mode, 0, 0], self.rank)

    cdef void form_gamma(self, int mode) noexcept nogil:
        cdef int other, r, s
        self.gamma[:, :] = 1
        for other in range(self.order):
            if other != mode:
                for r in range(self.rank):
                    for s in range(self.rank):
                        self.gamma[r, s] *= self.grams[other, r, s]

    cdef void solve(self, const double *mttkrp, double *factor, int size) noexcept nogil:
        """Solve the normal equations, scaled to a unit diagonal.

        The scaling keeps a small component from passing for a dependent one. A
        column that the model does not depend on keeps its values.
        """
        cdef double *solution = &self.solution[0, 0]
        cdef double scale
        cdef int r, i
        for r in range(self.rank):
            scale = 1 / sqrt(self.gamma[r, r]) if self.gamma[r, r] != 0 else 0
            self.scales[r] = scale
            for i in range(size):
                solution[r * size + i] = scale * mttkrp[r * size + i]
        if self.factorize():
            cholesky_solve(self.rank, size, &self.system[0, 0], solution)
        else:
            self.apply_pseudoinverse(size)
        for r in range(self.rank):
            scale = self.scales[r]
            if scale != 0:
                for i in range(size):
                    factor[r * size + i] = scale * solution[r * size + i]

    cdef void form_system(self) noexcept nogil:
        cdef int r, s
        for r in range(self.rank):
            for s in range(self.rank):
                self.system[r, s] = self.scales[r] * self.gamma[r, s] * self.scales[s]
            self.system[r, r] = 1

    cdef inline double negligible(self) noexcept nogil:
        """The size below which a pivot or eigenvalue of the system may be rounding."""
        return 8 * self.rank * DBL_EPSILON

    cdef bint factorize(self) noexcept nogil:
        cdef int r
        self.form_system()
        if not cholesky(self.rank, &self.system[0, 0]):
            return False
        for r in range(self.rank):
            if self.system[r, r] * self.system[r, r] < self.negligible():
                return False
        return True

    cdef void apply_pseudoinverse(self, int size) noexcept nogil:
        cdef double *solution = &self.solution[0, 0]
        cdef double *rotated = &self.solution[1, 0]
        cdef double *vectors = &self.system[0, 0]
        cdef double inverse
        cdef int r, i, rank = self.rank
        self.form_system()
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
