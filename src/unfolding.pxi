# Products with an unfolding of dense data, taken where the data lies.
#
# A C-ordered tensor is seen from one mode as a stack of matrices: its shape is
# (before, size, after). Threads take fixed shares of the work and their sums are added
# in order, so the same call gives the same bits.

from cpython.exc cimport PyErr_CheckSignals
from libc.string cimport memset

import numpy as np

from blas cimport syrk
from isa cimport Block, Isa, Thin, as_block, find_isa, part, share_out, team_size, thin
from products cimport PANEL_COLUMNS, PANEL_ROWS, as_float64, multiply, scratch_size
from vectors cimport source, target


cdef struct Stack:
    const Isa *isa
    Block data  # (before * size) by after; before by size for the last mode
    Py_ssize_t before, size, after
    Py_ssize_t width, pieces  # the fibres of a matrix, in pieces of at most `width`
    Py_ssize_t tasks
    int threads
    # The work: on another matrix or stack of this `rank`, with a panel for each thread.
    const double *other
    double *out
    double *panels
    Py_ssize_t rank, panel_size, turn, turns


cdef Stack as_stack(data, Py_ssize_t rank, str isa, int threads) except *:
    cdef Stack stack
    stack.isa, stack.rank = find_isa(isa), rank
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
    return stack


cdef run_on_panels(void (*work)(void *, int) noexcept nogil, Stack *stack,
                   Py_ssize_t panel_size):
    panels = np.empty(stack.threads * panel_size)
    stack.panels, stack.panel_size = target(panels, stack.threads * panel_size), panel_size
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


cdef inline Thin twin_of(Stack *stack, Py_ssize_t task, const double *twin,
                         Py_ssize_t size) noexcept nogil:
    """The same fibres in a tensor whose mode has another `size`."""
    if stack.after == 1:
        return thin(twin + task * stack.width * size, 1, size)
    return thin(twin + task // stack.pieces * size * stack.after
                + task % stack.pieces * stack.width, stack.after)


def ttm(data, matrix, str isa, int threads):
    """Multiply each fibre by `matrix`, which is new size by old size."""
    cdef Stack stack = as_stack(data, len(matrix), isa, threads)
    result = np.empty((stack.before, stack.rank, stack.after))
    stack.other = source(matrix, stack.rank * stack.size)
    stack.out = target(result, stack.before * stack.rank * stack.after)
    run_on_panels(ttm_share, &stack, scratch_size(stack.isa, stack.data, stack.rank))
    return result


cdef void ttm_share(void *job, int thread) noexcept nogil:
    cdef Stack *stack = <Stack *>job
    cdef Py_ssize_t size = stack.rank, task, r
    cdef Thin factor = thin(stack.other, stack.size), absent = thin(NULL, 0), to
    cdef double *panel = stack.panels + thread * stack.panel_size
    cdef Block block
    for task in range(first_task(stack, thread), first_task(stack, thread + 1)):
        block = fibres_of(stack, task)
        to = twin_of(stack, task, stack.out, size)
        if stack.after == 1:
            memset(to.data, 0, block.rows * size * sizeof(double))
            multiply(stack.isa, block, size, factor, to, absent, absent, panel)
        else:
            for r in range(size):
                memset(to.data + r * to.lead, 0, block.columns * sizeof(double))
            multiply(stack.isa, block, size, absent, absent, factor, to, panel)


def cross(data, other, str isa, int threads):
    """The unfolding of `data` times the transposed unfolding of `other`."""
    cdef Stack stack = as_stack(data, other.shape[1], isa, threads)
    sums = np.zeros((stack.threads, stack.rank, stack.size))
    stack.other = source(other, stack.before * stack.rank * stack.after)
    stack.out = target(sums, stack.threads * stack.rank * stack.size)
    run_on_panels(cross_share, &stack, scratch_size(stack.isa, stack.data, stack.rank))
    return (sums[0] if stack.threads == 1 else sums.sum(axis=0)).T


cdef void cross_share(void *job, int thread) noexcept nogil:
    cdef Stack *stack = <Stack *>job
    cdef Py_ssize_t size = stack.rank, task
    cdef Thin to = thin(stack.out + thread * size * stack.size, stack.size)
    cdef Thin absent = thin(NULL, 0), twin
    cdef double *panel = stack.panels + thread * stack.panel_size
    cdef Block block
    for task in range(first_task(stack, thread), first_task(stack, thread + 1)):
        block, twin = fibres_of(stack, task), twin_of(stack, task, stack.other, size)
        if stack.after == 1:
            multiply(stack.isa, block, size, absent, absent, twin, to, panel)
        else:
            multiply(stack.isa, block, size, twin, to, absent, absent, panel)


def gram(data, str isa, int threads):
    """The unfolding times its transpose."""
    cdef Stack stack = as_stack(data, data.shape[1] // 2, isa, threads)
    sums = np.zeros((stack.threads, stack.size, stack.size))
    cdef double[:, :, ::1] out = sums
    # This is the one pass whose cost grows with a mode's length rather than the rank,
    # so it is made in rounds of a fraction of a second, between which Ctrl-C is heard.
    stack.turns = 1 + data.size * stack.size // (4_000_000_000 * threads)
    stack.out = &out[0, 0, 0]
    for turn in range(stack.turns):
        stack.turn = turn
        run_on_panels(gram_share, &stack, stack.size * PANEL_COLUMNS)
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
    cdef double *out = stack.out + thread * stack.size * stack.size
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
    stack.out[thread] = stack.isa.sum_of_squares(share.data, share.single, share.columns)
