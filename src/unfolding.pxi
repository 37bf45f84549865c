# Products with an unfolding of dense data, taken where the data lies.
#
# A C-ordered tensor is seen from one mode as a stack of matrices: its shape is
# (before, size, after). Threads take fixed shares of the work and their sums are added
# in order, so the same call gives the same bits.

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange
from libc.string cimport memset

import numpy as np

from blas cimport syrk
from isa cimport Block, Isa, Thin, as_block, find_isa, part, team_size, thin
from products cimport PANEL_COLUMNS, PANEL_ROWS, as_float64, multiply, scratch_size


cdef struct Stack:
    const Isa *isa
    Block data  # (before * size) by after; before by size for the last mode
    Py_ssize_t before, size, after
    Py_ssize_t width, pieces  # the fibres of a matrix, in pieces of at most `width`
    Py_ssize_t tasks
    int threads


cdef Stack as_stack(data, Py_ssize_t work_per_entry, str isa, int threads) except *:
    cdef Stack stack
    stack.isa = find_isa(isa)
    stack.before, stack.size, stack.after = data.shape
    stack.data = as_block(data.reshape(-1, stack.size if stack.after == 1 else stack.after))
    cdef Py_ssize_t fibres = stack.before if stack.after == 1 else stack.after
    cdef Py_ssize_t stacked = 1 if stack.after == 1 else stack.before
    threads = team_size(<double>data.size * max(work_per_entry, 4), data.size, threads)
    stack.pieces = (fibres + PANEL_COLUMNS - 1) // PANEL_COLUMNS
    if stacked < 4 * threads:  # too few matrices to share out evenly
        stack.pieces = (stack.pieces + threads - 1) // threads * threads
    stack.width = ((fibres + stack.pieces - 1) // stack.pieces + 7) // 8 * 8
    stack.pieces = (fibres + stack.width - 1) // stack.width
    stack.tasks = stacked * stack.pieces
    stack.threads = min(threads, stack.tasks)
    return stack


cdef new_panels(Stack *stack, Py_ssize_t rank):
    return np.empty((stack.threads, scratch_size(stack.isa, stack.data, rank)))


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


def ttm(data, const double[:, ::1] matrix, str isa, int threads):
    """Multiply each fibre by `matrix`, which is new size by old size."""
    cdef Py_ssize_t size = matrix.shape[0], task, r
    cdef Stack stack = as_stack(data, size, isa, threads)
    result = np.empty((stack.before, size, stack.after))
    cdef double[:, :, ::1] out = result
    cdef double[:, ::1] panels = new_panels(&stack, size)
    cdef Thin factor = thin(&matrix[0, 0], stack.size), absent = thin(NULL, 0), to
    cdef Block block
    cdef int thread
    for thread in prange(stack.threads, num_threads=stack.threads, nogil=True):
        for task in range(first_task(&stack, thread), first_task(&stack, thread + 1)):
            block = fibres_of(&stack, task)
            to = twin_of(&stack, task, &out[0, 0, 0], size)
            if stack.after == 1:
                memset(to.data, 0, block.rows * size * sizeof(double))
                multiply(stack.isa, block, size, factor, to, absent, absent,
                         &panels[thread, 0])
            else:
                for r in range(size):
                    memset(to.data + r * to.lead, 0, block.columns * sizeof(double))
                multiply(stack.isa, block, size, absent, absent, factor, to,
                         &panels[thread, 0])
    return result


def cross(data, const double[:, :, ::1] other, str isa, int threads):
    """The unfolding of `data` times the transposed unfolding of `other`."""
    cdef Py_ssize_t size = other.shape[1], task
    cdef Stack stack = as_stack(data, size, isa, threads)
    sums = np.zeros((stack.threads, size, stack.size))
    cdef double[:, :, ::1] out = sums
    cdef double[:, ::1] panels = new_panels(&stack, size)
    cdef Thin absent = thin(NULL, 0), to, twin
    cdef int thread
    for thread in prange(stack.threads, num_threads=stack.threads, nogil=True):
        to = thin(&out[thread, 0, 0], stack.size)
        for task in range(first_task(&stack, thread), first_task(&stack, thread + 1)):
            twin = twin_of(&stack, task, &other[0, 0, 0], size)
            if stack.after == 1:
                multiply(stack.isa, fibres_of(&stack, task), size, absent, absent, twin, to,
                         &panels[thread, 0])
            else:
                multiply(stack.isa, fibres_of(&stack, task), size, twin, to, absent, absent,
                         &panels[thread, 0])
    return sums.sum(axis=0).T


def gram(data, str isa, int threads):
    """The unfolding times its transpose."""
    cdef Stack stack = as_stack(data, data.shape[1] // 2, isa, threads)
    sums = np.zeros((stack.threads, stack.size, stack.size))
    cdef double[:, :, ::1] out = sums
    cdef double[:, ::1] panels = np.empty((stack.threads, stack.size * PANEL_COLUMNS))
    # This is the one pass whose cost grows with a mode's length rather than the rank,
    # so it is made in rounds of a fraction of a second, between which Ctrl-C is heard.
    cdef Py_ssize_t turn, turns = 1 + data.size * stack.size // (4_000_000_000 * threads)
    cdef Py_ssize_t share, shares = turns * stack.threads
    cdef int thread
    for turn in range(turns):
        for thread in prange(stack.threads, num_threads=stack.threads, nogil=True):
            share = turn * stack.threads + thread
            gram_share(&stack, stack.tasks * share // shares,
                       stack.tasks * (share + 1) // shares,
                       &panels[thread, 0], &out[thread, 0, 0])
        PyErr_CheckSignals()
    lower = sums.sum(axis=0)
    return lower + np.tril(lower, -1).T


cdef void gram_share(Stack *stack, Py_ssize_t start, Py_ssize_t stop,
                     double *panel, double *out) noexcept nogil:
    cdef Py_ssize_t task, filled = 0
    cdef Block block
    for task in range(start, stop):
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
    cdef Block whole = as_block(data.reshape(1, -1)), share
    cdef const Isa *kernels = find_isa(isa)
    threads = team_size(4.0 * whole.columns, whole.columns, threads)
    totals = np.empty(threads)
    cdef double[::1] total = totals
    cdef Py_ssize_t first
    cdef int thread
    for thread in prange(threads, num_threads=threads, nogil=True):
        first = whole.columns * thread // threads
        share = part(whole, 0, 1, first, whole.columns * (thread + 1) // threads - first)
        total[thread] = kernels.sum_of_squares(share.data, share.single, share.columns)
    return sum(totals.tolist())
