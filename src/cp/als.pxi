# The algebra of a CP model that involves its factors and MTTKRPs, but not the data.
#
# All factor matrices lie in one vector, mode after mode, each in column-major order.
# MTTKRPs and gradients are laid out in the same way. `gamma` is a mode's normal matrix:
# the entrywise product of the other modes' Gram matrices.

cimport cython
from libc.math cimport INFINITY, fabs, pow, sqrt
from libc.string cimport memcpy, memset

import numpy as np

from blas cimport axpy, dot, gemm
from isa cimport NPQN_MAX_ORDER, Block, Isa, Rows, aligned, find_isa, team_size, thin
from vectors cimport source, target

cdef enum:
    FREE = 0
    NONNEGATIVE = 1
    FIXED = 2  # each column is a non-negative multiple of a given direction
    SHAPED = 3


cdef struct Norm:
    double squared
    double magnitude  # of the terms that were summed


@cython.final
cdef class Contracted:
    """All that one pass over the data gives at a point."""

    cdef readonly object mttkrps, partials
    cdef readonly object gradient  # without what the constraints forbid
    cdef readonly double inner  # of the data and the model
    cdef readonly double squared_model
    cdef readonly double magnitude  # of the terms that were summed to give that
    cdef readonly double squared_whole  # of the model, without weights or gaps
    cdef readonly double penalty
    cdef readonly double slope  # the largest over the modes of |gradient| |factor|
    cdef readonly double congruence  # the least of any two components


cdef inline Block rows_of(const double *data, int rows, int columns) noexcept nogil:
    return Block(<const char *>data, False, rows, columns, columns)


cdef inline bint vanishes(int size, const double *column) noexcept nogil:
    cdef int i
    for i in range(size):
        if column[i] * column[i] != 0:
            return False
    return True


