# Contractions of sparse data.
#
# Entries are grouped by the slice that they lie in, as a CSR matrix groups them by row.
# A thread takes whole slices, so nothing is shared and the bits do not depend on the
# threads. An entry names its place in each other mode as a row of one table, in which the
# matrices of all modes are stacked.

cimport cython

import numpy as np

from blas cimport gemm
from isa cimport Isa, Slices, Thin, aligned, find_isa, share_out, team_size, thin

cdef enum:
    BATCH = 128  # entries whose rows are gathered for one GEMM
    ENTRY_COST = 40  # finding an entry's rows takes as long as so many multiply-adds


cdef struct Listing:
    # Work on grouped entries, of which each thread has the slices between two `bounds`.
    void *group
    const Isa *isa
    const Py_ssize_t *bounds
    const Py_ssize_t *widths
    const double *table
    Py_ssize_t lead, rank
    double *scratch
    Thin out


@cython.final
cdef class Grouped:
    """Slice i holds the entries from `starts[i]` up to `starts[i + 1]`."""

    cdef readonly object starts
    cdef Py_ssize_t[::1] rows
    cdef double[::1] values
    cdef Slices slices

    def __init__(self, const Py_ssize_t[::1] numbers, Py_ssize_t count, columns,
                 const double[::1] values):
        """Sort entries by their slices' `numbers`, which are below `count`.

        For each other mode, `columns` has the coordinates and its first row of the table.
        """
        cdef Py_ssize_t size = len(values), others = len(columns), e, n, top
        self.starts = np.concatenate([[0], np.bincount(numbers, minlength=count).cumsum()])
        cdef Py_ssize_t[::1] starts = self.starts, ends = self.starts.copy()
        cdef Py_ssize_t[::1] order = np.empty(size, np.intp)
        cdef const Py_ssize_t[::1] index
        self.rows, self.values = np.empty(size * others + 1, np.intp), np.empty(size + 1)
        with nogil:
            for e in range(size):
                order[e] = ends[numbers[e]]
                ends[numbers[e]] += 1
                self.values[order[e]] = values[e]
        for n, (index, top) in enumerate(columns):
            with nogil:
                for e in range(size):
                    self.rows[order[e] * others + n] = top + index[e]
        self.slices = Slices(others, &starts[0], &self.rows[0], &self.values[0])

    cdef Py_ssize_t[::1] shares(self, Py_ssize_t start, Py_ssize_t stop, double work,
                                int threads):
        """Bounds that give each thread about as many entries, of `work` each."""
        cdef Py_ssize_t first = self.slices.starts[start], last = self.slices.starts[stop]
        threads = team_size((last - first) * (work + ENTRY_COST), stop - start, threads)
        targets = [first + (last - first) * n // threads for n in range(1, threads)]
        inner = np.searchsorted(self.starts[start:stop], targets) + start if targets else ()
        return np.array([start, *inner, stop], dtype=np.intp)

    def project(self, const double[:, ::1] table, const Py_ssize_t[::1] widths,
                Py_ssize_t start, Py_ssize_t stop, int threads):
        """Project some slices on the first `widths` columns of each other mode's matrix."""
        cdef Py_ssize_t size = np.prod(widths), last = widths[widths.shape[0] - 1]
        projected = np.zeros((stop - start, size))
        if start == stop:
            return projected
        cdef double[:, ::1] out = projected
        cdef Py_ssize_t[::1] bounds = self.shares(start, stop, size, threads)
        threads = bounds.shape[0] - 1
        cdef double[:, ::1] scratch = np.empty((threads, BATCH * (size // last + last)))
        cdef Listing job = Listing(
            <void *>self, NULL, &bounds[0], &widths[0], &table[0, 0], table.shape[1],
            size // last, &scratch[0, 0], thin(&out[0, 0], size))
        with nogil:
            share_out(project_share, &job, threads)
        return projected

    cdef void project_slice(self, Py_ssize_t index, const double *table, Py_ssize_t lead,
                            const Py_ssize_t *widths, Py_ssize_t wide, double *left,
                            double *out) noexcept nogil:
        """The sum of Kronecker products is one GEMM: all but the last mode, by the last."""
        cdef int n, others = self.slices.others
        cdef Py_ssize_t first = self.slices.starts[index], last = widths[others - 1]
        cdef Py_ssize_t count, e, i, k, length
        cdef double *right = left + BATCH * wide
        cdef double *product
        cdef const double *row
        cdef double scale
        while first < self.slices.starts[index + 1]:
            count = min(self.slices.starts[index + 1] - first, <Py_ssize_t>BATCH)
            for e in range(count):
                product, length = left + e * wide, 1
                product[0] = self.slices.values[first + e]
                for n in range(others - 1):
                    row = table + lead * self.slices.rows[(first + e) * others + n]
                    for i in range(length - 1, -1, -1):  # backwards, to grow in place
                        scale = product[i]
                        for k in range(widths[n]):
                            product[i * widths[n] + k] = scale * row[k]
                    length *= widths[n]
                row = table + lead * self.slices.rows[(first + e + 1) * others - 1]
                for k in range(last):
                    right[e * last + k] = row[k]
            gemm(True, False, wide, last, count, 1, left, wide, right, last, 1, out, last)
            first += count


cdef class SparseMTTKRP:
    """MTTKRPs at one rank, from the entries grouped by each mode in turn.

    Factors and MTTKRPs lie in one vector, mode after mode, each in column-major order.
    It owns its scratch space, and serves one caller at a time.
    """

    cdef list groups, bounds
    cdef const Isa *isa
    cdef Py_ssize_t[::1] tops  # each mode's first row of the table
    cdef double[::1] table
    cdef Py_ssize_t rank, lead

    def __init__(self, groups, Py_ssize_t rank, str isa, int threads):
        self.groups, self.rank, self.isa = list(groups), rank, find_isa(isa)
        shape = [len(group.starts) - 1 for group in groups]
        self.tops = np.cumsum([0, *shape], dtype=np.intp)
        self.lead = 8 * ((rank + 7) // 8)
        self.table = np.zeros(sum(shape) * self.lead + 8)
        self.bounds = [
            (<Grouped?>group).shares(0, size, rank, threads)
            for group, size in zip(groups, shape)
        ]

    def load(self, const double[::1] factors, int mode):
        """Take one mode's factor, for the MTTKRPs that follow."""
        cdef Py_ssize_t top = self.tops[mode], size = self.tops[mode + 1] - top
        cdef double *rows = aligned(&self.table[0]) + top * self.lead
        cdef const double *columns = &factors[top * self.rank]
        with nogil:
            self.isa.transpose(columns, size, self.rank, size, rows, self.lead)

    def mttkrp(self, int mode, double[::1] out):
        """Write the MTTKRP of one mode to its place in `out`."""
        cdef Py_ssize_t[::1] bounds = self.bounds[mode]
        cdef Py_ssize_t top = self.tops[mode], size = self.tops[mode + 1] - top
        cdef Grouped group = self.groups[mode]
        cdef Listing job = Listing(
            <void *>group, self.isa, &bounds[0], NULL, aligned(&self.table[0]), self.lead,
            self.rank, NULL, thin(&out[top * self.rank], size))
        with nogil:
            share_out(sparse_share, &job, bounds.shape[0] - 1)


cdef void project_share(void *job, int thread) noexcept nogil:
    """`rank` is the width of the product of all other modes but the last."""
    cdef Listing *asked = <Listing *>job
    cdef Py_ssize_t i, each = BATCH * (asked.rank + asked.out.lead // asked.rank)
    for i in range(asked.bounds[thread], asked.bounds[thread + 1]):
        (<Grouped>asked.group).project_slice(
            i, asked.table, asked.lead, asked.widths, asked.rank,
            asked.scratch + thread * each,
            asked.out.data + (i - asked.bounds[0]) * asked.out.lead)


cdef void sparse_share(void *job, int thread) noexcept nogil:
    cdef Listing *asked = <Listing *>job
    asked.isa.sparse_mttkrp(
        (<Grouped>asked.group).slices, asked.bounds[thread], asked.bounds[thread + 1],
        asked.table, asked.rank, asked.out)
