# The normal equations of a factor's rows, as Python gives them.
#
# `matrices` has a row for each entry of a lower triangle, packed by rows, and a column for
# each row of the factor, or one that they all share. Factors are column-major.

from cpython.pycapsule cimport PyCapsule_GetPointer

import numpy as np

from npqn.kernels._parallel import SHARE_OUT

from isa cimport Isa, Rows, aligned, find_isa
from vectors cimport source, target

ctypedef void (*Sharing)(void (*)(void *, int) noexcept nogil, void *, int) noexcept nogil

# There is one pool of threads, and the other module has it.
cdef Sharing run_shares = <Sharing>PyCapsule_GetPointer(SHARE_OUT, NULL)


cdef struct Descent:
    # Passes of coordinate descent. Each share of the rows has `room` numbers of scratch.
    const Isa *isa
    Rows rows
    int passes, shares
    const double *targets
    double *values
    double *scratch
    Py_ssize_t room


cdef void descend_share(void *job, int share) noexcept nogil:
    cdef Descent *asked = <Descent *>job
    cdef Py_ssize_t count = asked.rows.count
    asked.isa.descend_rows(
        asked.rows, asked.passes, count * share // asked.shares,
        count * (share + 1) // asked.shares, asked.targets, asked.values,
        aligned(asked.scratch + share * asked.room))


cdef Rows given_rows(matrices, ridges, Py_ssize_t count, bint nonnegative,
                     const double *zeros):
    cdef Py_ssize_t rank = len(ridges), pairs = rank * (rank + 1) // 2
    cdef bint shared = matrices.size == pairs
    return Rows(rank, count, source(matrices, pairs * (1 if shared else count)), shared,
                nonnegative, source(ridges, rank), zeros)


def solve_rows(matrices, ridges, targets, values, bint nonnegative, str isa):
    """Lower a'Ga / 2 - b'a in each row of `values`, in place."""
    cdef Py_ssize_t rank = len(ridges), size = values.size
    cdef Py_ssize_t room = 8 * rank * (rank + 6) + 8
    cdef const Isa *table = find_isa(isa)
    memory = np.zeros(rank + room)
    cdef double *zeros = target(memory, rank + room)
    cdef const double *right = source(targets, size)
    cdef double *out = target(values, size)
    cdef Rows rows = given_rows(matrices, ridges, size // rank, nonnegative, zeros)
    with nogil:
        table.solve_rows(rows, right, out, aligned(zeros + rank))
