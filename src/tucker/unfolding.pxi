# Products with an unfolding of dense data, taken where the data lies.
#
# A C-ordered tensor is seen from one mode as a stack of matrices: its shape is
# (before, size, after). Threads take fixed shares of the work and their sums are added
# in order, so the same call gives the same bits.

from cpython.exc cimport PyErr_CheckSignals
from cython cimport floating
from libc.string cimport memset

import numpy as np

from blas cimport syrk
from isa cimport (
    NPQN_ROUGH_COLUMNS, Block, Isa, Rough, Thin, as_block, find_isa, part, share_out,
    team_size, thin,
)
from products cimport PANEL_COLUMNS, PANEL_ROWS, as_float64, multiply, scratch_size
from vectors cimport entries, target


cdef struct Stack:
    const Isa *isa
    Block data  # (before * size) by after; before by size for the last mode
    Py_ssize_t before, size, after
    Py_ssize_t width, pieces  # the fibres of a matrix, in pieces of at most `width`
    Py_ssize_t tasks
    int threads
    # The work: on another matrix or stack of this `rank`, with a panel for each thread.
    # If it is `rough`, they are float32, and so is the arithmetic.
    bint rough
    const void *other
    void *out
    double *panels
    Py_ssize_t rank, panel_size, turn, turns


