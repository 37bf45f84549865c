# From NumPy arrays to pointers. A typed memoryview would cost as much as a small kernel.

from cpython.buffer cimport (
    PyBUF_SIMPLE, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer,
)


cdef inline double *checked(array, Py_ssize_t size, int flags) except NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, flags)
    cdef double *data = <double *>view.buf
    cdef bint fits = view.itemsize == sizeof(double) and view.len == size * view.itemsize
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"a kernel needs {size} float64 numbers")
    return data


cdef inline const double *source(array, Py_ssize_t size) except NULL:
    """The entries of a C-ordered array, which the caller keeps alive."""
    return checked(array, size, PyBUF_SIMPLE)


cdef inline double *target(array, Py_ssize_t size) except NULL:
    """The same, for writing."""
    return checked(array, size, PyBUF_WRITABLE)
