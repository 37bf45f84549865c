# Plain decimal numbers in text, correctly rounded.
#
# With NumPy's fastest parser, `loadtxt`, a large .tns file takes 3.6 times as long to read;
# or 1.6 times, if its values have 17 digits.

from cpython.object cimport PyObject
from libc.math cimport isfinite

import numpy as np


cdef extern from "Python.h":
    double PyOS_string_to_double(const char *, char **, PyObject *) except? -1


# Float64 holds these, and any 15 digits, exactly. One product or quotient rounds once.
cdef double POWERS[23]
POWERS[:] = [float(10**n) for n in range(23)]


cdef inline bint is_digit(char c) noexcept:
    return c"0" <= c <= c"9"


cdef inline const char *append_digits(const char *p, unsigned long long *whole) noexcept:
    while is_digit(p[0]):
        whole[0] = 10 * whole[0] + (p[0] - c"0")
        p += 1
    return p


cdef inline const char *parse(const char *start, double *value) except? NULL:
    """The end of the number that starts there, or NULL if none does."""
    cdef const char *first = start + (start[0] == c"-" or start[0] == c"+")
    cdef unsigned long long whole = 0
    cdef const char *p = append_digits(first, &whole)
    cdef Py_ssize_t digits = p - first, power = 0, exponent = 0
    cdef bint falling
    cdef char *end
    if p[0] == c".":
        first = p + 1
        p = append_digits(first, &whole)
        power = first - p
        digits -= power
    if digits == 0:
        return NULL
    if p[0] == c"e" or p[0] == c"E":
        falling = p[1] == c"-"
        p += 1 + (falling or p[1] == c"+")
        if not is_digit(p[0]):
            return NULL
        while is_digit(p[0]):
            exponent = min(10 * exponent + (p[0] - c"0"), <Py_ssize_t>1000)
            p += 1
        power += -exponent if falling else exponent
    if digits > 15 or not -22 <= power <= 22:
        value[0] = PyOS_string_to_double(start, &end, <PyObject *>NULL)
        return p if isfinite(value[0]) else NULL
    value[0] = <long long>whole
    value[0] = value[0] / POWERS[-power] if power < 0 else value[0] * POWERS[power]
    if start[0] == c"-":
        value[0] = -value[0]
    return p


def numbers(bytes text, Py_ssize_t width):
    """All numbers in a text whose comments run from "#" to the end of the line.

    None if it holds anything else or, unless `width` is 0, a line with another count.
    """
    found = np.empty(len(text) // 2 + 1)
    cdef double[::1] out = found
    cdef const char *p = text
    cdef const char *end = p + len(text)  # where a zero byte stands
    cdef Py_ssize_t count = 0, before_line = 0
    while p <= end:
        if p == end or p[0] == c"\n":
            if width and count != before_line and count != before_line + width:
                return None
            before_line = count
            p += 1
        elif p[0] == c" " or p[0] == c"\t":
            p += 1
        elif p[0] == c"#":
            while p < end and p[0] != c"\n":
                p += 1
        else:
            p = parse(p, &out[count])
            if p == NULL or not (p == end or p[0] in b" \t\n#"):
                return None
            count += 1
            p += p[0] == c" "
    return found[:count].copy()
