# Products of a block of data with thin matrices: our kernels or BLAS, by rank.

from libc.limits cimport INT_MAX
from libc.string cimport memset

from blas cimport gemm
from isa cimport Block, Isa, Rough, Thin, aligned, part

# The piece of the data that a thread multiplies at once. Widened, it fills a
# scratch panel that fits in the L2 cache.
cdef enum:
    PANEL_ROWS = 256
    PANEL_COLUMNS = 384
    PANEL = PANEL_ROWS * PANEL_COLUMNS
    # In float32: an odd number of cache lines, so that rows do not evict each other.
    WIDE_LEAD = PANEL_COLUMNS + 16
    TALL_LEAD = PANEL_ROWS + 16


cdef inline Block as_float64(const Isa *isa, Block block, double *panel) noexcept nogil:
    """A block of at most PANEL entries in a form that BLAS can read."""
    if block.single or block.stride > INT_MAX:
        isa.widen(block, panel, block.columns)
        block.data, block.single, block.stride = <char *>panel, False, block.columns
    return block


cdef inline Py_ssize_t scratch_size(const Isa *isa, Block block,
                                    Py_ssize_t rank) noexcept nogil:
    """What a thread needs for `multiply` on parts of a block: a panel, and more."""
    return (min(block.rows * block.columns, <Py_ssize_t>PANEL)
            + min(block.columns, <Py_ssize_t>PANEL_COLUMNS) * (min(rank, isa.mid_rank) + 8)
            + 8)


cdef inline Thin shifted(Thin matrix, Py_ssize_t index) noexcept nogil:
    if matrix.data != NULL:
        matrix.data += index * matrix.step
    return matrix


cdef inline void multiply(const Isa *isa, Block block, Py_ssize_t rank,
                          Thin right, Thin by_row, Thin left, Thin by_column,
                          double *scratch) noexcept nogil:
    """`multiply` of isa.h at any rank. Each thin matrix has step 1 or lead 1."""
    cdef Py_ssize_t top = 0, first
    cdef Block panel, following
    if rank <= isa.low_rank or max(right.lead, by_row.lead, by_column.lead) > INT_MAX:
        isa.multiply(block, rank, right, by_row, left, by_column)
        return
    while top < block.rows:
        first = 0
        while first < block.columns:
            following = part(block, top, PANEL_ROWS, first, PANEL_COLUMNS)
            panel = as_float64(isa, following, scratch)
            following = part(following, 0, 0, panel.columns, 0)
            if rank <= isa.mid_rank:
                isa.multiply_panel(
                    panel, following.data, rank, shifted(right, first),
                    shifted(by_row, top), shifted(left, top), shifted(by_column, first),
                    aligned(scratch + panel.rows * panel.columns))
            else:
                multiply_by_blas(panel, rank, shifted(right, first), shifted(by_row, top),
                                 shifted(left, top), shifted(by_column, first))
            first += PANEL_COLUMNS
        top += PANEL_ROWS


cdef inline void multiply_by_blas(Block panel, int rank, Thin right, Thin by_row,
                                  Thin left, Thin by_column) noexcept nogil:
    cdef const double *data = <const double *>panel.data
    cdef int rows = panel.rows, columns = panel.columns, stride = panel.stride
    if by_row.data != NULL and by_row.step == 1:
        gemm(False, True, rank, rows, columns, 1, right.data, right.lead,
             data, stride, 1, by_row.data, by_row.lead)
    elif by_row.data != NULL:
        gemm(False, True, rows, rank, columns, 1, data, stride, right.data, right.lead,
             1, by_row.data, by_row.step)
    if by_column.data != NULL:
        gemm(left.step != 1, False, rank, columns, rows, 1, left.data,
             left.lead * left.step, data, stride, 1, by_column.data, by_column.lead)


cdef inline Py_ssize_t rough_scratch_size(Py_ssize_t rank) noexcept nogil:
    """What a thread needs for `multiply_roughly`, in float64 numbers."""
    return (rank + 16) * (2 * WIDE_LEAD + TALL_LEAD) // 2 + 8


cdef inline void multiply_roughly(const Isa *isa, Block block, Py_ssize_t rank,
                                  Thin right, Thin by_row, Thin left, Thin by_column,
                                  double *scratch) noexcept nogil:
    """`multiply` of at most PANEL_ROWS of float32 data, in float32 arithmetic.

    The thin matrices have step 1. The products of panels are added up in float64.
    """
    cdef float *packed = <float *>aligned(scratch)
    cdef Rough wide = Rough(packed + (rank + 16) * PANEL_COLUMNS, WIDE_LEAD, 1)
    cdef Rough tall = Rough(wide.data + rank * WIDE_LEAD, TALL_LEAD, 1)
    cdef Py_ssize_t first = 0
    cdef Block panel
    while first < block.columns:
        panel = part(block, 0, block.rows, first, PANEL_COLUMNS)
        if by_row.data != NULL:
            narrow(shifted(right, first), rank, panel.columns, wide)
            memset(tall.data, 0, rank * TALL_LEAD * sizeof(float))
            isa.multiply_roughly(panel, rank, True, wide, tall, packed)
            add_widened(tall, rank, panel.rows, by_row)
        if by_column.data != NULL:
            narrow(left, rank, panel.rows, tall)
            memset(wide.data, 0, rank * WIDE_LEAD * sizeof(float))
            isa.multiply_roughly(panel, rank, False, tall, wide, packed)
            add_widened(wide, rank, panel.columns, shifted(by_column, first))
        first += PANEL_COLUMNS


cdef inline void narrow(Thin given, Py_ssize_t rank, Py_ssize_t length,
                        Rough to) noexcept nogil:
    """Tiny entries are rounded away, as subnormal products are very slow."""
    cdef Py_ssize_t r, i
    cdef const double *wide
    cdef float *out
    cdef float tiny = 1e-18
    for r in range(rank):
        wide, out = given.data + r * given.lead, to.data + r * to.lead
        for i in range(length):
            out[i] = (<float>wide[i] + tiny) - tiny


cdef inline void add_widened(Rough given, Py_ssize_t rank, Py_ssize_t length,
                             Thin to) noexcept nogil:
    cdef Py_ssize_t r, i
    cdef const float *single
    cdef double *out
    for r in range(rank):
        single, out = given.data + r * given.lead, to.data + r * to.lead
        for i in range(length):
            out[i] += single[i]
