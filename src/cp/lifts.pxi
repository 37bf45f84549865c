# Factors to and from the coordinates of some bases. The layout is that of als.pxi.


cdef class Lifts:
    """A mode without a basis is copied. A `mode` of -1 stands for all."""

    cdef list bases
    cdef const double *basis[NPQN_MAX_ORDER]
    cdef int order, rank
    cdef Py_ssize_t long_size, short_size
    cdef int lengths[NPQN_MAX_ORDER]
    cdef int widths[NPQN_MAX_ORDER]

    def __init__(self, widths, bases, int rank):
        cdef const double[:, ::1] view
        self.order, self.rank, self.bases = len(widths), rank, []
        for mode, size in enumerate(widths):
            self.lengths[mode] = self.widths[mode] = size
            self.basis[mode] = NULL
            if mode in bases:
                self.bases.append(np.ascontiguousarray(bases[mode]))
                view = self.bases[len(self.bases) - 1]
                self.basis[mode], self.lengths[mode] = &view[0, 0], view.shape[0]
            self.long_size += rank * self.lengths[mode]
            self.short_size += rank * self.widths[mode]

    def project(self, factors, int mode, out):
        cdef const double *given = source(factors, self.long_size)
        cdef double *to = target(out, self.short_size)
        with nogil:
            self.convert(given, self.lengths, mode, False, to, self.widths)

    def lift(self, factors, int mode, out):
        cdef const double *given = source(factors, self.short_size)
        cdef double *to = target(out, self.long_size)
        with nogil:
            self.convert(given, self.widths, mode, True, to, self.lengths)

    cdef void convert(self, const double *given, const int *old, int mode, bint lifting,
                      double *out, const int *new) noexcept nogil:
        cdef int n
        for n in range(self.order):
            if mode == n or mode < 0:
                if self.basis[n] == NULL:
                    memcpy(out, given, sizeof(double) * self.rank * old[n])
                else:
                    gemm(False, lifting, self.rank, new[n], old[n], 1, given, old[n],
                         self.basis[n], self.widths[n], 0, out, new[n])
            given += self.rank * old[n]
            out += self.rank * new[n]