cdef class Algebra:
    """Evaluations and ALS sweeps at one shape and rank, for one caller at a time.

    A sweep is `update`, then `finish`. It works in `factors` and `mttkrps`.
    """

    cdef readonly object factors, mttkrps
    cdef double[::1] point, products
    cdef const double[::1] directions
    cdef double[:, :, ::1] grams
    cdef double[:, ::1] gamma
    cdef double[::1] scales, values, triangle, noise, scratch
    cdef const Isa *isa
    cdef double ridge
    cdef list shapes
    cdef LinearSolver solver
    cdef Penalties penalties  # None if there are none but the ridge
    cdef double[::1] ridges  # what all penalties come to for the columns of one mode
    cdef bint uniform  # whether all rows of a factor share their normal matrix
    cdef int order, rank, threads
    cdef Py_ssize_t unknowns
    cdef int size[NPQN_MAX_ORDER]
    cdef int kind[NPQN_MAX_ORDER]
    cdef void *shape[NPQN_MAX_ORDER]
    cdef Py_ssize_t offset[NPQN_MAX_ORDER]

    def __init__(self, shape, int rank, double ridge, nonnegative, fixed, directions,
                 str isa, int threads=1):
        """`directions` holds those of the fixed modes, as unit columns, and for the
        non-negative modes the small columns that replace any that vanish."""
        self.order, self.rank, self.ridge = len(shape), rank, ridge
        self.directions, self.uniform, self.isa = directions, True, find_isa(isa)
        for mode, size in enumerate(shape):
            self.size[mode], self.offset[mode] = size, rank * sum(shape[:mode])
            self.kind[mode] = (
                FIXED if mode in fixed else NONNEGATIVE if mode in nonnegative else FREE)
        self.unknowns = rank * sum(shape)
        self.factors, self.mttkrps = np.empty(self.unknowns), np.empty(self.unknowns)
        self.point, self.products = self.factors, self.mttkrps
        self.grams = np.empty((self.order, rank, rank))
        self.gamma, self.solver = np.empty((rank, rank)), LinearSolver(rank, max(shape))
        self.scales, self.values = np.empty((2, rank))
        self.noise, self.ridges = np.zeros(rank), np.full(rank, ridge)
        self.triangle = np.empty(<Py_ssize_t>rank * (rank + 1) // 2)
        self.threads = threads
        self.scratch = np.zeros(threads * (8 * <Py_ssize_t>(rank + 3) * (rank + 9) + 8))

    def constrain(self, dict shapes, damping):
        """Give some modes a `Shape`. `damping` times half the squared weights is added."""
        cdef Shape shape
        self.shapes = list(shapes.values())
        self.penalties = Penalties(self.order, self.rank, damping)
        for mode, shape in shapes.items():
            self.kind[mode], self.shape[mode] = SHAPED, <void *>shape

    def column_ridges(self, factors, int mode):
        """The ridges that stand for all penalties but a mode's own, at a point."""
        cdef int other
        for other in range(self.order):
            self.form_gram(source(factors, self.unknowns), other)
        self.form_gamma(mode)
        return np.array(self.ridges)

    def evaluate(self, factors, mttkrps, partials):
        cdef Contracted found = Contracted.__new__(Contracted)
        found.mttkrps, found.partials = mttkrps, partials
        found.gradient = np.empty(self.unknowns)
        cdef const double *point = source(factors, self.unknowns)
        cdef const double *products = source(mttkrps, self.unknowns)
        cdef double *out = target(found.gradient, self.unknowns)
        cdef double term
        cdef double *slope
        cdef const double *factor
        cdef int mode, r, length
        cdef bint penalized = self.penalties is not None
        cdef Norm model
        with nogil:
            memcpy(out, products, self.unknowns * sizeof(double))
            for mode in range(self.order):
                self.form_gram(point, mode)
            for mode in range(self.order):
                slope, factor = out + self.offset[mode], point + self.offset[mode]
                length = self.rank * self.size[mode]
                self.form_gamma(mode)
                self.differentiate(mode, factor, slope)
                term = 0
                for r in range(self.rank):
                    term += self.grams[mode, r, r]
                for r in range(self.rank if self.ridge or penalized else 0):
                    axpy(self.size[mode], self.ridges[r], factor + r * self.size[mode],
                         slope + r * self.size[mode])
                found.penalty += 0.5 * self.ridge * term if self.ridge else 0
                self.project(mode, factor, slope)
                term = sqrt(term) * sqrt(dot(length, slope, slope))
                if not term <= found.slope:  # lets NaN through
                    found.slope = term
            mode = self.order - 1  # whose gamma is still in place
            if penalized:
                found.penalty += self.penalties.total(
                    &self.gamma[0, 0], &self.grams[mode, 0, 0])
            model = self.model_norm(mode)
            found.squared_model, found.magnitude = model.squared, model.magnitude
            found.squared_whole = Algebra.model_norm(self, mode).squared
            found.inner = dot(self.rank * self.size[mode], point + self.offset[mode],
                              products + self.offset[mode])
            found.congruence = self.least_congruence(mode)
        return found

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

    def update(self, factors, mttkrps, modes, passes=None):
        """From a point, solve for each of `modes`: an iterator that brings a mode's
        entry of `self.mttkrps` up to date with `self.factors`, and then yields it.

        A non-negative mode whose entry of `passes` is not 0 gets only so many passes of
        coordinate descent.
        """
        cdef int mode, count
        self.load(factors, mttkrps)
        for mode in modes:
            count = passes[mode] if passes else 0
            with nogil:
                self.replace(mode, count)
                self.refresh(mode)

    def load(self, factors, mttkrps):
        """Make a point the one that is updated."""
        cdef Py_ssize_t length = self.unknowns * sizeof(double)
        cdef int mode
        memcpy(&self.point[0], source(factors, self.unknowns), length)
        memcpy(&self.products[0], source(mttkrps, self.unknowns), length)
        with nogil:
            for mode in range(self.order):
                self.refresh(mode)

    def extrapolate(self, int mode, int passes, plain, double momentum, bint beforehand):
        """Update a free or non-negative mode, and go on by `momentum` times its change.

        `plain` holds the factor as it was before the last such addition. One that is made
        `beforehand` only gives the update a better start.
        """
        cdef double *last = target(plain, self.unknowns) + self.offset[mode]
        with nogil:
            if beforehand:
                self.overshoot(mode, last, momentum)
            self.replace(mode, passes)
            if not beforehand:
                self.overshoot(mode, last, momentum)
            self.refresh(mode)

    cdef void overshoot(self, int mode, double *last, double momentum) noexcept nogil:
        cdef double *factor = &self.point[self.offset[mode]]
        cdef double value, floor = 0 if self.kind[mode] == NONNEGATIVE else -INFINITY
        cdef Py_ssize_t i
        for i in range(self.rank * self.size[mode]):
            value = factor[i] + momentum * (factor[i] - last[i])
            last[i] = factor[i]
            factor[i] = floor if value < floor else value
        if self.kind[mode] == NONNEGATIVE:
            self.revive(mode, factor)

    def objective(self, int mode):
        """That of `factors`, less the data's half square, just after a mode's update."""
        cdef double total
        cdef int other, r
        with nogil:
            self.form_gamma(mode)
            total = 0.5 * self.model_norm(mode).squared - dot(
                self.rank * self.size[mode], &self.point[self.offset[mode]],
                &self.products[self.offset[mode]])
            for other in range(self.order):
                for r in range(self.rank):
                    total += 0.5 * self.ridge * self.grams[other, r, r]
        return total

    def finish(self, bint shrinking, follower=None):
        """Return the new point, each component's columns scaled to equal norms.

        Under a `shrinking` penalty, a component that has lost one column loses all.
        The columns of a `follower` are multiplied by the same numbers, in place.
        """
        cdef double *other = NULL if follower is None else target(follower, self.unknowns)
        cdef double mean, scale
        cdef double *column
        cdef int mode, r, i
        with nogil:
            for r in range(self.rank):
                mean = 1
                for mode in range(self.order):
                    mean *= pow(self.grams[mode, r, r], 0.5 / self.order)
                if mean == 0 and not shrinking:  # its other columns may bring it back
                    continue
                for mode in range(self.order):
                    scale = mean / sqrt(self.grams[mode, r, r]) if mean else 0
                    column = &self.point[self.offset[mode] + r * self.size[mode]]
                    for i in range(self.size[mode]):
                        column[i] *= scale
                    if other != NULL:
                        column = other + self.offset[mode] + r * self.size[mode]
                        for i in range(self.size[mode]):
                            column[i] *= scale
        return self.factors.copy()

    cdef void replace(self, int mode, int passes) noexcept nogil:
        """Replace a mode's factor by the best one, or a better one, given the others."""
        cdef const double *mttkrp = &self.products[self.offset[mode]]
        cdef double *factor = &self.point[self.offset[mode]]
        cdef int r
        self.form_gamma(mode)
        if self.kind[mode] == FIXED:
            self.solve_scales(mode, mttkrp, factor)
        elif self.kind[mode] == SHAPED:
            (<Shape>self.shape[mode]).update(
                self.rows(mode), &self.gamma[0, 0], mttkrp, factor)
        elif self.kind[mode] == NONNEGATIVE and passes:
            self.descend(mode, passes)
        elif self.kind[mode] == NONNEGATIVE or not self.uniform:
            self.isa.solve_rows(self.rows(mode), mttkrp, factor, aligned(&self.scratch[0]))
        else:
            for r in range(self.rank):
                self.gamma[r, r] += self.ridges[r]
            self.solver.solve(&self.gamma[0, 0], mttkrp, factor, self.size[mode])
        if self.kind[mode] == NONNEGATIVE or self.kind[mode] == SHAPED:
            self.revive(mode, factor)

    cdef void descend(self, int mode, int passes) noexcept nogil:
        """Threads take shares of the rows, whose results do not depend on each other."""
        cdef Descent job
        job.isa, job.rows, job.passes = self.isa, self.rows(mode), passes
        job.targets = &self.products[self.offset[mode]]
        job.values = &self.point[self.offset[mode]]
        job.scratch, job.room = &self.scratch[0], self.scratch.shape[0] // self.threads
        job.shares = team_size(<double>passes * self.rank * self.rank * self.size[mode] / 4,
                               self.size[mode] // 32, self.threads)
        run_shares(descend_share, &job, job.shares)

    cdef void form_gram(self, const double *factors, int mode) noexcept nogil:
        cdef const double *factor = factors + self.offset[mode]
        cdef double *gram = &self.grams[mode, 0, 0]
        cdef int size = self.size[mode], rank = self.rank
        if rank > self.isa.low_rank:
            gemm(False, True, rank, rank, size, 1, factor, size, factor, size,
                 0, gram, rank)
        else:
            memset(gram, 0, rank * rank * sizeof(double))
            self.isa.multiply(rows_of(factor, rank, size), rank, thin(factor, size),
                              thin(gram, rank), thin(NULL, 0), thin(NULL, 0))
        if self.kind[mode] == SHAPED:
            self.penalties.measure(mode, <Shape>self.shape[mode], factor, gram)

    cdef void form_gamma(self, int mode) noexcept nogil:
        cdef Py_ssize_t i, count = <Py_ssize_t>self.rank * self.rank
        cdef double *gamma = &self.gamma[0, 0]
        cdef const double *gram
        cdef int other, first = mode == 0
        memcpy(gamma, &self.grams[first, 0, 0], count * sizeof(double))
        for other in range(first + 1, self.order):
            gram = &self.grams[other, 0, 0]
            for i in range(0 if other == mode else count):
                gamma[i] *= gram[i]
        if self.penalties is not None:
            self.penalties.form_ridges(
                mode, gamma, &self.grams[mode, 0, 0], self.ridge, &self.ridges[0])

    cdef void refresh(self, int mode) noexcept nogil:
        """Bring up to date whatever a sweep derives from a mode's factor."""
        self.form_gram(&self.point[0], mode)

    cdef void differentiate(self, int mode, const double *factor,
                            double *slope) noexcept nogil:
        """Turn the MTTKRP in `slope` into the gradient of half the squared residual."""
        cdef const double *gamma = &self.gamma[0, 0]
        cdef int i, size = self.size[mode], rank = self.rank
        if rank > self.isa.low_rank:
            gemm(False, False, rank, size, rank, 1, gamma, rank, factor, size,
                 -1, slope, size)
            return
        for i in range(rank * size):
            slope[i] = -slope[i]
        self.isa.multiply(rows_of(factor, rank, size), rank, thin(NULL, 0), thin(NULL, 0),
                          thin(gamma, rank), thin(slope, size))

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
                along = slope[i]  # in this form it compiles to no branch
                slope[i] = 0 if (factor[i] <= 0) & (along > 0) else along
        elif self.kind[mode] == SHAPED:
            (<Shape>self.shape[mode]).reduce(
                self.rows(mode), &self.gamma[0, 0], factor, slope)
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
            if vanishes(size, factor + r * size):
                memcpy(factor + r * size, &self.directions[self.offset[mode] + r * size],
                       size * sizeof(double))

    cdef Rows rows(self, int mode) noexcept nogil:
        """The normal matrices of a mode's rows."""
        cdef Rows rows
        cdef int r
        for r in range(self.rank):
            memcpy(&self.triangle[<Py_ssize_t>r * (r + 1) // 2], &self.gamma[r, 0],
                   (r + 1) * sizeof(double))
        rows.rank, rows.count, rows.ridges = self.rank, self.size[mode], &self.ridges[0]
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
