# The one gateway to SciPy's BLAS and LAPACK, in row-major terms.
# Their sizes are 32-bit: callers cut anything larger into slabs.

from scipy.linalg.cython_blas cimport daxpy, ddot, dgemm, dgemv, dsyrk, dtrsm
from scipy.linalg.cython_lapack cimport dgesv, dpotrf, dsyev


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


cdef inline bint cholesky(int n, double *a) noexcept nogil:
    """Overwrite a with its Cholesky factor; false unless it is positive definite."""
    cdef char triangle = c"L"
    cdef int info
    dpotrf(&triangle, &n, a, &n, &info)
    return info == 0


cdef inline void cholesky_solve(int n, int columns, const double *factor,
                                double *b) noexcept nogil:
    """Overwrite b (n by `columns`) with a^-1 b, given `cholesky` of a."""
    cdef char side = c"R", triangle = c"L", plain = c"N", transposed = c"T"
    cdef double one = 1
    dtrsm(&side, &triangle, &transposed, &plain, &columns, &n, &one,
          <double *>factor, &n, b, &columns)
    dtrsm(&side, &triangle, &plain, &plain, &columns, &n, &one,
          <double *>factor, &n, b, &columns)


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
