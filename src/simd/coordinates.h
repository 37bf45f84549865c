/* Coordinate descent on the non-negative least-squares problems of a factor's rows, as in
 * hierarchical ALS. A pass costs rank² multiplications a row, where one round of the
 * active-set method costs rank³ / 6. Each lane of a vector has a row of its own. */
#ifndef NPQN_COORDINATES_H
#define NPQN_COORDINATES_H

#include <float.h>

#include "simd.h"

#define GROUP 4 /* columns whose slopes are summed together, in registers */
#define ABREAST (MAX_VECTORS == 4 ? 4 : 3) /* vectors of rows, likewise */

/* Divides each equation by its diagonal entry, so that the best value of entry r is
 * scales[r] b[r] - sum_s couplings[r, s] a[s]. An entry without curvature keeps its value.
 * The couplings of a group of equations are interleaved, and padded with zeros. */
static void form_couplings(npqn_rows rows, double *scales, double *couplings)
{
    const ptrdiff_t rank = rows.rank, padded = GROUP * ceil_div(rank, GROUP);
    memset(couplings, 0, padded * padded * sizeof(double));
    for (ptrdiff_t r = 0; r < rank; r++) {
        double *to = couplings + r / GROUP * GROUP * padded + r % GROUP;
        const double diagonal = rows.matrices[pair(r, r)] + rows.ridges[r];
        scales[r] = diagonal > DBL_MIN ? 1 / diagonal : 0;
        for (ptrdiff_t s = 0; s < rank; s++)
            to[s * GROUP] = scales[r] * rows.matrices[s < r ? pair(r, s) : pair(s, r)];
        to[r * GROUP] = scales[r] ? 0 : -1;
    }
}

/* One pass over `count` vectors of rows. It is a matrix product but for the last few terms. */
INLINE void pass_shared(ptrdiff_t padded, const double *couplings, const vec *targets,
                        vec *values, int count)
{
    for (ptrdiff_t r = 0; r < padded; r += GROUP, couplings += GROUP * padded) {
        vec best[GROUP][ABREAST];
        UNROLL for (int g = 0; g < GROUP; g++)
            UNROLL for (int v = 0; v < count; v++) best[g][v] = targets[(r + g) * ABREAST + v];
#define SUBTRACT(s, from, to)                                                            \
    UNROLL for (int g = from; g < to; g++) {                                             \
        const vec coupling = splat(couplings[(s) * GROUP + g]);                          \
        UNROLL for (int v = 0; v < count; v++)                                           \
            best[g][v] -= coupling * values[(s) * ABREAST + v];                          \
    }
        for (ptrdiff_t s = r + GROUP; s < padded; s++) SUBTRACT(s, 0, GROUP)
        UNROLL for (int k = 0; k < GROUP; k++) SUBTRACT(r + k, 0, k + 1)
        for (ptrdiff_t s = 0; s < r; s++) SUBTRACT(s, 0, GROUP)
        UNROLL for (int k = 0; k < GROUP; k++) {
            UNROLL for (int v = 0; v < count; v++)
                values[(r + k) * ABREAST + v] = positive_part(best[k][v]);
            SUBTRACT(r + k, k + 1, GROUP)
        }
#undef SUBTRACT
    }
}

/* Rows [start, stop), which share their matrix. */
static void descend_shared(npqn_rows rows, int passes, ptrdiff_t start, ptrdiff_t stop,
                           const double *targets, double *values, double *scratch)
{
    const ptrdiff_t rank = rows.rank, padded = GROUP * ceil_div(rank, GROUP);
    vec *b = (vec *)scratch, *a = b + padded * ABREAST;
    double *scales = (double *)(a + padded * ABREAST), *couplings = scales + padded;
    form_couplings(rows, scales, couplings);
    memset(b, 0, 2 * padded * ABREAST * sizeof(vec));
    for (ptrdiff_t top = start; top < stop; top += ABREAST * LANES) {
        const ptrdiff_t height = smaller(stop - top, ABREAST * LANES);
        for (ptrdiff_t r = 0; r < rank; r++)
            FOR_VECTORS(k, n, height, {
                const ptrdiff_t at = r * rows.count + top + k;
                b[r * ABREAST + k / LANES] = scales[r] * load(targets + at, n);
                a[r * ABREAST + k / LANES] = load(values + at, n);
            });
        for (int pass = 0; pass < passes; pass++) {
            if (height > 2 * LANES)
                pass_shared(padded, couplings, b, a, ABREAST);
            else
                pass_shared(padded, couplings, b, a, 2);
        }
        for (ptrdiff_t r = 0; r < rank; r++)
            FOR_VECTORS(k, n, height, {
                store(values + r * rows.count + top + k, a[r * ABREAST + k / LANES], n);
            });
    }
}

/* Rows [start, stop), each with a matrix of its own. A pass reads each triangle once: what
 * an entry adds to the slopes of earlier ones is kept in `later` for the next pass. */
static void descend_each(npqn_rows rows, int passes, ptrdiff_t start, ptrdiff_t stop,
                         const double *targets, double *values, double *scratch)
{
    const ptrdiff_t rank = rows.rank;
    vec *b = (vec *)scratch, *a = b + rank, *later = a + rank, *scales = later + rank;
    vec *matrix = scales + rank;
    for (ptrdiff_t top = start; top < stop; top += LANES) {
        const ptrdiff_t n = smaller(stop - top, LANES);
        for (ptrdiff_t r = 0; r < rank; r++) {
            vec *row = matrix + pair(r, 0);
            b[r] = load(targets + r * rows.count + top, n);
            a[r] = load(values + r * rows.count + top, n);
            for (ptrdiff_t s = 0; s <= r; s++)
                row[s] = load(rows.matrices + pair(r, s) * rows.count + top, n);
            row[r] += rows.ridges[r];
            later[r] = splat(0);
            for (ptrdiff_t s = 0; s < r; s++) later[s] += row[s] * a[r];
            const vec pivot = row[r] + rows.noise[r];
            const lanes moves = (lanes)(pivot > DBL_MIN);
            scales[r] = where(moves, splat(1), splat(0)) / where(moves, pivot, splat(1));
        }
        for (int pass = 0; pass < passes; pass++)
            for (ptrdiff_t r = 0; r < rank; r++) {
                const vec *row = matrix + pair(r, 0);
                vec sums[4] = {later[r] - b[r], row[r] * a[r]};
                ptrdiff_t s = 0;
                for (; s + 4 <= r; s += 4)
                    UNROLL for (int k = 0; k < 4; k++) sums[k] += row[s + k] * a[s + k];
                for (; s < r; s++) sums[0] += row[s] * a[s];
                const vec slope = (sums[0] + sums[1]) + (sums[2] + sums[3]);
                const vec value = a[r] = positive_part(a[r] - scales[r] * slope);
                later[r] = splat(0);
                for (s = 0; s < r; s++) later[s] += row[s] * value;
            }
        for (ptrdiff_t r = 0; r < rank; r++) store(values + r * rows.count + top, a[r], n);
    }
}

static void descend_rows(npqn_rows rows, int passes, ptrdiff_t start, ptrdiff_t stop,
                         const double *targets, double *values, double *scratch)
{
    if (rows.shared)
        descend_shared(rows, passes, start, stop, targets, values, scratch);
    else
        descend_each(rows, passes, start, stop, targets, values, scratch);
}

#endif
