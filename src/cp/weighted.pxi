# The algebra of als.pxi for data whose entries are weighted, or missing.


cdef class WeightedAlgebra(Algebra):
    """Each row of a factor has a normal matrix of its own.

    Its entries are an MTTKRP of the weights with `pairs`: the entrywise products of
    every two columns of each factor. The caller puts that MTTKRP in `normals` before
    `evaluate` and `update`. If it is a difference, `ceiling` is the largest weight in
    its terms, which sets its rounding; otherwise that is 0.
    """

    cdef readonly object pairs, normals
    cdef double[::1] paired, sums
    cdef Py_ssize_t count
    cdef double ceiling

    def __init__(self, double ceiling, shape, int rank, *constraints):
        super().__init__(shape, rank, *constraints)
        self.uniform, self.ceiling = False, ceiling
        self.count = <Py_ssize_t>rank * (rank + 1) // 2
        self.pairs, self.normals = np.empty((2, self.count * sum(shape)))
        self.paired, self.sums = self.pairs, self.normals

    def pair(self, factors):
        """Fill `pairs`. A sweep keeps it up to date by itself."""
        cdef const double *point = source(factors, self.unknowns)
        cdef int mode
        with nogil:
            for mode in range(self.order):
                self.form_pairs(point + self.offset[mode], mode)

    cdef inline Py_ssize_t pair_offset(self, int mode) noexcept nogil:
        return self.offset[mode] // self.rank * self.count

    cdef void form_pairs(self, const double *factor, int mode) noexcept nogil:
        cdef double *out = &self.paired[self.pair_offset(mode)]
        cdef int r, s, i, size = self.size[mode]
        for r in range(self.rank):
            for s in range(r + 1):
                for i in range(size):
                    out[i] = factor[r * size + i] * factor[s * size + i]
                out += size

    cdef void refresh(self, int mode) noexcept nogil:
        Algebra.refresh(self, mode)
        self.form_pairs(&self.point[self.offset[mode]], mode)

    cdef void differentiate(self, int mode, const double *factor,
                            double *slope) noexcept nogil:
        cdef const double *sums = &self.sums[self.pair_offset(mode)]
        cdef int r, s, i, size = self.size[mode]
        for i in range(self.rank * size):
            slope[i] = -slope[i]
        for r in range(self.rank):
            for s in range(r + 1):
                for i in range(size):
                    slope[r * size + i] += sums[i] * factor[s * size + i]
                for i in range(size if s < r else 0):
                    slope[s * size + i] += sums[i] * factor[r * size + i]
                sums += size

    cdef Norm model_norm(self, int mode) noexcept nogil:
        cdef const double *sums = &self.sums[self.pair_offset(mode)]
        cdef const double *paired = &self.paired[self.pair_offset(mode)]
        cdef int r, s, size = self.size[mode]
        cdef double term
        cdef Norm model = Algebra.model_norm(self, mode)
        model.squared, model.magnitude = 0, self.ceiling * model.magnitude
        for r in range(self.rank):
            for s in range(r + 1):
                term = (1 + (s < r)) * dot(size, sums, paired)
                model.squared += term
                model.magnitude += fabs(term)
                sums += size
                paired += size
        return model

    cdef Rows rows(self, int mode) noexcept nogil:
        cdef Rows rows = Algebra.rows(self, mode)
        cdef int r
        rows.matrices, rows.shared = &self.sums[self.pair_offset(mode)], False
        for r in range(self.rank):
            self.noise[r] = 1e-12 * self.ceiling * self.gamma[r, r]
        return rows
