# PARAFAC2's pass over matrices that have the same columns.
#
# They lie one below the other. A thread takes whole slices, so nothing is shared and the
# bits do not depend on the threads.

cimport cython
from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memcpy, memset

import numpy as np

from blas cimport axpy, dot, triangulate
from isa cimport Block, Isa, as_block, find_isa, part, share_out, team_size, thin
from products cimport multiply, scratch_size
from vectors cimport source, target

cdef enum:
    ROUNDS = 8  # of rotations; all but the first one or two are for nearly singular slices

# Rows are orthogonal enough at this cosine. The objective errs by its square.
cdef double ORTHOGONAL = 1e-12
# A row with this share of the largest squared norm is rounding.
cdef double NULL_ROW = 1e-28
# A slice's weight of zero counts as this share of its largest. That keeps the component's
# direction, along which alone the gradient shows whether the weight should grow.
cdef double LEAST_WEIGHT = 1e-8


cdef struct Slicing:
    const Isa *isa
    Block data
    const Py_ssize_t *starts
    const Py_ssize_t *bounds
    Py_ssize_t count, rank, room
    const double *factors
    double *scratch
    double *out
    double *projections


@cython.final
cdef class Matrices:
    """Slice k is the rows of a float64 matrix from `starts[k]` up to `starts[k + 1]`.

    It owns its scratch space, and serves one caller at a time.
    """

    cdef object matrix
    cdef const Py_ssize_t[::1] starts
    cdef Py_ssize_t[::1] bounds
    cdef double[:, ::1] scratch
    cdef Py_ssize_t tallest
    cdef Slicing job

    def __init__(self, matrix, starts, Py_ssize_t rank, str isa, int threads):
        """Each slice has at least `rank` rows."""
        cdef Py_ssize_t count = len(starts) - 1, columns = matrix.shape[1]
        self.matrix, self.starts, self.tallest = matrix, starts, np.diff(starts).max()
        # The work before each slice, whose rotations take about as long as this.
        rotations = 300.0 * rank * np.arange(count + 1)
        work = rank * (starts * (columns + 4.0 * rank) + rotations)
        threads = team_size(work[count], count, threads)
        self.bounds = np.searchsorted(work, np.linspace(0, work[count], threads + 1))
        self.job.isa, self.job.data = find_isa(isa), as_block(matrix, columns)
        self.job.starts, self.job.bounds = &self.starts[0], &self.bounds[0]
        self.job.count, self.job.rank = count, rank
        cdef Block most = Block(NULL, False, self.tallest, max(columns, self.tallest), 0)
        self.job.room = (rank * (2 * self.tallest + 3 * rank) + 8
                         + scratch_size(self.job.isa, most, rank))
        self.scratch = np.empty((threads, self.job.room))

    def project(self, factors, out, projections=None):
        """Find each slice's best P for a model P B diag(a) C', and put P' X in `out`.

        `factors` is A, B and C in one vector, each column-major. `out` is slices by rank
        by columns, and `projections` has the rows of every P.
        """
        cdef Slicing job = self.job
        job.factors = source(factors, job.rank * (job.count + job.rank + job.data.columns))
        job.out = target(out, job.count * job.rank * job.data.columns)
        job.scratch, job.projections = &self.scratch[0, 0], NULL
        if projections is not None:
            job.projections = target(projections, job.data.rows * job.rank)
        with nogil:
            share_out(project_slices, &job, self.bounds.shape[0] - 1)

    def triangles(self):
        """The matrix in which each tall slice is replaced by its triangular factor."""
        cdef Slicing job = self.job
        cdef Py_ssize_t columns = job.data.columns
        heights = np.minimum(np.diff(self.starts), columns)
        starts = np.concatenate([[0], heights.cumsum()])
        shorter = np.zeros((starts[job.count], columns))
        job.room = columns * (self.tallest + 33)
        cdef double[:, ::1] scratch = np.empty((self.bounds.shape[0] - 1, job.room))
        job.scratch, job.out = &scratch[0, 0], target(shorter, shorter.size)
        with nogil:
            share_out(triangulate_slices, &job, self.bounds.shape[0] - 1)
        return shorter, starts


