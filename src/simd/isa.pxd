# The kernels of isa.h and the threads of team.h, and the ways from Python objects to
# their arguments.

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer,
)
from libc.string cimport strlen


cdef extern from "isa.h" nogil:
    enum: NPQN_MAX_ORDER
    enum: NPQN_ROUGH_COLUMNS
    enum: NPQN_TILE

    ctypedef struct Block "npqn_block":
        const char *data
        int single
        Py_ssize_t rows, columns, stride

    ctypedef struct Thin "npqn_thin":
        double *data
        Py_ssize_t lead, step

    ctypedef struct Rough "npqn_rough":
        float *data
        Py_ssize_t lead, step

    ctypedef struct Group "npqn_group":
        int order
        Py_ssize_t rank
        Py_ssize_t size[NPQN_MAX_ORDER]
        Py_ssize_t offset[NPQN_MAX_ORDER]

    ctypedef struct Slices "npqn_slices":
        int others
        const Py_ssize_t *starts
        const Py_ssize_t *rows
        const double *values

    ctypedef struct Rows "npqn_rows":
        Py_ssize_t rank, count
        const double *matrices
        bint shared, nonnegative
        const double *ridges
        const double *noise

    ctypedef struct Counting "npqn_counting":
        const double *table
        Py_ssize_t rank, top, size
        double *out
        double *logs
        const double *sums
        double ridge, negligible

    ctypedef struct Mixing "npqn_mixing":
        float *table
        float *shares
        Py_ssize_t rank, lead, top
        const double *units
        const float *weights
        const float *scales
        const float *growths
        float exponent, excess

    ctypedef struct Isa "npqn_isa":
        void multiply(Block, Py_ssize_t, Thin, Thin, Thin, Thin) nogil
        void multiply_panel(Block, const char *, Py_ssize_t, Thin, Thin, Thin, Thin,
                            double *) nogil
        void multiply_roughly(Block, Py_ssize_t, bint, Rough, Rough, float *) nogil
        void khatri_rao(const Group *, const double *, Py_ssize_t, Py_ssize_t, Thin) nogil
        void fold(const Group *, const double *, Py_ssize_t, Py_ssize_t, Thin,
                  int, int, double *) nogil
        void widen(Block, double *, Py_ssize_t) nogil
        double sum_of_squares(const char *, int, Py_ssize_t) nogil
        void sparse_mttkrp(Slices, Py_ssize_t, Py_ssize_t, const double *, Py_ssize_t,
                           Thin) nogil
        void transpose(const double *, Py_ssize_t, Py_ssize_t, Py_ssize_t, double *,
                       Py_ssize_t) nogil
        void solve_rows(Rows, const double *, double *, double *) nogil
        void descend_rows(Rows, int, Py_ssize_t, Py_ssize_t, const double *, double *,
                          double *) nogil
        void count_ratios(Slices, Py_ssize_t, Py_ssize_t, Counting, double *) nogil
        void count_rows(Slices, Py_ssize_t, Py_ssize_t, Counting, double *) nogil
        void mix_counts(Slices, Py_ssize_t, Py_ssize_t, Mixing, float *) nogil
        void sum_shares(const float *, const double *, Py_ssize_t, Py_ssize_t, double *,
                        double *) nogil
        Py_ssize_t low_rank, mid_rank

    const Isa *npqn_find_isa(const char *name)


cdef extern from "team.h" nogil:
    void share_out "npqn_share_out"(void (*)(void *, int) noexcept nogil, void *, int)
    int npqn_openmp_threads()
    int npqn_bound_cpus()


cdef inline const Isa *find_isa(str name) except NULL:
    cdef const Isa *isa = npqn_find_isa(name.encode())
    if isa == NULL:
        raise ValueError(f"the {name} kernels cannot run on this machine")
    return isa


cdef inline Block as_block(array, Py_ssize_t columns) except *:
    """View C-ordered float32 or float64 data, which the caller keeps alive, as a matrix."""
    cdef Py_buffer view
    cdef Block block
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef char kind = view.format[strlen(view.format) - 1]  # after any byte order
    block.data, block.single = <const char *>view.buf, kind == c"f"
    block.rows = view.len // (view.itemsize * columns) if columns else 0
    block.columns = block.stride = columns
    PyBuffer_Release(&view)
    if not (block.single or kind == c"d"):
        raise ValueError("a kernel needs float32 or float64 data")
    return block


cdef inline Block part(Block block, Py_ssize_t top, Py_ssize_t rows,
                       Py_ssize_t first, Py_ssize_t columns) noexcept nogil:
    """At most `rows` by `columns` entries of a block, from (`top`, `first`) on."""
    block.data += (top * block.stride + first) * (4 if block.single else 8)
    block.rows = min(rows, block.rows - top)
    block.columns = min(columns, block.columns - first)
    return block


cdef inline Thin thin(const double *data, Py_ssize_t lead,
                      Py_ssize_t step=1) noexcept nogil:
    cdef Thin matrix
    matrix.data, matrix.lead, matrix.step = <double *>data, lead, step
    return matrix


cdef inline Py_ssize_t padded(Py_ssize_t length) noexcept nogil:
    """An odd number of cache lines, so that rows are aligned and share no cache set."""
    return 8 * ((length + 7) // 8 | 1)


cdef inline double *aligned(double *address) noexcept nogil:
    """The next start of a cache line: at most 7 entries on."""
    return address + (64 - <size_t>address % 64) % 64 // sizeof(double)


cdef inline int team_size(double work, Py_ssize_t most, int threads) noexcept nogil:
    """Threads worth waking for `work` multiply-adds, in at most `most` pieces."""
    # So many take about ten microseconds, which repays handing them over.
    return <int>max(1.0, min(work / 49152, <double>min(most, <Py_ssize_t>threads)))
