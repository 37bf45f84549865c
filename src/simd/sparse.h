/* The MTTKRP of sparse data. */
#include "simd.h"

#define LINE 8 /* doubles in a cache line */
#define WIDEST (3 * LINE)
#define AHEAD 12 /* entries whose rows are on their way from memory */

/* Sums, over some entries, the value times one `width` of the rows that it names.
 * So many entries are `left` in all. */
INLINE void sum_products(const ptrdiff_t *rows, const double *values, ptrdiff_t count,
                         ptrdiff_t left, int others, const double *table, ptrdiff_t lead,
                         int width, double *sums)
{
    vec total[WIDEST / LANES] = {0};
    for (ptrdiff_t e = 0; e < count; e++, rows += others) {
        for (int n = 0; n < others && e + AHEAD < left; n++)
            UNROLL for (int r = 0; r < width; r += LINE)
                __builtin_prefetch(table + rows[AHEAD * others + n] * lead + r);
        UNROLL for (int v = 0; v < width / LANES; v++) {
            vec term = splat(values[e]);
            for (int n = 0; n < others; n++)
                term *= load(table + rows[n] * lead + v * LANES, LANES);
            total[v] += term;
        }
    }
    memcpy(sums, total, width * sizeof(double));
}

INLINE void sum_slices(npqn_slices slices, int others, ptrdiff_t start, ptrdiff_t stop,
                       const double *table, ptrdiff_t rank, npqn_thin out)
{
    const ptrdiff_t lead = LINE * ceil_div(rank, LINE);
    double sums[WIDEST];
    for (ptrdiff_t i = start; i < stop; i++) {
        const ptrdiff_t first = slices.starts[i], count = slices.starts[i + 1] - first;
        const ptrdiff_t *rows = slices.rows + first * others;
        const double *values = slices.values + first;
        const ptrdiff_t left = slices.starts[stop] - first;
        for (ptrdiff_t r = 0; r < rank; r += WIDEST) {
#define SUM(width) sum_products(rows, values, count, left, others, table + r, lead, width, sums)
            if (rank - r > 2 * LINE)
                SUM(3 * LINE);
            else if (rank - r > LINE)
                SUM(2 * LINE);
            else
                SUM(LINE);
#undef SUM
            for (ptrdiff_t k = 0; k < smaller(rank - r, WIDEST); k++)
                out.data[(r + k) * out.lead + i] = sums[k];
        }
    }
}

static void sparse_mttkrp(npqn_slices slices, ptrdiff_t start, ptrdiff_t stop, const double *table,
                          ptrdiff_t rank, npqn_thin out)
{
    if (slices.others == 2) /* the usual order gets an unrolled loop */
        sum_slices(slices, 2, start, stop, table, rank, out);
    else
        sum_slices(slices, slices.others, start, stop, table, rank, out);
}
