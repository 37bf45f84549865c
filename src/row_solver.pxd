# The least-squares problem of one row of a factor, with or without a bound at zero.
# These systems are so small that a call to LAPACK would cost more than solving them.

from libc.math cimport sqrt


cdef struct Row:
    # Minimize a'Ga / 2 - b'a. `matrix` is G and `target` is b.
    int rank
    double *matrix
    double *target
    double *values  # a: the start, and then the answer
    double *noise  # how much of each diagonal entry of G may be rounding
    bint factored  # whether `triangle` is that of G and `free` as they are now
    # Scratch:
    double *triangle
    double *slope
    double *move
    double *free  # 1 for an entry that may move, and 0 for one held at the bound


cdef inline Py_ssize_t row_storage(Py_ssize_t rank) noexcept nogil:
    return 2 * rank * rank + 6 * rank


cdef inline Row make_row(int rank, double *storage) noexcept nogil:
    cdef Row row
    row.rank, row.factored = rank, False
    row.target, row.values, row.noise = storage, storage + rank, storage + 2 * rank
    row.slope, row.move = storage + 3 * rank, storage + 4 * rank
    row.free, row.matrix = storage + 5 * rank, storage + 6 * rank
    row.triangle = row.matrix + <Py_ssize_t>rank * rank
    return row


cdef inline void set_free(Row *row, int r, bint free) noexcept nogil:
    if row.free[r] != free:
        row.free[r], row.factored = free, False


cdef inline void form_slope(Row *row) noexcept nogil:
    cdef int r, s, rank = row.rank
    cdef double total
    for r in range(rank):
        total = -row.target[r]
        for s in range(rank):
            total += row.matrix[r * rank + s] * row.values[s]
        row.slope[r] = total


cdef inline void factorize_row(Row *row) noexcept nogil:
    """Cholesky's factor, with reciprocals on its diagonal and 0 for an entry that stays.

    A little damping keeps an entry that the data leaves open where it is. It changes
    the step, and not the point at which steps vanish.
    """
    cdef int r, s, k, rank = row.rank
    cdef double *low = row.triangle
    cdef double total
    for r in range(rank):
        for s in range(r):
            total = row.matrix[r * rank + s]
            for k in range(s):
                total -= low[r * rank + k] * low[s * rank + k]
            low[r * rank + s] = row.free[r] * total * low[s * rank + s]
        total = row.matrix[r * rank + r] * (1 + 1e-11) + row.noise[r]
        for k in range(r):
            total -= low[r * rank + k] * low[r * rank + k]
        low[r * rank + r] = row.free[r] / sqrt(total) if total > 0 else 0
    row.factored = True


cdef inline void form_move(Row *row) noexcept nogil:
    """Newton's step in the free entries."""
    cdef int r, k, rank = row.rank
    cdef double *low = row.triangle
    cdef double total
    if not row.factored:
        factorize_row(row)
    for r in range(rank):
        total = -row.slope[r]
        for k in range(r):
            total -= low[r * rank + k] * row.move[k]
        row.move[r] = total * low[r * rank + r]
    for r in range(rank - 1, -1, -1):
        total = row.move[r]
        for k in range(r + 1, rank):
            total -= low[k * rank + r] * row.move[k]
        row.move[r] = total * low[r * rank + r]


cdef inline void solve_row(Row *row, bint nonnegative) noexcept nogil:
    """An active-set method. Every round lowers the objective, and one or two suffice
    once the zeros have settled."""
    cdef int r, blocking, rank = row.rank
    cdef double length
    cdef bint done
    form_slope(row)
    for r in range(rank):
        set_free(row, r, not nonnegative or row.values[r] > 0 or row.slope[r] < 0)
    for _ in range(4 * rank):
        form_move(row)
        length, blocking = 1, -1
        for r in range(rank if nonnegative else 0):
            if row.values[r] + length * row.move[r] < 0:
                length, blocking = -row.values[r] / row.move[r], r
        for r in range(rank):
            row.values[r] += length * row.move[r]
            if nonnegative and (row.values[r] < 0 or r == blocking):
                row.values[r] = 0
        if not nonnegative:
            return
        form_slope(row)
        if blocking >= 0:
            set_free(row, blocking, False)
            continue
        done = True
        for r in range(rank):
            if not row.free[r] and row.slope[r] < 0:
                set_free(row, r, True)
                done = False
        if done:
            return
