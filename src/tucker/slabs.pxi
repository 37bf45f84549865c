# A projection on columns that depend on the data itself, from one read of it.
#
# The data is a C-ordered matrix, whose slabs are its rows or else its columns. A band of
# slabs is contracted, and then projected while it is still in the cache. Threads take the
# same fixed shares of every slab for both, so the same call gives the same bits.

from libc.string cimport memcpy, memset

import numpy as np

from isa cimport Block, Isa, Thin, as_block, find_isa, part, share_out, team_size, thin
from products cimport PANEL_COLUMNS, PANEL_ROWS, multiply, scratch_size

cdef enum:
    BAND_ENTRIES = 1 << 19  # what a thread can expect to keep in the last level of cache
    LEAST_ROWS = 8  # fewer would not repay the traffic of the thin matrices
    LEAST_COLUMNS = 64


cdef struct Band:
    const Isa *isa
    Block data
    bint columns  # whether they are the slabs
    bint projecting
    int threads
    Py_ssize_t rank, length, top, count
    Thin product, weights, out
    double *sums
    double *panels
    Py_ssize_t panel_size


def project_slabs(data, bint columns, double[:, ::1] weights, const double[:, ::1] product,
                  double[:, ::1] out, str isa, int threads):
    """Add `weights` times the slabs to `out`.

    With a `product`, each slab's weights first lose `product` times that slab.
    """
    cdef Band band
    cdef Py_ssize_t slabs = weights.shape[1], most, thread, r, i
    band.isa, band.columns = find_isa(isa), columns
    band.data = as_block(data, data.shape[1])
    band.rank, band.length = out.shape[0], out.shape[1]
    band.weights, band.out = thin(&weights[0, 0], slabs), thin(&out[0, 0], band.length)
    band.product = thin(NULL if product is None else &product[0, 0], band.length)
    band.threads = team_size(<double>data.size * band.rank, band.length // 64, threads)
    most = max(BAND_ENTRIES * band.threads // band.length // 8 * 8,
               <Py_ssize_t>(LEAST_COLUMNS if columns else LEAST_ROWS))
    most = min(most, <Py_ssize_t>PANEL_ROWS)
    band.panel_size = scratch_size(band.isa, band.data, band.rank)
    cdef double[::1] sums = np.empty(band.threads * band.rank * PANEL_ROWS)
    cdef double[::1] panels = np.empty(band.threads * band.panel_size)
    band.sums, band.panels, band.top = &sums[0], &panels[0], 0
    with nogil:
        while band.top < slabs:
            band.count = min(most, slabs - band.top)
            if band.product.data != NULL:
                band.projecting = False
                share_out(band_share, &band, band.threads)
                for thread in range(band.threads):
                    for r in range(band.rank):
                        for i in range(band.count):
                            weights[r, band.top + i] -= sums[
                                (thread * band.rank + r) * PANEL_ROWS + i]
            band.projecting = True
            share_out(band_share, &band, band.threads)
            band.top += most


cdef inline Py_ssize_t band_boundary(Band *band, int thread) noexcept nogil:
    if thread == band.threads:
        return band.length
    return band.length * thread // band.threads // 8 * 8


cdef void band_share(void *job, int thread) noexcept nogil:
    cdef Band *band = <Band *>job
    cdef Py_ssize_t first = band_boundary(band, thread)
    cdef Py_ssize_t width = band_boundary(band, thread + 1) - first
    cdef Thin given, to, absent = thin(NULL, 0)
    cdef double *panel = band.panels + thread * band.panel_size
    cdef Block block
    if band.columns:
        block = part(band.data, first, width, band.top, band.count)
    else:
        block = part(band.data, band.top, band.count, first, width)
    if band.projecting:
        given = thin(band.weights.data + band.top, band.weights.lead)
        to = thin(band.out.data + first, band.length)
    else:
        given = thin(band.product.data + first, band.length)
        to = thin(band.sums + thread * band.rank * PANEL_ROWS, PANEL_ROWS)
        memset(to.data, 0, band.rank * PANEL_ROWS * sizeof(double))
    if band.projecting == band.columns:
        multiply(band.isa, block, band.rank, given, to, absent, absent, panel)
    else:
        multiply(band.isa, block, band.rank, absent, absent, given, to, panel)


def mix_rows(double[:, ::1] stack, const double[:, ::1] mixing, str isa, int threads):
    """Replace the first rows by `mixing` times the first rows, and the rest by zeros.

    Each thread takes the columns that it has in `project_slabs`, and may have in its cache.
    """
    cdef Band band
    band.isa, band.rank, band.length = find_isa(isa), mixing.shape[0], stack.shape[1]
    band.count = stack.shape[0]
    if max(mixing.shape[0], mixing.shape[1]) > band.count:
        raise ValueError("the stack has too few rows")
    band.data = Block(<char *>&stack[0, 0], False, mixing.shape[1], band.length,
                      band.length)
    band.weights = thin(&mixing[0, 0], mixing.shape[1])
    band.out = thin(&stack[0, 0], band.length)
    band.threads = team_size(<double>stack.size * band.rank, band.length // 64, threads)
    band.panel_size = scratch_size(band.isa, band.data, band.rank)
    cdef double[::1] sums = np.empty(band.threads * band.rank * PANEL_COLUMNS)
    cdef double[::1] panels = np.empty(band.threads * band.panel_size)
    band.sums, band.panels = &sums[0], &panels[0]
    with nogil:
        share_out(mix_share, &band, band.threads)


cdef void mix_share(void *job, int thread) noexcept nogil:
    cdef Band *band = <Band *>job
    cdef Py_ssize_t first = band_boundary(band, thread), width, r
    cdef Py_ssize_t stop = band_boundary(band, thread + 1)
    cdef double *panel = band.panels + thread * band.panel_size
    cdef Thin absent = thin(NULL, 0)
    cdef Thin mixed = thin(band.sums + thread * band.rank * PANEL_COLUMNS, PANEL_COLUMNS)
    while first < stop:
        width = min(stop - first, <Py_ssize_t>PANEL_COLUMNS)
        memset(mixed.data, 0, band.rank * PANEL_COLUMNS * sizeof(double))
        multiply(band.isa, part(band.data, 0, band.data.rows, first, width), band.rank,
                 absent, absent, band.weights, mixed, panel)
        for r in range(band.count):
            row = band.out.data + r * band.length + first
            if r < band.rank:
                memcpy(row, mixed.data + r * PANEL_COLUMNS, width * sizeof(double))
            else:
                memset(row, 0, width * sizeof(double))
        first += width
