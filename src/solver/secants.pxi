# Limited-memory quasi-Newton products.
#
# A history holds the last few steps s, with the changes y that they made in the
# gradient g, and the changes z in the preconditioned gradient h. Where only one kind of
# gradient is in play, z is y and h is g. Each `direction(g, h)` returns minus the
# approximate inverse Hessian applied to the gradient: -h while the history is empty.

cimport cython
from libc.math cimport NAN
from libc.string cimport memcpy

import numpy as np

from blas cimport axpy, dot, gemv, solve_transposed
from vectors cimport source, target


cdef class Secants:
    """A ring of vectors, with the inner products that every product needs.

    Vectors and inner products are stored by slot; `slot(i)` is that of the i-th oldest.
    """

    cdef readonly object vectors  # s, y and perhaps z, by slot
    cdef readonly int count
    cdef double[:, ::1] s, y, z
    cdef double[:, ::1] sy  # [i, j] is s_i . y_j
    cdef double[:, ::1] work
    cdef double gamma  # s . y / y . z of the newest
    cdef int memory, size, oldest

    def __init__(self, int size, int memory, bint paired):
        self.size, self.memory = size, memory
        self.vectors = np.empty((2 + paired, memory, size))
        self.s, self.y = self.vectors[:2]
        self.z = self.vectors[1 + paired]
        self.sy = np.empty((memory, memory))
        self.work = np.empty((3, memory))

    def clear(self):
        self.count = self.oldest = 0

    cdef inline int slot(self, int age) noexcept nogil:
        return (self.oldest + age) % self.memory

    cdef int store(self, const double *s, const double *y, const double *z) noexcept nogil:
        cdef int new = self.slot(self.count)
        if self.count < self.memory:
            self.count += 1
        else:
            self.oldest = self.slot(1)
        memcpy(&self.s[new, 0], s, self.size * sizeof(double))
        memcpy(&self.y[new, 0], y, self.size * sizeof(double))
        memcpy(&self.z[new, 0], z, self.size * sizeof(double))
        self.sy[new, new] = dot(self.size, s, y)
        self.gamma = self.sy[new, new] / dot(self.size, y, z)
        return new

    cdef void products(self, const double *rows, const double *vector,
                       double *out) noexcept nogil:
        gemv(False, self.count, self.size, 1, rows, vector, 0, out)

    cdef void fill_column(self, double *matrix, int column, const double *rows,
                          const double *vector) noexcept nogil:
        cdef int i
        self.products(rows, vector, &self.work[0, 0])
        for i in range(self.count):
            matrix[i * self.memory + column] = self.work[0, i]

    cdef void combine(self, double scale, const double *h, double along_s, const double *a,
                      double along_z, const double *b, double *out) noexcept nogil:
        """out = scale h + along_s S a + along_z Z b"""
        memcpy(out, h, self.size * sizeof(double))
        gemv(True, self.count, self.size, along_s, &self.s[0, 0], a, scale, out)
        gemv(True, self.count, self.size, along_z, &self.z[0, 0], b, 1, out)


@cython.final
cdef class TwoLoop(Secants):
    """L-BFGS by the two-loop recursion, for one kind of gradient."""

    def __init__(self, int size, int memory):
        super().__init__(size, memory, False)

    def push(self, const double[::1] s, const double[::1] y, const double[::1] z):
        """Add a secant; clear the history instead if its curvature is not positive."""
        cdef int new
        with nogil:
            new = self.store(&s[0], &y[0], &z[0])
        if not self.sy[new, new] > 0:
            self.clear()

    def direction(self, const double[::1] g, const double[::1] h):
        result = np.negative(g)
        cdef double[::1] q = result
        cdef double *alpha = &self.work[0, 0]
        cdef double beta
        cdef int age, i, n = self.size
        with nogil:
            for age in range(self.count - 1, -1, -1):
                i = self.slot(age)
                alpha[i] = dot(n, &self.s[i, 0], &q[0]) / self.sy[i, i]
                axpy(n, -alpha[i], &self.y[i, 0], &q[0])
            for i in range(n if self.count else 0):
                q[i] *= self.gamma
            for age in range(self.count):
                i = self.slot(age)
                beta = dot(n, &self.y[i, 0], &q[0]) / self.sy[i, i]
                axpy(n, alpha[i] - beta, &self.s[i, 0], &q[0])
        return result


