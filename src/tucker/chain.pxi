# Dense data projected in one mode after another, and the derivatives of that projection
# by the chain rule. The products are those of unfolding.pxi, in buffers that are kept.

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cython cimport floating
from libc.string cimport memset

import math

import numpy as np

from isa cimport share_out
from vectors cimport entries, source, target


cdef struct Link:
    Stack wide, narrow  # the tensor before this mode is projected, and after
    Py_ssize_t offset  # of the mode's basis


@cython.final
cdef class Chain:
    """Each of `steps` is a place among the data's axes, a rank, and an offset.

    The offset is that of the axis's basis, which is column-major, in a vector of all.
    The arithmetic, and any projection, is of `dtype`.
    """

    cdef Link *links
    cdef int count
    cdef bint rough
    cdef Py_ssize_t unknowns, projected
    cdef list arrays
    cdef double[::1] scratch

    def __cinit__(self, data, steps, dtype, str isa, int threads):
        cdef Link *link
        cdef Py_ssize_t room = 0
        self.links = <Link *>PyMem_Malloc(len(steps) * sizeof(Link))
        if self.links == NULL:
            raise MemoryError()
        self.arrays, self.rough = [data], dtype == np.float32
        for place, rank, offset in steps:
            link, wide = &self.links[self.count], self.arrays[self.count]
            before, size = math.prod(wide.shape[:place]), wide.shape[place]
            narrow = np.empty((*wide.shape[:place], rank, *wide.shape[place + 1:]), dtype)
            link.wide = as_stack(wide.reshape(before, size, -1), rank, self.rough,
                                 isa, threads)
            link.narrow = as_stack(narrow.reshape(before, rank, -1), size, self.rough,
                                   isa, threads)
            link.offset = offset
            panel_size = max(link.wide.panel_size, link.narrow.panel_size)
            room = max(room, size * rank + panel_size)
            self.arrays.append(narrow)
            self.count += 1
            self.unknowns += size * rank
        self.projected = self.arrays[self.count].size
        self.scratch = np.empty(threads * room)

    def __dealloc__(self):
        PyMem_Free(self.links)

    def forward(self, bases):
        """The projection."""
        cdef const double *given = source(bases, self.unknowns)
        cdef int step
        with nogil:
            for step in range(self.count):
                if self.rough:
                    shrink(self.links[step], given, <float *>&self.scratch[0])
                else:
                    shrink(self.links[step], given, &self.scratch[0])
        return self.arrays[self.count].copy()

    def backward(self, bases, weights):
        """The gradient of the last projection's inner product with `weights`."""
        result = np.zeros(self.unknowns)
        cdef const double *given = source(bases, self.unknowns)
        cdef const void *pulled = entries(weights, self.projected, self.rough)
        cdef double *slopes = target(result, self.unknowns)
        cdef int step
        with nogil:
            for step in range(self.count - 1, -1, -1):
                if self.rough:
                    pull_back(self.links[step], pulled, given if step else NULL, slopes,
                              <float *>&self.scratch[0])
                else:
                    pull_back(self.links[step], pulled, given if step else NULL, slopes,
                              &self.scratch[0])
                pulled = self.links[step].wide.data.data
        return result


cdef void shrink(Link link, const double *bases, floating *scratch) noexcept nogil:
    cdef Py_ssize_t count = link.wide.size * link.wide.rank, i
    for i in range(count):
        scratch[i] = <floating>bases[link.offset + i]
    link.wide.other, link.wide.out = scratch, <void *>link.narrow.data.data
    link.wide.panels = <double *>scratch + count
    share_out(ttm_share, &link.wide, link.wide.threads)


cdef void pull_back(Link link, const void *weights, const double *bases, double *slopes,
                    floating *scratch) noexcept nogil:
    """Add this mode's slope. With `bases`, the wide tensor gives way to its own weights."""
    cdef Py_ssize_t size = link.wide.size, rank = link.wide.rank, count = size * rank, i, r
    cdef int thread
    link.wide.other, link.wide.out = weights, scratch
    link.wide.panels = <double *>scratch + link.wide.threads * count
    memset(scratch, 0, link.wide.threads * count * sizeof(floating))
    share_out(cross_share, &link.wide, link.wide.threads)
    for thread in range(link.wide.threads):
        for i in range(count):
            slopes[link.offset + i] += scratch[thread * count + i]
    if bases == NULL:
        return
    for i in range(size):
        for r in range(rank):
            scratch[i * rank + r] = <floating>bases[link.offset + r * size + i]
    link.narrow.data.data, link.narrow.other = <const char *>weights, scratch
    link.narrow.out = <void *>link.wide.data.data
    link.narrow.panels = <double *>scratch + count
    share_out(ttm_share, &link.narrow, link.narrow.threads)
