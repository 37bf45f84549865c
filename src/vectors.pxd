# From NumPy arrays to pointers. A typed memoryview would cost as much as a small kernel.

from cpython.buffer cimport (
    PyBUF_SIMPLE, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer,
)


cdef inline void *checked(array, Py_ssize_t size, int bytes, int flags) except NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, flags)
    cdef void *data = view.buf
    cdef bint fits = view.itemsize == bytes and view.len == size * bytes
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"a kernel needs {size} float{8 * bytes} numbers")
    return data


cdef inline const double *source(array, Py_ssize_t size) except NULL:
    """The entries of a C-ordered array, which the caller keeps alive."""
    return <double *>checked(array, size, sizeof(double), PyBUF_SIMPLE)


cdef inline double *target(array, Py_ssize_t size) except NULL:
    """The same, for writing."""
    return <double *>checked(array, size, sizeof(double), PyBUF_WRITABLE)


cdef inline void *entries(array, Py_ssize_t size, bint single) except NULL:
    """As `source`, in either precision."""
    return checked(array, size, sizeof(float) if single else sizeof(double), PyBUF_SIMPLE)
