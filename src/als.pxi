# The algebra of a CP model that involves its factors and MTTKRPs, but not the data.
#
# All factor matrices lie in one vector, mode after mode, each in column-major order.
# MTTKRPs and gradients are laid out in the same way. `gamma` is a mode's normal matrix:
# the entrywise product of the other modes' Gram matrices.

from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, fabs, pow, sqrt
from libc.string cimport memcpy

import numpy as np

from blas cimport axpy, cholesky, cholesky_solve, dot, eigh, gemm
from isa cimport NPQN_MAX_ORDER, Isa, Rows, aligned, find_isa

cdef enum:
    FREE = 0
    NONNEGATIVE = 1
    FIXED = 2  # each column is a non-negative multiple of a given direction


cdef struct Norm:
    double squared
    double magnitude  # of the terms that were summed


cdef class Algebra:
    """Evaluations and ALS sweeps at one shape and rank, for one caller at a time.

    A sweep is `begin`, then `update` for each mode once its MTTKRP stands in
    `mttkrps`, then `finish`. In between, `factors` holds the current point.
    """

    cdef readonly object factors, mttkrps
    cdef double[::1] point, products
    cdef const double[::1] directions
    cdef double[:, :, ::1] grams
    cdef double[:, ::1] gamma, system, solution
    cdef double[::1] scales, values, work, triangle, noise, scratch
    cdef const Isa *isa
    cdef double ridge
    cdef bint uniform  # whether all rows of a factor share their normal matrix
    cdef int order, rank
    cdef int size[NPQN_MAX_ORDER]
    cdef int kind[NPQN_MAX_ORDER]
    cdef Py_ssize_t offset[NPQN_MAX_ORDER]

    def __init__(self, shape, int rank, double ridge, nonnegative, fixed, directions,
                 str isa):
        """`directions` holds those of the fixed modes, as unit columns, and for the
        non-negative modes the small columns that replace any that vanish."""
        self.order, self.rank, self.ridge = len(shape), rank, ridge
        self.directions, self.uniform, self.isa = directions, True, find_isa(isa)
        for mode, size in enumerate(shape):
            self.size[mode], self.offset[mode] = size, rank * sum(shape[:mode])
            self.kind[mode] = (
                FIXED if mode in fixed else NONNEGATIVE if mode in nonnegative else FREE)
        self.factors, self.mttkrps = np.empty((2, rank * sum(shape)))
        self.point, self.products = self.factors, self.mttkrps
        self.grams = np.empty((self.order, rank, rank))
        self.gamma, self.system = np.empty((2, rank, rank))
        self.solution = np.empty((2, rank * max(shape)))
        self.scales, self.values, self.noise = np.zeros((3, rank))
        self.work = np.empty(3 * rank)
        self.triangle = np.empty(<Py_ssize_t>rank * (rank + 1) // 2)
        self.scratch = np.zeros(8 * <Py_ssize_t>rank * (rank + 6) + 8)

    def evaluate(self, const double[::1] factors, const double[::1] mttkrps):
        """Return the projected gradient and seven numbers.

        They are <X, M>; ||M||^2; the sum of the magnitudes of the terms of ||M||^2;
        ||M||^2 without any weights; the ridge term; the largest over the modes of
        ||gradient|| ||factor||; and the least congruence of two components.
        """
        gradient = np.empty(factors.shape[0])
        cdef double[::1] out = gradient
        cdef double inner, term, penalty = 0, largest = 0
        cdef double *slope
        cdef const double *factor
        cdef int mode, r, length
        cdef Norm model, whole
        with nogil:
            memcpy(&out[0], &mttkrps[0], out.shape[0] * sizeof(double))
            for mode in range(self.order):
                self.form_gram(&factors[0], mode)
            for mode in range(self.order):
                slope, factor = &out[self.offset[mode]], &factors[self.offset[mode]]
                length = self.rank * self.size[mode]
                self.form_gamma(mode)
                self.differentiate(mode, factor, slope)
                term = 0
                for r in range(self.rank):
                    term += self.grams[mode, r, r]
                if self.ridge:
                    axpy(length, self.ridge, factor, slope)
                    penalty += 0.5 * self.ridge * term
                self.project(mode, factor, slope)
                term = sqrt(term) * sqrt(dot(length, slope, slope))
                if not term <= largest:  # lets NaN through
                    largest = term
            mode = self.order - 1  # whose gamma is still in place
            factor, length = &factors[self.offset[mode]], self.rank * self.size[mode]
            model, whole = self.model_norm(mode), Algebra.model_norm(self, mode)
            inner = dot(length, factor, &mttkrps[self.offset[mode]])
        return (gradient, inner, model.squared, model.magnitude, whole.squared, penalty,
                largest, self.least_congruence(mode))

    def dwarfed_slope(self, const double[::1] factors, const double[::1] gradient,
                      double least):
        """The largest ||gradient|| ||column|| over its component's weight, or `least`."""
        cdef double length, weight, slope, largest = 0
        cdef const double *column
        cdef int mode, r, size
        with nogil:
            for r in range(self.rank):
                weight, slope = 1, 0
                for mode in range(self.order):
                    size = self.size[mode]
                    column = &factors[self.offset[mode] + r * size]
                    length = sqrt(dot(size, column, column))
                    column = &gradient[self.offset[mode] + r * size]
                    slope = max(slope, length * sqrt(dot(size, column, column)))
                    weight *= length
                largest = max(largest, slope / max(weight, least))
        return largest

    def misfit_gradient(self, const double[::1] factors, mttkrps):
        """The gradient of half the squared residual, without ridge or projection."""
        gradient = mttkrps.copy()
        cdef double[::1] out = gradient
        cdef int mode
        with nogil:
            for mode in range(self.order):
                self.form_gram(&factors[0], mode)
            for mode in range(self.order):
                self.form_gamma(mode)
                self.differentiate(
                    mode, &factors[self.offset[mode]], &out[self.offset[mode]])
        return gradient

    def begin(self, const double[::1] factors, const double[::1] mttkrps):
        cdef int mode
        with nogil:
            memcpy(&self.point[0], &factors[0], factors.shape[0] * sizeof(double))
            memcpy(&self.products[0], &mttkrps[0], factors.shape[0] * sizeof(double))
            for mode in range(self.order):
                self.refresh(mode)

    def update(self, int mode):
        """Replace a mode's factor by the best one, given the others."""
        cdef const double *mttkrp = &self.products[self.offset[mode]]
        cdef double *factor = &self.point[self.offset[mode]]
        cdef int r
        with nogil:
            self.form_gamma(mode)
            if self.kind[mode] == FIXED:
                self.solve_scales(mode, mttkrp, factor)
            elif self.kind[mode] == NONNEGATIVE or not self.uniform:
                self.isa.solve_rows(
                    self.rows(mode), mttkrp, factor, aligned(&self.scratch[0]))
            else:
                for r in range(self.rank):
                    self.gamma[r, r] += self.ridge
                self.solve(mttkrp, factor, self.size[mode])
            if self.kind[mode] == NONNEGATIVE:
                self.revive(mode, factor)
            self.refresh(mode)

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
                if mean == 0 and not self.ridge:  # its other columns may bring it back
                    continue
                for mode in range(self.order):
                    scale = mean / sqrt(self.grams[mode, r, r]) if mean else 0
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

    cdef void refresh(self, int mode) noexcept nogil:
        """Bring up to date whatever a sweep derives from a mode's factor."""
        self.form_gram(&self.point[0], mode)

    cdef void differentiate(self, int mode, const double *factor,
                            double *slope) noexcept nogil:
        """Turn the MTTKRP in `slope` into the gradient of half the squared residual."""
        cdef int size = self.size[mode], rank = self.rank
        gemm(False, False, rank, size, rank, 1, &self.gamma[0, 0], rank, factor, size,
             -1, slope, size)

    cdef Norm model_norm(self, int mode) noexcept nogil:
        cdef Norm model
        cdef double term
        cdef int r, s
        model.squared = model.magnitude = 0
        for r in range(self.rank):
            for s in range(self.rank):
                term = self.gamma[r, s] * self.grams[mode, r, s]
                model.squared += term
                model.magnitude += fabs(term)
        return model

    cdef double least_congruence(self, int mode) noexcept nogil:
        cdef double least = 1, term
        cdef int r, s
        for r in range(self.rank):
            self.scales[r] = sqrt(self.gamma[r, r] * self.grams[mode, r, r])
            for s in range(r):
                term = self.gamma[r, s] * self.grams[mode, r, s]
                if term < least * self.scales[r] * self.scales[s]:
                    least = term / (self.scales[r] * self.scales[s])
        return least

    cdef void project(self, int mode, const double *factor, double *slope) noexcept nogil:
        """Remove what the constraints forbid from a gradient."""
        cdef const double *direction
        cdef double along
        cdef int r, i, size = self.size[mode]
        if self.kind[mode] == NONNEGATIVE:
            for i in range(self.rank * size):
                slope[i] = 0 if factor[i] <= 0 < slope[i] else slope[i]
        elif self.kind[mode] == FIXED:
            for r in range(self.rank):
                direction = &self.directions[self.offset[mode] + r * size]
                along = dot(size, direction, slope + r * size)
                if self.grams[mode, r, r] == 0 < along:
                    along = 0
                for i in range(size):
                    slope[r * size + i] = along * direction[i]

    cdef void revive(self, int mode, double *factor) noexcept nogil:
        """Restart any column that has vanished, or its component would stay dead."""
        cdef int r, size = self.size[mode]
        for r in range(self.rank):
            if dot(size, factor + r * size, factor + r * size) == 0:
                memcpy(factor + r * size, &self.directions[self.offset[mode] + r * size],
                       size * sizeof(double))

    cdef Rows rows(self, int mode) noexcept nogil:
        """The normal matrices of a mode's rows."""
        cdef Rows rows
        cdef int r
        for r in range(self.rank):
            memcpy(&self.triangle[<Py_ssize_t>r * (r + 1) // 2], &self.gamma[r, 0],
                   (r + 1) * sizeof(double))
        rows.rank, rows.count, rows.ridge = self.rank, self.size[mode], self.ridge
        rows.matrices, rows.noise = &self.triangle[0], &self.noise[0]
        rows.shared, rows.nonnegative = True, self.kind[mode] != FREE
        return rows

    cdef void solve_scales(self, int mode, const double *mttkrp,
                           double *factor) noexcept nogil:
        """The best multiples of a fixed mode's directions, as one row."""
        cdef const double *directions = &self.directions[self.offset[mode]]
        cdef Rows rows = self.rows(mode)
        cdef Py_ssize_t r, s, i, pair = 0, size = self.size[mode]
        cdef double total
        for r in range(self.rank):
            for s in range(r + 1):
                total = 0
                for i in range(size):
                    total += (rows.matrices[pair if rows.shared else pair * size + i]
                              * directions[r * size + i] * directions[s * size + i])
                self.triangle[pair] = total
                pair += 1
            self.scales[r] = dot(size, directions + r * size, mttkrp + r * size)
            self.values[r] = sqrt(self.grams[mode, r, r])
        rows.count, rows.matrices, rows.shared = 1, &self.triangle[0], True
        self.isa.solve_rows(
            rows, &self.scales[0], &self.values[0], aligned(&self.scratch[0]))
        for r in range(self.rank):
            for i in range(size):
                factor[r * size + i] = self.values[r] * directions[r * size + i]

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