cdef Stack as_stack(data, Py_ssize_t rank, bint rough, str isa, int threads) except *:
    cdef Stack stack
    stack.isa, stack.rank, stack.rough = find_isa(isa), rank, rough
    stack.before, stack.size, stack.after = data.shape
    stack.data = as_block(data, stack.size if stack.after == 1 else stack.after)
    cdef Py_ssize_t fibres = stack.before if stack.after == 1 else stack.after
    cdef Py_ssize_t stacked = 1 if stack.after == 1 else stack.before
    threads = team_size(<double>data.size * max(rank, 4), data.size, threads)
    stack.pieces = (fibres + PANEL_COLUMNS - 1) // PANEL_COLUMNS
    if stacked < 4 * threads:  # too few matrices to share out evenly
        stack.pieces = (stack.pieces + threads - 1) // threads * threads
    stack.width = ((fibres + stack.pieces - 1) // stack.pieces + 7) // 8 * 8
    stack.pieces = (fibres + stack.width - 1) // stack.width
    stack.tasks = stacked * stack.pieces
    stack.threads = min(threads, stack.tasks)
    stack.panel_size = scratch_size(stack.isa, stack.data, rank)
    if rough:
        stack.panel_size = NPQN_ROUGH_COLUMNS * (rank + 16) // 2
        if not stack.data.single:
            raise ValueError("float32 arithmetic needs float32 data")
    return stack


cdef run_on_panels(void (*work)(void *, int) noexcept nogil, Stack *stack):
    panels = np.empty(stack.threads * stack.panel_size)
    stack.panels = target(panels, stack.threads * stack.panel_size)
    with nogil:
        share_out(work, stack, stack.threads)


cdef inline Py_ssize_t first_task(Stack *stack, int thread) noexcept nogil:
    return stack.tasks * thread // stack.threads


cdef inline Block fibres_of(Stack *stack, Py_ssize_t task) noexcept nogil:
    """The fibres of one task: the block's columns, or for the last mode its rows."""
    if stack.after == 1:
        return part(stack.data, task * stack.width, stack.width, 0, stack.size)
    return part(stack.data, task // stack.pieces * stack.size, stack.size,
                task % stack.pieces * stack.width, stack.width)


cdef inline floating *twin_of(Stack *stack, Py_ssize_t task, floating *twin) noexcept nogil:
    """The same fibres in a tensor whose mode has the rank for its size."""
    if stack.after == 1:
        return twin + task * stack.width * stack.rank
    return (twin + task // stack.pieces * stack.rank * stack.after
            + task % stack.pieces * stack.width)


cdef inline void multiply_fibres(Stack *stack, Block block, floating *twin,
                                 floating *matrix, bint to_twin, int thread) noexcept nogil:
    """Add to the twin the fibres times the matrix, or to the matrix their product."""
    cdef bint last = stack.after == 1, by_row = last == to_twin
    cdef Py_ssize_t lead = 1 if last else stack.after, step = stack.rank if last else 1
    cdef double *panel = stack.panels + thread * stack.panel_size
    cdef Thin absent = thin(NULL, 0)
    if floating is float:
        given, to = Rough(twin, lead, step), Rough(matrix, stack.size, 1)
    else:
        given, to = thin(twin, lead, step), thin(matrix, stack.size)
    if to_twin:
        given, to = to, given
    if floating is float:
        stack.isa.multiply_roughly(block, stack.rank, by_row, given, to, <float *>panel)
    elif by_row:
        multiply(stack.isa, block, stack.rank, given, to, absent, absent, panel)
    else:
        multiply(stack.isa, block, stack.rank, absent, absent, given, to, panel)


def ttm(data, matrix, str isa, int threads):
    """Multiply each fibre by `matrix` (new size by old size), in that one's precision."""
    cdef Stack stack = as_stack(data, len(matrix), matrix.itemsize == 4, isa, threads)
    result = np.empty((stack.before, stack.rank, stack.after), matrix.dtype)
    stack.other = entries(matrix, stack.rank * stack.size, stack.rough)
    stack.out = entries(result, stack.before * stack.rank * stack.after, stack.rough)
    run_on_panels(ttm_share, &stack)
    return result


cdef void ttm_share(void *job, int thread) noexcept nogil:
    cdef Stack *stack = <Stack *>job
    if stack.rough:
        ttm_tasks(stack, <float *>stack.other, <float *>stack.out, thread)
    else:
        ttm_tasks(stack, <double *>stack.other, <double *>stack.out, thread)


cdef void ttm_tasks(Stack *stack, floating *matrix, floating *out,
                    int thread) noexcept nogil:
    cdef Py_ssize_t task, r
    for task in range(first_task(stack, thread), first_task(stack, thread + 1)):
        block, to = fibres_of(stack, task), twin_of(stack, task, out)
        if stack.after == 1:
            memset(to, 0, block.rows * stack.rank * sizeof(floating))
        elif stack.pieces == 1:
            memset(to, 0, stack.after * stack.rank * sizeof(floating))
        else:
            for r in range(stack.rank):
                memset(to + r * stack.after, 0, block.columns * sizeof(floating))
        multiply_fibres(stack, block, to, matrix, True, thread)


def cross(data, other, str isa, int threads):
    """The unfolding of `data` times the transposed one of `other`, in its precision."""
    cdef Stack stack = as_stack(data, other.shape[1], other.itemsize == 4, isa, threads)
    sums = np.zeros((stack.threads, stack.rank, stack.size), other.dtype)
    stack.other = entries(other, stack.before * stack.rank * stack.after, stack.rough)
    stack.out = entries(sums, stack.threads * stack.rank * stack.size, stack.rough)
    run_on_panels(cross_share, &stack)
    return (sums[0] if stack.threads == 1 else sums.sum(axis=0)).T


cdef void cross_share(void *job, int thread) noexcept nogil:
    cdef Stack *stack = <Stack *>job
    if stack.rough:
        cross_tasks(stack, <float *>stack.other, <float *>stack.out, thread)
    else:
        cross_tasks(stack, <double *>stack.other, <double *>stack.out, thread)


cdef void cross_tasks(Stack *stack, floating *other, floating *sums,
                      int thread) noexcept nogil:
    cdef Py_ssize_t task
    for task in range(first_task(stack, thread), first_task(stack, thread + 1)):
        multiply_fibres(stack, fibres_of(stack, task), twin_of(stack, task, other),
                        sums + thread * stack.rank * stack.size, False, thread)


def gram(data, str isa, int threads):
    """The unfolding times its transpose."""
    cdef Stack stack = as_stack(data, data.shape[1] // 2, False, isa, threads)
    sums = np.zeros((stack.threads, stack.size, stack.size))
    cdef double[:, :, ::1] out = sums
    # This is the one pass whose cost grows with a mode's length rather than the rank,
    # so it is made in rounds of a fraction of a second, between which Ctrl-C is heard.
    stack.turns = 1 + data.size * stack.size // (4_000_000_000 * threads)
    stack.out, stack.panel_size = &out[0, 0, 0], stack.size * PANEL_COLUMNS
    for turn in range(stack.turns):
        stack.turn = turn
        run_on_panels(gram_share, &stack)
        PyErr_CheckSignals()
    total = sums[0] if stack.threads == 1 else sums.sum(axis=0)
    cdef double *square = target(total, stack.size * stack.size)
    cdef Py_ssize_t i, j
    for i in range(stack.size):
        for j in range(i):
            square[j * stack.size + i] = square[i * stack.size + j]
    return total


cdef void gram_share(void *job, int thread) noexcept nogil:
    cdef Stack *stack = <Stack *>job
    cdef Py_ssize_t share = stack.turn * stack.threads + thread
    cdef Py_ssize_t shares = stack.turns * stack.threads
    cdef double *panel = stack.panels + thread * stack.panel_size
    cdef double *out = <double *>stack.out + thread * stack.size * stack.size
    cdef Py_ssize_t task, filled = 0
    cdef Block block
    for task in range(stack.tasks * share // shares, stack.tasks * (share + 1) // shares):
        block = fibres_of(stack, task)
        if 1 < stack.after < PANEL_ROWS // 4:
            # Narrow matrices are set side by side, to give BLAS enough to do.
            if filled + block.columns > PANEL_COLUMNS:
                syrk(False, stack.size, filled, panel, PANEL_COLUMNS, out)
                filled = 0
            stack.isa.widen(block, panel + filled, PANEL_COLUMNS)
            filled += block.columns
        else:
            block = as_float64(stack.isa, block, panel)
            syrk(stack.after == 1, stack.size,
                 block.rows if stack.after == 1 else block.columns,
                 <const double *>block.data, block.stride, out)
    if filled:
        syrk(False, stack.size, filled, panel, PANEL_COLUMNS, out)


def sum_of_squares(data, str isa, int threads):
    """The sum of the squares of a contiguous vector's entries, in float64."""
    cdef Stack stack
    stack.data, stack.isa = as_block(data, data.size), find_isa(isa)
    stack.tasks = stack.data.columns
    stack.threads = team_size(4.0 * stack.tasks, stack.tasks, threads)
    totals = np.empty(stack.threads)
    cdef double[::1] total = totals
    stack.out = &total[0]
    with nogil:
        share_out(squares_share, &stack, stack.threads)
    return sum(totals.tolist())


cdef void squares_share(void *job, int thread) noexcept nogil:
    cdef Stack *stack = <Stack *>job
    cdef Py_ssize_t first = first_task(stack, thread)
    cdef Block share = part(stack.data, 0, 1, first, first_task(stack, thread + 1) - first)
    cdef double *totals = <double *>stack.out
    totals[thread] = stack.isa.sum_of_squares(share.data, share.single, share.columns)
