# MTTKRP and Khatri-Rao products of dense data.
#
# All factor matrices lie in one vector, mode after mode, each in column-major order.
# MTTKRPs are laid out in the same way.

cimport cython
from libc.string cimport memset

import numpy as np

from blas cimport gemm
from isa cimport (
    NPQN_MAX_ORDER, Block, Group, Isa, Thin, aligned, as_block, find_isa, padded, part,
    share_out, team_size, thin,
)
from products cimport (
    PANEL_COLUMNS, PANEL_ROWS, multiply, multiply_roughly, rough_scratch_size, scratch_size,
)
from vectors cimport source, target

cdef enum:
    LEFT = 0
    RIGHT = 1


cdef struct Request:
    # What a pass is to give for one side of the tree.
    int first, last  # the MTTKRPs of these of its modes; nothing if the range is empty
    double *partial  # where to keep the data contracted with the other side, or NULL


cdef struct Pass:
    void *tree
    const double *factors
    Request *wanted
    double *out


cdef inline Request request(int first, int last, double *partial) noexcept nogil:
    cdef Request wanted
    wanted.first, wanted.last, wanted.partial = first, last, partial
    return wanted


cdef inline void add(Py_ssize_t n, const double *source, double *total) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        total[i] += source[i]


cdef inline void clear(Group *group, int first, int last, double *out) noexcept nogil:
    cdef int n
    for n in range(first, last):
        memset(out + group.offset[n], 0, group.rank * group.size[n] * sizeof(double))


cdef Group make_group(shape, modes, Py_ssize_t rank):
    cdef Group group
    group.order, group.rank = len(modes), rank
    for n, mode in enumerate(modes):
        group.size[n] = shape[mode]
        group.offset[n] = rank * sum(shape[:mode])
    return group


def fill_khatri_rao(const double[::1] factors, shape, double[::1, :] out, str isa):
    """Fill `out` with the Khatri-Rao product of matrices with `shape` rows."""
    cdef Group group = make_group(shape, range(len(shape)), out.shape[1])
    cdef const Isa *kernels = find_isa(isa)
    with nogil:
        kernels.khatri_rao(
            &group, &factors[0], 0, out.shape[0], thin(&out[0, 0], out.shape[0]))


