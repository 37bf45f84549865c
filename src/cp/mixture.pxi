# Tempered expectation-maximization (EM) in float32, over the grouped entries of sparse.pxi.

cimport cython

import numpy as np

from isa cimport Isa, Mixing, Slices, find_isa, share_out


cdef struct MixingPass:
    const Isa *isa
    Slices slices
    Mixing job
    const Py_ssize_t *bounds
    float *scratch


cdef aligned_floats(Py_ssize_t rows, Py_ssize_t lead):
    """Return a matrix of zeros that starts on a cache line."""
    memory = np.zeros(rows * lead + 16, np.float32)
    return memory[-memory.ctypes.data % 64 // 4:][:rows * lead].reshape(rows, lead)


@cython.final
cdef class SparseMixture:
    """The shares that some components have in the counts of each slice.

    `shares` has a row for each slice, mode after mode, and `totals` has the slices' sums.
    A step reads `table`, which holds the shares times some scales, raised to a power.
    """

    cdef readonly object shares, table
    cdef list groups, bounds
    cdef const Isa *isa
    cdef Py_ssize_t[::1] tops
    cdef const double[::1] totals, units
    cdef float[:, ::1] rows, powers, vectors
    cdef Py_ssize_t rank, lead

    def __init__(self, groups, totals, Py_ssize_t rank, str isa, int threads):
        self.groups, self.rank, self.isa = list(groups), rank, find_isa(isa)
        shape = [len(group.starts) - 1 for group in groups]
        self.tops = np.cumsum([0, *shape], dtype=np.intp)
        self.totals, self.units = totals, 1 / np.maximum(totals, 1e-300)
        self.lead = 16 * ((rank + 15) // 16)
        shares = aligned_floats(sum(shape), self.lead)
        table = aligned_floats(sum(shape), self.lead)
        self.rows, self.shares = shares, shares[:, :rank]
        self.powers, self.table = table, table[:, :rank]
        self.vectors = aligned_floats(3 + 2 * threads, self.lead)
        self.bounds = [
            (<Grouped?>group).shares(0, size, rank, threads)
            for group, size in zip(groups, shape)
        ]

    def step(self, int mode, const double[::1] weights, const double[::1] scales,
             const double[::1] growths, float exponent, float excess):
        """Share out one mode's counts anew, in proportion to the table's weighted model.

        They go on by `excess` times their change from the old shares times `growths`.
        """
        cdef Py_ssize_t[::1] bounds = self.bounds[mode]
        cdef Py_ssize_t r
        for r in range(self.rank):
            self.vectors[0, r], self.vectors[1, r] = weights[r], scales[r]
            self.vectors[2, r] = growths[r]
        cdef Mixing job = Mixing(
            &self.powers[0, 0], &self.rows[0, 0], self.rank, self.lead, self.tops[mode],
            &self.units[0], &self.vectors[0, 0], &self.vectors[1, 0], &self.vectors[2, 0],
            exponent, excess)
        cdef MixingPass asked = MixingPass(
            self.isa, (<Grouped>self.groups[mode]).slices, job, &bounds[0],
            &self.vectors[3, 0])
        with nogil:
            share_out(mixing_share, &asked, bounds.shape[0] - 1)

    def moments(self, int mode):
        """Return the sums of a mode's totals times its shares, and times their squares."""
        cdef Py_ssize_t top = self.tops[mode], size = self.tops[mode + 1] - top
        found = np.zeros((2, self.lead))
        cdef double[:, ::1] out = found
        with nogil:
            self.isa.sum_shares(&self.rows[top, 0], &self.totals[top], size, self.lead,
                                &out[0, 0], &out[1, 0])
        return found[:, :self.rank]


cdef void mixing_share(void *job, int thread) noexcept nogil:
    cdef MixingPass *asked = <MixingPass *>job
    asked.isa.mix_counts(asked.slices, asked.bounds[thread], asked.bounds[thread + 1],
                         asked.job, asked.scratch + 2 * thread * asked.job.lead)
