# The losses that visit every entry. `given` holds the entries' own weights, or is None.

from libc.math cimport fabs, log

from vectors cimport source, target


def reweight_huber(data, model, given, double delta, weights, weighted):
    """Write the weights of the parabolas that touch the loss, and those times the data.

    Returns the loss, and the weighted squared norm of its derivative.
    """
    cdef Py_ssize_t count = data.size, block, i
    cdef const double *x = source(data, count)
    cdef const double *m = source(model, count)
    cdef const double *own = NULL if given is None else source(given, count)
    cdef double *out = target(weights, count)
    cdef double *product = target(weighted, count)
    cdef double loss = 0, squares = 0, some_loss, some_squares, size, cut, weight
    with nogil:
        for block in range((count + 511) // 512):  # sums of sums round less
            some_loss = some_squares = 0
            for i in range(512 * block, min(512 * (block + 1), count)):
                size, weight = fabs(x[i] - m[i]), own[i] if own else 1
                cut = size if size < delta else delta
                some_loss += weight * cut * (size - 0.5 * cut)
                some_squares += weight * cut * cut
                out[i] = weight * (delta / (size if size > delta else delta))
                product[i] = out[i] * x[i]
            loss += some_loss
            squares += some_squares
    return loss, squares


def linearize_odds(model, given, slopes):
    """Return the weighted sum of log(1 + m), and write its derivatives."""
    cdef Py_ssize_t count = model.size, block, i
    cdef const double *m = source(model, count)
    cdef const double *own = NULL if given is None else source(given, count)
    cdef double *out = target(slopes, count)
    cdef double total = 0, some, product, weight
    with nogil:
        for block in range((count + 511) // 512):
            some, product = 0, 1  # one logarithm serves for many entries
            for i in range(512 * block, min(512 * (block + 1), count)):
                weight = own[i] if own else 1
                out[i] = weight / (1 + m[i])
                if weight == 1:
                    product *= 1 + m[i]
                elif weight:
                    some += weight * log(1 + m[i])
                if product > 1e150:
                    some, product = some + log(product), 1
            total += some + log(product)
    return total
