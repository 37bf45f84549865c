# Factors to and from the coordinates of some bases. The layout is that of als.pxi.


cdef class Lifts:
    """A mode without a basis is copied. A `mode` of -1 stands for all."""

    cdef list bases
    cdef const double *basis[NPQN_MAX_ORDER]
    cdef int order, rank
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

    def project(self, const double[::1] factors, int mode, double[::1] out):
        with nogil:
            self.convert(&factors[0], self.lengths, mode, False, &out[0], self.widths)

    def lift(self, const double[::1] factors, int mode, double[::1] out):
        with nogil:
            self.convert(&factors[0], self.widths, mode, True, &out[0], self.lengths)

    cdef void convert(self, const double *source, const int *old, int mode, bint lifting,
                      double *out, const int *new) noexcept nogil:
        cdef int n
        for n in range(self.order):
            if mode == n or mode < 0:
                if self.basis[n] == NULL:
                    memcpy(out, source, sizeof(double) * self.rank * old[n])
                else:
                    gemm(False, lifting, self.rank, new[n], old[n], 1, source, old[n],
                         self.basis[n], self.widths[n], 0, out, new[n])
            source += self.rank * old[n]
            out += self.rank * new[n]
