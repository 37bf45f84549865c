# The normal equations of a factor's rows, as Python gives them.
#
# `matrices` has a row for each entry of a lower triangle, packed by rows, and a column for
# each row of the factor, or one that they all share. Factors are column-major.

import numpy as np

from isa cimport Isa, Rows, aligned, find_isa
from vectors cimport source, target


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