cdef inline Block slice_of(const Slicing *job, Py_ssize_t k) noexcept nogil:
    return part(job.data, job.starts[k], job.starts[k + 1] - job.starts[k], 0,
                job.data.columns)


cdef void triangulate_slices(void *asked, int thread) noexcept nogil:
    cdef const Slicing *job = <Slicing *>asked
    cdef Py_ssize_t k, i, j, columns = job.data.columns
    cdef double *copy = job.scratch + thread * job.room
    cdef double *out = job.out
    cdef const double *values
    cdef Block block
    for k in range(job.bounds[thread + 1]):
        block = slice_of(job, k)
        values = <const double *>block.data
        if k >= job.bounds[thread] and block.rows <= columns:
            memcpy(out, values, block.rows * columns * sizeof(double))
        elif k >= job.bounds[thread]:
            for i in range(block.rows):
                for j in range(columns):
                    copy[j * block.rows + i] = values[i * columns + j]
            triangulate(block.rows, columns, copy, copy + block.rows * columns)
            for i in range(columns):
                for j in range(i, columns):
                    out[i * columns + j] = copy[j * block.rows + i]
        out += min(block.rows, columns) * columns


cdef inline Block rows_in(const double *data, Py_ssize_t rows,
                          Py_ssize_t columns) noexcept nogil:
    return Block(<const char *>data, False, rows, columns, columns)


cdef inline void combine(const Isa *isa, Block block, Py_ssize_t rank, const double *left,
                         double *out, double *scratch) noexcept nogil:
    """out = left block"""
    memset(out, 0, rank * block.columns * sizeof(double))
    multiply(isa, block, rank, thin(NULL, 0), thin(NULL, 0), thin(left, block.rows),
             thin(out, block.columns), scratch)


cdef inline void correlate(const Isa *isa, Block block, Py_ssize_t rank,
                           const double *right, double *out,
                           double *scratch) noexcept nogil:
    """out = right block'"""
    memset(out, 0, rank * block.rows * sizeof(double))
    multiply(isa, block, rank, thin(right, block.columns), thin(out, block.rows),
             thin(NULL, 0), thin(NULL, 0), scratch)


cdef void project_slices(void *asked, int thread) noexcept nogil:
    """All matrices here have a row for each component."""
    cdef const Slicing *job = <Slicing *>asked
    cdef Py_ssize_t rank = job.rank, k, r, s, i, n, _round
    cdef const double *b = job.factors + rank * job.count
    cdef double *gram = job.scratch + thread * job.room
    cdef double *turn = gram + rank * rank
    cdef double *whole = turn + rank * rank  # the product of the turns
    cdef double *z
    cdef double *spare
    cdef double *scratch
    cdef double largest, weight
    cdef Block block
    for k in range(job.bounds[thread], job.bounds[thread + 1]):
        block = slice_of(job, k)
        n = block.rows
        z, spare = whole + rank * rank, whole + rank * (rank + n)
        scratch = spare + rank * n
        correlate(job.isa, block, rank, b + rank * rank, spare, scratch)
        largest = 0
        for r in range(rank):
            largest = max(largest, fabs(job.factors[r * job.count + k]))
        for r in range(rank):
            weight = job.factors[r * job.count + k] / largest if largest else 1
            weight = weight if fabs(weight) > LEAST_WEIGHT else LEAST_WEIGHT
            for s in range(rank):
                turn[s * rank + r], whole[s * rank + r] = weight * b[r * rank + s], r == s
        # Jacobi's method on the Gram matrix squares the condition, so it is repeated.
        for _round in range(ROUNDS):
            combine(job.isa, rows_in(spare, rank, n), rank, turn, z, scratch)
            z, spare = spare, z
            correlate(job.isa, rows_in(spare, rank, n), rank, spare, gram, scratch)
            if _round == ROUNDS - 1 or not diagonalize(rank, gram, turn, whole):
                break
        normalize_rows(rank, n, gram, spare)
        for r in range(rank):
            for s in range(rank):
                turn[s * rank + r] = whole[r * rank + s]
        combine(job.isa, rows_in(spare, rank, n), rank, turn, z, scratch)
        combine(job.isa, block, rank, z, job.out + k * rank * block.columns, scratch)
        for i in range(n if job.projections else 0):
            for r in range(rank):
                job.projections[(job.starts[k] + i) * rank + r] = z[r * n + i]


