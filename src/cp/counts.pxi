# The term -x log m of a CP model, over the grouped entries of sparse.pxi.

cimport cython

import numpy as np

from isa cimport NPQN_TILE, Counting, Isa, Slices, aligned, share_out


cdef struct CountingPass:
    const Isa *isa
    Slices slices
    Counting job
    const Py_ssize_t *bounds
    double *scratch
    Py_ssize_t room


@cython.final
cdef class SparseCounts(SparseMTTKRP):
    """It works with the factors that were loaded, and no value of the data is negative."""

    cdef double[:, ::1] scratch

    def __init__(self, groups, Py_ssize_t rank, str isa, int threads):
        super().__init__(groups, rank, isa, threads)
        self.scratch = np.zeros((threads, (rank + 16) * (NPQN_TILE + 10 * rank) + 8))

    def ratios(self, int mode, double[::1] out, double[::1] logs=None):
        """As `mttkrp`, of the data over the model; and each slice's sum of x log(x / m)."""
        self.run(mode, out, NULL if logs is None else &logs[0], NULL, 0, 0)

    def improve(self, int mode, const double[::1] sums, double ridge, double negligible,
                double[::1] out):
        """Lower a factor's product with `sums`, plus the ridge, less x log m."""
        self.run(mode, out, NULL, &sums[self.tops[mode] * self.rank], ridge, negligible)

    cdef void run(self, int mode, double[::1] out, double *logs, const double *sums,
                  double ridge, double negligible):
        cdef Py_ssize_t[::1] bounds = self.bounds[mode]
        cdef Py_ssize_t top = self.tops[mode], size = self.tops[mode + 1] - top
        cdef Counting job = Counting(aligned(&self.table[0]), self.rank, top, size,
                                     &out[top * self.rank], logs, sums, ridge, negligible)
        cdef CountingPass asked = CountingPass(
            self.isa, (<Grouped>self.groups[mode]).slices, job, &bounds[0],
            &self.scratch[0, 0], self.scratch.shape[1])
        with nogil:
            share_out(counting_share, &asked, bounds.shape[0] - 1)


cdef void counting_share(void *job, int thread) noexcept nogil:
    cdef CountingPass *asked = <CountingPass *>job
    cdef double *scratch = aligned(asked.scratch + thread * asked.room)
    cdef Py_ssize_t start = asked.bounds[thread], stop = asked.bounds[thread + 1]
    if asked.job.sums == NULL:
        asked.isa.count_ratios(asked.slices, start, stop, asked.job, scratch)
    else:
        asked.isa.count_rows(asked.slices, start, stop, asked.job, scratch)
