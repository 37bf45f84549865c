# The constraints that need more than the solution of each row by itself.
#
# A factor is column-major. `gamma` is its mode's normal matrix without gaps, whose diagonal
# holds the products of the other modes' squared lengths.

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

import numpy as np

from blas cimport axpy, dot, gemm, polar
from isa cimport Rows
from vectors cimport source, target


cdef extern from "columns.h" nogil:
    enum:
        COLUMN_WORK

    ctypedef struct Column "column":
        Py_ssize_t size
        bint nonnegative, unimodal
        double smooth, sparse
        double *work
        const double *stencils
        double stiffest
        const double *known

    void column_improve(Column, const double *, double *, double *)
    void column_descend(Column, const double *, const double *, double *)
    void column_cut(Column, const double *, const double *, double *)
    void column_stiffen(Column, const double *, double *)
    double column_roughness(Column, const double *)


cdef inline const double *pair_of(Rows rows, Py_ssize_t r, Py_ssize_t s) noexcept nogil:
    """An entry of the rows' normal matrices."""
    r, s = max(r, s), min(r, s)
    return rows.matrices + (r * (r + 1) // 2 + s) * (1 if rows.shared else rows.count)


cdef void add_normal_product(Rows rows, int r, const double *factor,
                             double *out) noexcept nogil:
    """Entry r of each row's normal matrix times that row, without the ridge."""
    cdef const double *entries
    cdef Py_ssize_t s, i
    for s in range(rows.rank):
        entries = pair_of(rows, r, s)
        if rows.shared:
            axpy(rows.count, entries[0], factor + s * rows.count, out)
            continue
        for i in range(rows.count):
            out[i] += entries[i] * factor[s * rows.count + i]


cdef double largest_curvature(Rows rows, int r) noexcept nogil:
    cdef const double *entries = pair_of(rows, r, r)
    cdef double largest = 0
    cdef Py_ssize_t i
    for i in range(1 if rows.shared else rows.count):
        largest = max(largest, entries[i])
    return largest


cdef class Shape:
    """What one mode's factor must look like, and what it costs. This one has no demands.

    For a column u of unit norm in a component of weight w, the penalty is
    w² quadratic(u) / 2 + w linear(u).
    """

    cdef int size, rank
    cdef object memory

    cdef double *allocate(self, int size, int rank, Py_ssize_t count) except NULL:
        self.size, self.rank, self.memory = size, rank, np.ones(count)
        return target(self.memory, count)

    def project(self, origin, factor):
        """Make the end of a step feasible, in place. Both are flat."""
        cdef Py_ssize_t count = self.size * self.rank
        self.cut(source(origin, count), target(factor, count))

    def improve(self, matrices, ridges, targets, gamma, factor):
        """`update`, in place, for the equations that `solve_rows` takes."""
        cdef Py_ssize_t count = self.size * self.rank
        zeros = np.zeros(self.rank)
        self.update(
            given_rows(matrices, ridges, self.size, False, source(zeros, self.rank)),
            source(gamma, self.rank * self.rank), source(targets, count),
            target(factor, count))

    def reduced(self, matrices, ridges, gamma, factor, slope):
        """`reduce`, in the same way."""
        cdef Py_ssize_t count = self.size * self.rank
        self.reduce(given_rows(matrices, ridges, self.size, False, NULL),
                    source(gamma, self.rank * self.rank), source(factor, count),
                    target(slope, count))

    cdef void cut(self, const double *origin, double *factor) noexcept nogil:
        pass

    cdef void update(self, Rows rows, const double *gamma, const double *mttkrp,
                     double *factor) noexcept nogil:
        """Lower the objective, given the normal equations."""

    cdef void reduce(self, Rows rows, const double *gamma, const double *factor,
                     double *slope) noexcept nogil:
        """Add the penalty to a gradient, and remove what cannot move."""

    cdef double quadratic(self, const double *column) noexcept nogil:
        return 0

    cdef double linear(self, const double *column) noexcept nogil:
        return 0


cdef class ColumnShape(Shape):
    """Each column by itself, and all of them in turn until they have about settled."""

    cdef Column plain
    cdef object stencils, known
    cdef double *ones
    cdef double *curvatures
    cdef double *slope
    cdef double *values

    def __init__(self, int size, int rank, bint nonnegative=False, bint unimodal=False,
                 double smooth=0, double sparse=0, stencils=None, known=None):
        """With `smooth`, each row of `stencils` makes a second difference.

        `known` has a row for each column, with NaN where an entry is free.
        """
        self.ones = self.allocate(size, rank, (4 + COLUMN_WORK) * <Py_ssize_t>size)
        self.curvatures = self.ones + size
        self.slope = self.curvatures + size
        self.values = self.slope + size
        self.plain = Column(size, nonnegative, unimodal, smooth if size > 2 else 0, sparse,
                            self.values + size, NULL, 0, NULL)
        if known is not None:
            self.known, self.plain.known = known, source(known, <Py_ssize_t>size * rank)
        if self.plain.smooth:
            self.stencils = stencils
            self.plain.stencils = source(stencils, 3 * <Py_ssize_t>(size - 2))
            self.plain.stiffest = np.abs(stencils).sum(axis=1).max() ** 2

    cdef Column unscaled(self, int r) noexcept nogil:
        cdef Column column = self.plain
        if column.known:
            column.known += <Py_ssize_t>r * self.size
        return column

    cdef Column column(self, const double *gamma, int r) noexcept nogil:
        cdef Column column = self.unscaled(r)
        column.smooth *= gamma[<Py_ssize_t>r * self.rank + r]
        column.sparse *= sqrt(gamma[<Py_ssize_t>r * self.rank + r])
        return column

    cdef void cut(self, const double *origin, double *factor) noexcept nogil:
        cdef int r
        for r in range(self.rank):
            column_cut(
                self.unscaled(r), self.ones, origin + r * self.size, factor + r * self.size)

    cdef void update(self, Rows rows, const double *gamma, const double *mttkrp,
                     double *factor) noexcept nogil:
        cdef double first = 0, change
        cdef int r, turn
        for turn in range(10):
            change = 0
            for r in range(self.rank):
                change += self.improve(rows, gamma, r, mttkrp + r * self.size, factor)
            first = change if turn == 0 else first
            if change <= 1e-3 * first:
                break

    cdef double improve(self, Rows rows, const double *gamma, int r, const double *mttkrp,
                        double *factor) noexcept nogil:
        """The squared change in the model."""
        cdef const double *entries = pair_of(rows, r, r)
        cdef double *own = factor + r * self.size
        cdef double largest = largest_curvature(rows, r), ridge = rows.ridges[r]
        # A little damping keeps an entry that the data leaves open where it is.
        cdef double added = ridge + rows.noise[r] + 1e-12 * largest
        cdef int i, step = not rows.shared
        if not 1e-12 * largest + ridge > DBL_MIN:
            return 0
        for i in range(self.size):
            self.values[i], self.slope[i] = own[i], ridge * own[i] - mttkrp[i]
            self.curvatures[i] = max(entries[i * step], 0.0) + added
        add_normal_product(rows, r, factor, self.slope)
        column_improve(self.column(gamma, r), self.curvatures, self.slope, own)
        axpy(self.size, -1, own, self.values)
        return largest * dot(self.size, self.values, self.values)

    cdef void reduce(self, Rows rows, const double *gamma, const double *factor,
                     double *slope) noexcept nogil:
        """It is a safe proximal step, divided by its length."""
        cdef Column column
        cdef double curvature, rounding
        cdef int r, i, size = self.size
        for r in range(self.rank):
            column = self.column(gamma, r)
            curvature = (largest_curvature(rows, r) + rows.ridges[r]
                         + column.stiffest * column.smooth)
            column_stiffen(column, factor, slope)
            if curvature > DBL_MIN:
                for i in range(size):
                    self.values[i], self.curvatures[i] = factor[i], curvature
                column_descend(column, self.curvatures, slope, self.values)
                # Strong smoothing makes a gradient out of the entries' last bits.
                rounding = 2 * DBL_EPSILON * column.stiffest * column.smooth
                for i in range(size):
                    slope[i] = curvature * (factor[i] - self.values[i])
                    if fabs(slope[i]) < rounding * fabs(factor[i]):
                        slope[i] = 0
            factor += size
            slope += size

    cdef double quadratic(self, const double *column) noexcept nogil:
        if self.plain.smooth == 0:
            return 0
        return self.plain.smooth * column_roughness(self.plain, column)

    cdef double linear(self, const double *column) noexcept nogil:
        cdef double total = 0
        cdef int i
        for i in range(self.size if self.plain.sparse else 0):
            total += fabs(column[i])
        return self.plain.sparse * total


cdef class OrthogonalShape(Shape):
    """Orthogonal columns of any lengths. There must be no more of them than rows."""

    cdef double *targets
    cdef double *old
    cdef double *fitted
    cdef double *small
    cdef double *lengths
    cdef double *work

    def __init__(self, int size, int rank):
        cdef Py_ssize_t count = size * rank, square = rank * rank
        self.targets = self.allocate(size, rank, 4 * count + 2 * square + 7 * rank + size)
        self.old = self.targets + count
        self.fitted = self.old + count
        self.small = self.fitted + count
        self.lengths = self.small + square
        self.work = self.lengths + rank

    cdef void measure(self, const double *factor) noexcept nogil:
        cdef const double *column
        cdef int r
        for r in range(self.rank):
            column = factor + r * self.size
            self.lengths[r] = sqrt(dot(self.size, column, column))

    cdef void turn(self, const double *targets, double *factor) noexcept nogil:
        """Procrustes: the directions that suit the `lengths`; then their best lengths."""
        cdef double longest = DBL_MIN, length
        cdef int r, i, size = self.size
        for r in range(self.rank):
            longest = max(longest, self.lengths[r])
        for r in range(self.rank):
            for i in range(r * size, (r + 1) * size):
                factor[i] = self.lengths[r] / longest * targets[i]
        polar(size, self.rank, factor, self.work)
        for r in range(self.rank):
            length = dot(size, factor + r * size, targets + r * size)
            for i in range(r * size, (r + 1) * size):
                factor[i] *= length

    cdef void cut(self, const double *origin, double *factor) noexcept nogil:
        memcpy(self.targets, factor, self.size * self.rank * sizeof(double))
        self.measure(factor)
        self.turn(self.targets, factor)

    cdef void update(self, Rows rows, const double *gamma, const double *mttkrp,
                     double *factor) noexcept nogil:
        """With gaps, a multiple of gamma stands in for the rows' own matrices.

        It is raised until it exceeds them along the step.
        """
        cdef int r, i, size = self.size, rank = self.rank, count = size * rank
        cdef double multiple = 0, curvature
        for r in range(rank):
            if gamma[r * rank + r] > 0:
                multiple = max(multiple, largest_curvature(rows, r) / gamma[r * rank + r])
        self.measure(factor)
        memcpy(self.old, factor, count * sizeof(double))
        for _ in range(60):
            memcpy(self.targets, mttkrp, count * sizeof(double))
            if not rows.shared:
                self.excess(rows, gamma, multiple, self.old)
                axpy(count, -1, self.fitted, self.targets)
            self.turn(self.targets, factor)
            for r in range(rank):
                curvature = multiple * gamma[r * rank + r] + rows.ridges[r]
                for i in range(r * size, (r + 1) * size):
                    factor[i] = factor[i] / curvature if curvature > DBL_MIN else 0
            if rows.shared:
                return
            for i in range(count):
                self.targets[i] = factor[i] - self.old[i]
            self.excess(rows, gamma, multiple * (1 + 1e-9), self.targets)
            if not dot(count, self.targets, self.fitted) > 0:
                return
            multiple *= 1.5

    cdef void excess(self, Rows rows, const double *gamma, double multiple,
                     const double *factor) noexcept nogil:
        """In `fitted`: each row times its own matrix less a multiple of gamma."""
        cdef int r, size = self.size, rank = self.rank
        gemm(False, False, rank, size, rank, -multiple, gamma, rank, factor, size,
             0, self.fitted, size)
        for r in range(rank):
            add_normal_product(rows, r, factor, self.fitted + r * size)

    cdef void reduce(self, Rows rows, const double *gamma, const double *factor,
                     double *slope) noexcept nogil:
        """It takes out the factor times a symmetric matrix with a zero diagonal."""
        cdef double *small = self.small
        cdef double squares, total
        cdef int r, s, size = self.size, rank = self.rank
        self.measure(factor)
        gemm(False, True, rank, rank, size, 1, factor, size, slope, size, 0, small, rank)
        for r in range(rank):
            small[r * rank + r] = 0
            for s in range(r):
                squares = self.lengths[r] ** 2 + self.lengths[s] ** 2
                total = small[r * rank + s] + small[s * rank + r]
                small[r * rank + s] = total / squares if squares > 0 else 0
                small[s * rank + r] = small[r * rank + s]
        gemm(False, False, rank, size, rank, -1, small, rank, factor, size, 1, slope, size)