@cython.final
cdef class Compact(Secants):
    """Transformation-preconditioned L-BFGS, in the compact form.

    With R the upper triangle of S'Y, D its diagonal and u = R^-1 S'g, the product is
    gamma (h - Z u) + S R^-T ((D + gamma Y'Z) u - gamma Z'g).
    """

    cdef double[:, ::1] yz

    def __init__(self, int size, int memory):
        super().__init__(size, memory, True)
        self.yz = np.empty((memory, memory))

    def push(self, step, change, preconditioned_change):
        """Add a secant; clear the history instead unless s . y and y . z are positive."""
        cdef const double *s = source(step, self.size)
        cdef const double *y = source(change, self.size)
        cdef const double *z = source(preconditioned_change, self.size)
        cdef int new
        with nogil:
            new = self.store(s, y, z)
            self.fill_column(&self.sy[0, 0], new, &self.s[0, 0], y)
            self.fill_column(&self.yz[0, 0], new, &self.y[0, 0], z)
            self.products(&self.z[0, 0], y, &self.yz[new, 0])
        if not (self.sy[new, new] > 0 and self.yz[new, new] > 0):
            self.clear()

    def direction(self, gradient, preconditioned):
        if self.count == 0:
            return np.negative(preconditioned)
        result = np.empty(self.size)
        cdef const double *g = source(gradient, self.size)
        cdef const double *h = source(preconditioned, self.size)
        cdef double *out = target(result, self.size)
        cdef double *u = &self.work[1, 0]
        cdef double *a = &self.work[2, 0]
        cdef double total
        cdef int age, other, i, j
        with nogil:
            self.products(&self.s[0, 0], g, u)
            for age in range(self.count - 1, -1, -1):
                i = self.slot(age)
                for other in range(age + 1, self.count):
                    j = self.slot(other)
                    u[i] -= self.sy[i, j] * u[j]
                u[i] /= self.sy[i, i]
            self.products(&self.z[0, 0], g, a)
            for age in range(self.count):
                i = self.slot(age)
                total = -a[i]
                for j in range(self.count):
                    total += self.yz[i, j] * u[j]
                total *= self.gamma
                for other in range(age):
                    j = self.slot(other)
                    total -= self.sy[j, i] * a[j]
                a[i] = u[i] + total / self.sy[i, i]
            self.combine(-self.gamma, h, -1, a, self.gamma, u, out)
        return result


@cython.final
cdef class Broyden(Secants):
    """Good L-Broyden, in the compact form.

    The product is eta (h - (eta Z - S) (M + eta S'Y)^-1 S'g), where M is strictly
    lower triangular and eta is gamma if `scaled`, else 1. It is NaN where the small
    system is singular.
    """

    cdef double[:, ::1] lower
    cdef double[::1] system
    cdef int[::1] pivots
    cdef bint scaled

    def __init__(self, int size, int memory, bint paired, bint scaled):
        super().__init__(size, memory, paired)
        self.scaled = scaled
        self.lower = np.empty((memory, memory))
        self.system = np.empty(memory * memory)
        self.pivots = np.empty(memory, dtype=np.intc)

    def push(self, const double[::1] s, const double[::1] y, const double[::1] z,
             const double[::1] w):
        """Add a secant, whose row of M is w . s_j for each older step s_j."""
        cdef int new
        with nogil:
            new = self.store(&s[0], &y[0], &z[0])
            self.fill_column(&self.sy[0, 0], new, &self.s[0, 0], &y[0])
            self.products(&self.y[0, 0], &s[0], &self.sy[new, 0])
            self.products(&self.s[0, 0], &w[0], &self.lower[new, 0])

    def direction(self, const double[::1] g, const double[::1] h):
        if self.count == 0:
            return np.negative(h)
        result = np.empty(self.size)
        cdef double[::1] out = result
        cdef double *u = &self.work[1, 0]
        cdef double eta = self.gamma if self.scaled else 1
        cdef int age, other, i, j, count = self.count
        with nogil:
            for age in range(count):
                i = self.slot(age)
                for other in range(count):
                    j = self.slot(other)
                    self.system[j * count + i] = eta * self.sy[i, j]
                    if other < age:
                        self.system[j * count + i] += self.lower[i, j]
            self.products(&self.s[0, 0], &g[0], u)
            if solve_transposed(count, &self.system[0], &self.pivots[0], u):
                self.combine(-eta, &h[0], -eta, u, eta * eta, u, &out[0])
            else:
                out[:] = NAN
        return result
