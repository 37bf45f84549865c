# Products of a block of data with thin matrices: our kernels or BLAS, by rank.

from libc.limits cimport INT_MAX

from blas cimport gemm
from isa cimport Block, Isa, Thin, aligned, part

# The piece of the data that a thread multiplies at once. Widened, it fills a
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