@cython.final
cdef class DimensionTree:
    """MTTKRPs of one tensor at one rank.

    The tensor is a C-ordered `matrix` whose rows run over the modes `left` and whose
    columns run over the modes `right`. Contracting one side leaves a small partial
    result from which each MTTKRP of the other side follows, and one read of the data
    can contract both. Threads take fixed shares of the rows and their sums are added
    in order, so the same call gives the same bits. A tree owns its scratch space,
    and serves one caller at a time.
    """

    cdef object matrix
    cdef Block data
    cdef const Isa *isa
    cdef Group group[2]
    cdef int side[NPQN_MAX_ORDER]
    cdef int place[NPQN_MAX_ORDER]
    cdef Py_ssize_t lead[2]
    cdef Py_ssize_t rank, size, partials_size, strip_lead
    cdef int threads
    cdef bint rough
    cdef double[::1] product  # the Khatri-Rao product of the right side
    cdef double[::1] renewed  # partial results in the course of a sweep
    cdef double[:, ::1] strips, panels, partials, outputs  # a row for each thread

    def __init__(self, matrix, shape, left, right, Py_ssize_t rank, str isa, int threads,
                 bint rough=False):
        """If it is `rough`, the data is float32, and so is the arithmetic of a pass."""
        self.matrix, self.isa, self.rough = matrix, find_isa(isa), rough
        self.data = as_block(matrix, matrix.shape[1])
        if rough and not self.data.single:
            raise ValueError("float32 arithmetic needs float32 data")
        self.rank, self.size = rank, rank * sum(shape)
        for side, modes in enumerate((left, right)):
            self.group[side] = make_group(shape, modes, rank)
            self.lead[side] = padded(matrix.shape[side])
            for place, mode in enumerate(modes):
                self.side[mode], self.place[mode] = side, place
        # Each thread sums a partial result of its own, which must stay small
        # beside its share of the data. Below rank 4 the reading is the work.
        threads = team_size(<double>matrix.size * max(rank, 4),
                            max(2, self.data.rows // (8 * rank)), threads)
        self.threads = threads
        self.strip_lead = padded(min(self.data.rows, PANEL_ROWS))
        self.product = np.empty(rank * self.lead[RIGHT] + 8)
        self.partials_size = rank * (self.lead[LEFT] + self.lead[RIGHT]) + 8
        self.renewed = np.empty(self.partials_size)
        self.strips = np.empty((threads, 2 * rank * self.strip_lead + 8))
        self.panels = np.empty((threads, max(scratch_size(self.isa, self.data, rank),
                                             rough * rough_scratch_size(rank))))
        self.partials = np.empty((threads - 1, rank * self.lead[RIGHT] + 8))
        self.outputs = np.empty((threads - 1, self.size))

    def contract(self, factors):
        """Return every MTTKRP, and the partial results that `alternate` starts from."""
        mttkrps, partials = np.empty(self.size), np.empty(self.partials_size)
        cdef const double *point = source(factors, self.size)
        cdef double *out = target(mttkrps, self.size)
        cdef double *kept = target(partials, self.partials_size)
        cdef Request wanted[2]
        cdef int side
        with nogil:
            for side in range(2):
                wanted[side] = request(0, self.group[side].order, self.partial(kept, side))
            self.run(point, wanted, out)
        return mttkrps, partials

    def mttkrp(self, const double[::1] factors, int mode, double[::1] out):
        """Write the MTTKRP of one mode to its place in `out`."""
        with nogil:
            self.renew(&factors[0], mode, False, &out[0])

    def alternate(self, factors, mttkrps, partials, tuple modes):
        """Yield each of `modes`, with its MTTKRP up to date.

        The caller changes that mode's factor in place. `mttkrps` and `partials` come
        from `contract(factors)`; the first is overwritten, the second is not.
        """
        cdef const double *point = source(factors, self.size)
        cdef double *out = target(mttkrps, self.size)
        cdef double *kept = <double *>source(partials, self.partials_size)
        cdef double *current[2]
        cdef int mode, side, place
        cdef bint keep
        cdef Py_ssize_t step, steps = len(modes)
        for side in range(2):
            current[side] = self.partial(kept, side)
        for step in range(steps):
            mode = modes[step]
            side, place = self.side[mode], self.place[mode]
            keep = step + 1 < steps and self.side[<int>modes[step + 1]] == side
            with nogil:
                if current[side] == NULL:
                    self.renew(point, mode, keep, out)
                    current[side] = self.partial(&self.renewed[0], side)
                elif step > 0:
                    self.fold(point, side, request(place, place + 1, current[side]), out)
            yield mode
            current[1 - side] = NULL

    def squared_distance(self, const double[::1] factors):
        """The squared norm of the data minus the model, from the residual itself."""
        totals = np.zeros(self.threads)
        cdef double[::1] total = totals
        cdef Pass job = Pass(<void *>self, &factors[0], NULL, &total[0])
        with nogil:
            self.form_product(&factors[0])
            share_out(measure_share, &job, self.threads)
        return float(totals.sum())

    cdef inline double *partial(self, double *both, int side) noexcept nogil:
        return aligned(both) + side * self.rank * self.lead[LEFT]

    cdef inline Py_ssize_t boundary(self, int thread) noexcept nogil:
        return self.data.rows * thread // self.threads

    cdef void form_product(self, const double *factors) noexcept nogil:
        self.isa.khatri_rao(&self.group[RIGHT], factors, 0, self.data.columns,
                            thin(aligned(&self.product[0]), self.lead[RIGHT]))

    cdef void fold(self, const double *factors, int side, Request wanted,
                   double *out) noexcept nogil:
        clear(&self.group[side], wanted.first, wanted.last, out)
        self.isa.fold(&self.group[side], factors, 0,
                      self.data.columns if side == RIGHT else self.data.rows,
                      thin(wanted.partial, self.lead[side]), wanted.first, wanted.last, out)

    cdef void renew(self, const double *factors, int mode, bint keep,
                    double *out) noexcept nogil:
        """Pass over the data for one mode; `keep` its side's partial result or not."""
        cdef Request wanted[2]
        cdef int side = self.side[mode], place = self.place[mode]
        wanted[1 - side] = request(0, 0, NULL)
        wanted[side] = request(place, place + 1, NULL)
        if keep or side == RIGHT:
            wanted[side].partial = self.partial(&self.renewed[0], side)
        self.run(factors, wanted, out)

    cdef void run(self, const double *factors, Request *wanted, double *out) noexcept nogil:
        """One pass over the data."""
        cdef Group *left = &self.group[LEFT]
        cdef int thread, n
        cdef Pass job
        if wanted[LEFT].last:
            self.form_product(factors)
        job.tree, job.factors, job.wanted, job.out = <void *>self, factors, wanted, out
        share_out(pass_share, &job, self.threads)
        for thread in range(self.threads - 1):
            for n in range(wanted[LEFT].first, wanted[LEFT].last):
                add(self.rank * left.size[n], &self.outputs[thread, left.offset[n]],
                    out + left.offset[n])
            if wanted[RIGHT].last:
                add(self.rank * self.lead[RIGHT], aligned(&self.partials[thread, 0]),
                    wanted[RIGHT].partial)
        if wanted[RIGHT].last:
            self.fold(factors, RIGHT, wanted[RIGHT], out)

    cdef void run_share(self, const double *factors, Request *wanted, double *out,
                        int thread) noexcept nogil:
        cdef Group *left = &self.group[LEFT]
        cdef Py_ssize_t top = self.boundary(thread), stop = self.boundary(thread + 1)
        cdef Py_ssize_t rows, r
        cdef Block block
        cdef Thin strip = thin(aligned(&self.strips[thread, 0]), self.strip_lead)
        cdef Thin product = thin(aligned(&self.product[0]), self.lead[RIGHT])
        cdef Thin by_row = thin(NULL, self.strip_lead)
        cdef Thin by_column = thin(wanted[RIGHT].partial, self.lead[RIGHT])
        if thread > 0:
            out = &self.outputs[thread - 1, 0]
            if by_column.data != NULL:
                by_column.data = aligned(&self.partials[thread - 1, 0])
        clear(left, wanted[LEFT].first, wanted[LEFT].last, out)
        if by_column.data != NULL:
            memset(by_column.data, 0, self.rank * by_column.lead * sizeof(double))
        while top < stop:
            rows = min(stop - top, PANEL_ROWS)
            if by_column.data != NULL:
                self.isa.khatri_rao(left, factors, top, top + rows, strip)
            if wanted[LEFT].last:
                if wanted[LEFT].partial != NULL:
                    by_row = thin(wanted[LEFT].partial + top, self.lead[LEFT])
                else:
                    by_row.data = strip.data + self.rank * strip.lead
                for r in range(self.rank):
                    memset(by_row.data + r * by_row.lead, 0, rows * sizeof(double))
            block = part(self.data, top, rows, 0, self.data.columns)
            if self.rough:
                multiply_roughly(self.isa, block, self.rank, product, by_row, strip,
                                 by_column, &self.panels[thread, 0])
            else:
                multiply(self.isa, block, self.rank, product, by_row, strip, by_column,
                         &self.panels[thread, 0])
            if wanted[LEFT].last:
                self.isa.fold(left, factors, top, top + rows, by_row,
                              wanted[LEFT].first, wanted[LEFT].last, out)
            top += rows

    cdef double distance_share(self, const double *factors, int thread) noexcept nogil:
        cdef Py_ssize_t top = self.boundary(thread), stop = self.boundary(thread + 1)
        cdef Py_ssize_t rows, first
        cdef Thin strip = thin(aligned(&self.strips[thread, 0]), self.strip_lead)
        cdef double *panel = &self.panels[thread, 0]
        cdef double total = 0
        cdef Block block
        while top < stop:
            rows = min(stop - top, PANEL_ROWS)
            self.isa.khatri_rao(&self.group[LEFT], factors, top, top + rows, strip)
            first = 0
            while first < self.data.columns:
                block = part(self.data, top, rows, first, PANEL_COLUMNS)
                self.isa.widen(block, panel, block.columns)
                gemm(True, False, rows, block.columns, self.rank, -1,
                     strip.data, strip.lead, aligned(&self.product[0]) + first,
                     self.lead[RIGHT], 1, panel, block.columns)
                total += self.isa.sum_of_squares(<char *>panel, False, rows * block.columns)
                first += PANEL_COLUMNS
            top += rows
        return total


cdef void pass_share(void *job, int thread) noexcept nogil:
    cdef Pass *asked = <Pass *>job
    (<DimensionTree>asked.tree).run_share(asked.factors, asked.wanted, asked.out, thread)


cdef void measure_share(void *job, int thread) noexcept nogil:
    cdef Pass *asked = <Pass *>job
    asked.out[thread] = (<DimensionTree>asked.tree).distance_share(asked.factors, thread)