cdef inline void rotate(Py_ssize_t n, Py_ssize_t step, double *p, double *q,
                        double cosine, double sine) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        p[i * step], q[i * step] = (cosine * p[i * step] - sine * q[i * step],
                                    sine * p[i * step] + cosine * q[i * step])


cdef inline double least_square(Py_ssize_t n, const double *gram) noexcept nogil:
    cdef double largest = 0
    cdef Py_ssize_t r
    for r in range(n):
        largest = max(largest, gram[r * n + r])
    return NULL_ROW * largest


cdef bint diagonalize(Py_ssize_t n, double *gram, double *turn,
                      double *whole) noexcept nogil:
    """Whether it takes a `turn` to make the rows orthogonal. `whole` is turned too."""
    cdef Py_ssize_t p, q, _sweep
    cdef double first, second, both, half, tangent, cosine, least = least_square(n, gram)
    cdef bint turned = False, turning
    for p in range(n * n):
        turn[p] = p % (n + 1) == 0
    for _sweep in range(4 * ROUNDS):
        turning = False
        for p in range(n):
            for q in range(p + 1, n):
                first, second, both = gram[p * n + p], gram[q * n + q], gram[p * n + q]
                if not (max(first, second) > least
                        and fabs(both) > ORTHOGONAL * sqrt(fabs(first * second))
                        and (turned or min(first, second) > least)):
                    continue
                half = (second - first) / (2 * both)
                tangent = 1 / (half + copysign(sqrt(half * half + 1), half))
                cosine = 1 / sqrt(1 + tangent * tangent)
                rotate(n, 1, gram + p * n, gram + q * n, cosine, cosine * tangent)
                rotate(n, n, gram + p, gram + q, cosine, cosine * tangent)
                gram[p * n + q] = gram[q * n + p] = 0
                rotate(n, 1, turn + p * n, turn + q * n, cosine, cosine * tangent)
                rotate(n, 1, whole + p * n, whole + q * n, cosine, cosine * tangent)
                turned = turning = True
        if not turning:
            break
    return turned


cdef void normalize_rows(Py_ssize_t rank, Py_ssize_t n, double *gram,
                         double *rows) noexcept nogil:
    """They are orthogonal. One that is null becomes any that is orthogonal to the rest."""
    cdef double scale, used, least_used, least = least_square(rank, gram)
    cdef Py_ssize_t r, s, i, _again, freest = 0
    cdef double *row
    for r in range(rank):
        scale = 1 / sqrt(gram[r * rank + r]) if gram[r * rank + r] > least else 0
        for i in range(n):
            rows[r * n + i] *= scale
    for r in range(rank):
        if gram[r * rank + r] > least:
            continue
        row, least_used = rows + r * n, 2
        for i in range(n):
            used = 0
            for s in range(rank):
                used += rows[s * n + i] * rows[s * n + i]
            if used < least_used:
                freest, least_used = i, used
        row[min(freest, n - 1)] = 1
        for _again in range(2):
            for s in range(rank):
                if s != r:
                    axpy(n, -dot(n, row, rows + s * n), rows + s * n, row)
        scale = 1 / sqrt(dot(n, row, row))
        for i in range(n):
            row[i] *= scale
