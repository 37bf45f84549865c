# The one gateway to SciPy's BLAS and LAPACK, in row-major terms.
# Their sizes are 32-bit: callers cut anything larger into slabs.

from libc.math cimport NAN, sqrt
from scipy.linalg.cython_blas cimport daxpy, ddot, dgemm, dgemv, dsyrk, dtrsm
from scipy.linalg.cython_lapack cimport dgeqrf, dgesv, dgesvd, dpotrf, dsyev


cdef inline char flag(bint transposed) noexcept nogil:
    return c"T" if transposed else c"N"


cdef inline double dot(int n, const double *a, const double *b) noexcept nogil:
    cdef int one = 1
    return ddot(&n, <double *>a, &one, <double *>b, &one)


cdef inline void axpy(int n, double alpha, const double *a, double *b) noexcept nogil:
    """b += alpha a"""
    cdef int one = 1
    daxpy(&n, &alpha, <double *>a, &one, b, &one)


cdef inline void gemv(bint transposed, int rows, int columns, double alpha,
                      const double *a, const double *x,
                      double beta, double *y) noexcept nogil:
    """y = alpha op(a) x + beta y, for a contiguous `rows` by `columns` matrix a."""
    cdef int one = 1
    cdef char op = flag(not transposed)
    dgemv(&op, &columns, &rows, &alpha, <double *>a, &columns, <double *>x, &one,
          &beta, y, &one)


cdef inline void gemm(bint transpose_a, bint transpose_b, int m, int n, int k,
                      double alpha, const double *a, int lda, const double *b, int ldb,
                      double beta, double *c, int ldc) noexcept nogil:
    """c (m by n) = alpha op(a) op(b) + beta c, the product running over k."""
    cdef char op_a = flag(transpose_a), op_b = flag(transpose_b)
    dgemm(&op_b, &op_a, &n, &m, &k, &alpha, <double *>b, &ldb, <double *>a, &lda,
          &beta, c, &ldc)


cdef inline void syrk(bint transposed, int n, int k, const double *a, int lda,
                      double *c) noexcept nogil:
    """Add op(a) op(a)' to the lower triangle of the n by n matrix c."""
    cdef char triangle = c"U", op = flag(not transposed)
    cdef double one = 1
    dsyrk(&triangle, &op, &n, &k, &one, <double *>a, &lda, &one, c, &n)


# Up to this side, plain loops beat the overhead of a call.
cdef enum:
    TINY = 8


cdef inline bint cholesky(int n, double *a) noexcept nogil:
    """Overwrite a's upper triangle with its Cholesky factor; false if there is none."""
    cdef char triangle = c"L"
    cdef int info, i, j, k
    if n > TINY:
        dpotrf(&triangle, &n, a, &n, &info)
        return info == 0
    for i in range(n):
        for j in range(i, n):
            for k in range(i):
                a[i * n + j] -= a[k * n + i] * a[k * n + j]
            if j == i and not a[i * n + i] > 0:
                return False
            a[i * n + j] = sqrt(a[i * n + i]) if j == i else a[i * n + j] / a[i * n + i]
    return True


cdef inline void substitute(int n, int columns, const double *factor, bint back,
                            double *b) noexcept nogil:
    """Overwrite b (n by `columns`) with the inverse of an upper triangle times it, if
    going `back`; or else with that of its transpose."""
    cdef char side = c"R", triangle = c"L", plain = c"N", op = flag(not back)
    cdef double scale = 1
    cdef double *row
    cdef const double *other
    cdef Py_ssize_t step, i, j, k
    if n > TINY:
        dtrsm(&side, &triangle, &op, &plain, &columns, &n, &scale,
              <double *>factor, &n, b, &columns)
        return
    for step in range(n):
        i = n - 1 - step if back else step
        row = b + i * columns
        for j in range(i + 1 if back else 0, n if back else i):
            scale = factor[i * n + j] if back else factor[j * n + i]
            other = b + j * columns
            for k in range(columns):
                row[k] -= scale * other[k]
        scale = 1 / factor[i * n + i]
        for k in range(columns):
            row[k] *= scale


cdef inline bint eigh(int n, double *a, double *values, double *work) noexcept nogil:
    """Overwrite a with its eigenvectors, as rows; `work` holds 3 n numbers."""
    cdef char job = c"V", triangle = c"L"
    cdef int info, size = 3 * n
    dsyev(&job, &triangle, &n, a, &n, values, work, &size, &info)
    return info == 0


cdef inline bint solve_transposed(int n, double *a, int *pivots,
                                  double *b) noexcept nogil:
    """Overwrite the vector b with (a')^-1 b, destroying a; false if it is singular."""
    cdef int one = 1, info
    dgesv(&n, &one, a, &n, pivots, b, &n, &info)
    return info == 0


cdef inline void triangulate(int rows, int columns, double *a,
                             double *work) noexcept nogil:
    """Overwrite a tall column-major a's upper triangle with that of its QR factorization.

    `work` holds 33 numbers for each column.
    """
    cdef int info, size = 32 * columns
    dgeqrf(&rows, &columns, a, &rows, work, work + columns, &size, &info)


cdef inline void polar(int rows, int columns, double *a, double *work) noexcept nogil:
    """Overwrite a tall column-major a with the nearest orthonormal columns, or with NaN.

    `work` holds (rows + columns + 6) columns + rows numbers.
    """
    cdef double *left = work
    cdef double *right = left + rows * columns
    cdef double *values = right + columns * columns
    cdef int info = 1, size = 5 * columns + rows, i
    cdef char job = c"S"
    if dot(rows * columns, a, a) >= 0:  # LAPACK would print a complaint of NaN
        dgesvd(&job, &job, &rows, &columns, a, &rows, values, left, &rows, right, &columns,
               values + columns, &size, &info)
    gemm(False, False, columns, rows, columns, 1, right, columns, left, rows, 0, a, rows)
    for i in range(rows * columns if info else 0):
        a[i] = NAN
