# Products of a block of data with thin matrices: our kernels or BLAS, by rank.

from libc.limits cimport INT_MAX

from blas cimport gemm
from isa cimport Block, Isa, Thin, part

# The piece of the data that a thread hands to BLAS at once. Widened, it fills a
# scratch panel that fits in the L2 cache.
cdef enum:
    PANEL_ROWS = 256
    PANEL_COLUMNS = 384
    PANEL = PANEL_ROWS * PANEL_COLUMNS


cdef inline Block as_float64(const Isa *isa, Block block, double *panel) noexcept nogil:
    """A block of at most PANEL entries in a form that BLAS can read."""
    if block.single or block.stride > INT_MAX:
        isa.widen(block, panel, block.columns)
        block.data, block.single, block.stride = <char *>panel, False, block.columns
    return block


cdef inline void multiply(const Isa *isa, Block block, Py_ssize_t rank,
                          Thin right, Thin by_row, Thin left, Thin by_column,
                          double *panel) noexcept nogil:
    """`multiply` of isa.h at any rank. Each thin matrix has step 1 or lead 1."""
    cdef Py_ssize_t top = 0, first
    if rank <= isa.blas_rank or max(right.lead, by_row.lead, by_column.lead) > INT_MAX:
        isa.multiply(block, rank, right, by_row, left, by_column)
        return
    while top < block.rows:
        first = 0
        while first < block.columns:
            multiply_panel(
                as_float64(isa, part(block, top, PANEL_ROWS, first, PANEL_COLUMNS), panel),
                rank, top, first, right, by_row, left, by_column)
            first += PANEL_COLUMNS
        top += PANEL_ROWS


cdef inline void multiply_panel(Block block, int rank, Py_ssize_t top, Py_ssize_t first,
                                Thin right, Thin by_row,
                                Thin left, Thin by_column) noexcept nogil:
    cdef const double *data = <const double *>block.data
    cdef int rows = block.rows, columns = block.columns, stride = block.stride
    if by_row.data != NULL and by_row.step == 1:
        gemm(False, True, rank, rows, columns, 1, right.data + first, right.lead,
             data, stride, 1, by_row.data + top, by_row.lead)
    elif by_row.data != NULL:
        gemm(False, True, rows, rank, columns, 1, data, stride, right.data + first,
             right.lead, 1, by_row.data + top * by_row.step, by_row.step)
    if by_column.data != NULL:
        gemm(left.step != 1, False, rank, columns, rows, 1, left.data + top * left.step,
             left.lead * left.step, data, stride,
             1, by_column.data + first, by_column.lead)
