/* The MTTKRP of sparse data. */
#include "simd.h"

#define LINE 8 /* doubles in a cache line */
#define WIDEST ((LANES == 8 ? 8 : 4) * LINE) /* sums that stay in registers */
#define AHEAD 12 /* entries whose rows are on their way from memory */

/* Sums, over some entries, the value times one `width` of the rows that it names.
 * So many entries are `left` in all. */
INLINE void sum_products(const ptrdiff_t *rows, const double *values, ptrdiff_t count,
                         ptrdiff_t left, int others, const double *table, ptrdiff_t lead,
                         int width, double *sums)
{
    vec total[WIDEST / LANES];
    UNROLL for (int v = 0; v < width / LANES; v++) total[v] = splat(0);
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
    UNROLL for (int v = 0; v < width / LANES; v++) store(sums + v * LANES, total[v], LANES);
}

/* Transposes a square of vectors in place. */
INLINE void flip(vec *square)
{
#if LANES == 8
    vec pairs[8], fours[8];
    UNROLL for (int i = 0; i < 8; i += 2) {
        pairs[i] = _mm512_unpacklo_pd(square[i], square[i + 1]);
        pairs[i + 1] = _mm512_unpackhi_pd(square[i], square[i + 1]);
    }
    UNROLL for (int i = 0; i < 8; i += 4)
        UNROLL for (int k = i; k < i + 2; k++) {
            fours[k] = _mm512_shuffle_f64x2(pairs[k], pairs[k + 2], 0x88);
            fours[k + 2] = _mm512_shuffle_f64x2(pairs[k], pairs[k + 2], 0xdd);
        }
    UNROLL for (int k = 0; k < 4; k++) {
        square[k] = _mm512_shuffle_f64x2(fours[k], fours[k + 4], 0x88);
        square[k + 4] = _mm512_shuffle_f64x2(fours[k], fours[k + 4], 0xdd);
    }
#elif LANES == 4
    const vec pairs[4] = {
        _mm256_unpacklo_pd(square[0], square[1]), _mm256_unpackhi_pd(square[0], square[1]),
        _mm256_unpacklo_pd(square[2], square[3]), _mm256_unpackhi_pd(square[2], square[3]),
    };
    UNROLL for (int k = 0; k < 2; k++) {
        square[k] = _mm256_permute2f128_pd(pairs[k], pairs[k + 2], 0x20);
        square[k + 2] = _mm256_permute2f128_pd(pairs[k], pairs[k + 2], 0x31);
    }
#else
    const vec top = square[0], bottom = square[1];
    square[0] = (vec){top[0], bottom[0]}, square[1] = (vec){top[1], bottom[1]};
#endif
}

/* to[j, i] = from[i, j], for at most LANES of each. */
INLINE void copy_flipped(const double *from, ptrdiff_t from_lead, ptrdiff_t height,
                         ptrdiff_t width, double *to, ptrdiff_t to_lead)
{
    vec square[LANES];
    UNROLL for (int i = 0; i < LANES; i++)
        square[i] = i < height ? load(from + i * from_lead, width) : splat(0);
    flip(square);
    UNROLL for (int j = 0; j < LANES; j++)
        if (j < width) store(to + j * to_lead, square[j], height);
}

static void transpose(const double *from, ptrdiff_t from_lead, ptrdiff_t height, ptrdiff_t width,
                      double *to, ptrdiff_t to_lead)
{
    FOR_VECTORS(j, n, width, {
        FOR_VECTORS(i, m, height, {
            copy_flipped(from + i * from_lead + j, from_lead, m, n, to + j * to_lead + i, to_lead);
        });
    });
}

/* Slices are taken a LINE at a time, so that whole lines of `out` are written. */
INLINE void sum_slices(npqn_slices slices, int others, ptrdiff_t start, ptrdiff_t stop,
                       const double *table, ptrdiff_t rank, npqn_thin out)
{
    const ptrdiff_t lead = LINE * ceil_div(rank, LINE);
    _Alignas(vec) double sums[LINE][WIDEST];
    for (ptrdiff_t top = start; top < stop; top += LINE)
        for (ptrdiff_t r = 0; r < rank; r += WIDEST) {
            const ptrdiff_t height = smaller(stop - top, LINE), width = smaller(rank - r, WIDEST);
            for (ptrdiff_t i = 0; i < height; i++) {
                const ptrdiff_t first = slices.starts[top + i];
                const ptrdiff_t count = slices.starts[top + i + 1] - first;
                const ptrdiff_t left = slices.starts[stop] - first;
#define SUM(lines)                                                                       \
    case lines:                                                                          \
        sum_products(slices.rows + first * others, slices.values + first, count, left,   \
                     others, table + r, lead, lines * LINE, sums[i]);                    \
        break;
                switch (ceil_div(width, LINE)) {
                    SUM(1) SUM(2) SUM(3) SUM(4)
#if LANES == 8
                    SUM(5) SUM(6) SUM(7) SUM(8)
#endif
                }
#undef SUM
            }
            transpose(sums[0], WIDEST, height, width, out.data + r * out.lead + top, out.lead);
        }
}

static void sparse_mttkrp(npqn_slices slices, ptrdiff_t start, ptrdiff_t stop, const double *table,
                          ptrdiff_t rank, npqn_thin out)
{
    if (slices.others == 1) /* the usual orders get unrolled loops */
        sum_slices(slices, 1, start, stop, table, rank, out);
    else if (slices.others == 2)
        sum_slices(slices, 2, start, stop, table, rank, out);
    else
        sum_slices(slices, slices.others, start, stop, table, rank, out);
}
