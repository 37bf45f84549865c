/* The ratios of sparse counts x to a CP model m, and their MTTKRP.
 * A slice's entries are taken a tile at a time, and each lane of a vector takes a component. */
#ifndef NPQN_RATIOS_H
#define NPQN_RATIOS_H

#include "rows.h"

/* Some entries of one slice. They are padded to whole vectors by entries with no count. */
typedef struct {
    npqn_slices slices;
    const double *table;
    ptrdiff_t lead, width; /* of the table's rows, and of the vectors that hold the rank */
    ptrdiff_t length;
    double *values, *model, *ratios;
    /* For each entry, the product of the other modes' rows. The components from r on of
     * entry e are a vector at r * NPQN_TILE + e * LANES. */
    double *products;
    double *spare; /* the rest of the scratch space */
} tile;

INLINE tile tile_in(double *scratch, npqn_slices slices, npqn_counting job)
{
    const ptrdiff_t lead = 8 * ceil_div(job.rank, 8);
    return (tile){
        .slices = slices,
        .table = job.table,
        .lead = lead,
        .width = LANES * ceil_div(job.rank, LANES),
        .values = scratch,
        .model = scratch + NPQN_TILE,
        .ratios = scratch + 2 * NPQN_TILE,
        .products = scratch + 3 * NPQN_TILE,
        .spare = scratch + (3 + lead) * NPQN_TILE,
    };
}

/* The sums of LANES vectors, one in each lane. */
INLINE vec sum_each(const vec *v)
{
#if defined(NPQN_AVX512)
    vec two[4], four[2];
    UNROLL for (int k = 0; k < 4; k++)
        two[k] = _mm512_unpacklo_pd(v[2 * k], v[2 * k + 1])
               + _mm512_unpackhi_pd(v[2 * k], v[2 * k + 1]);
    UNROLL for (int k = 0; k < 2; k++)
        four[k] = _mm512_shuffle_f64x2(two[2 * k], two[2 * k + 1], 0x88)
                + _mm512_shuffle_f64x2(two[2 * k], two[2 * k + 1], 0xdd);
    return _mm512_shuffle_f64x2(four[0], four[1], 0x88)
         + _mm512_shuffle_f64x2(four[0], four[1], 0xdd);
#elif defined(NPQN_AVX2)
    const vec ab = _mm256_unpacklo_pd(v[0], v[1]) + _mm256_unpackhi_pd(v[0], v[1]);
    const vec cd = _mm256_unpacklo_pd(v[2], v[3]) + _mm256_unpackhi_pd(v[2], v[3]);
    return _mm256_permute2f128_pd(ab, cd, 0x21) + _mm256_blend_pd(ab, cd, 0xc);
#else
    return (vec){sum(v[0]), sum(v[1])};
#endif
}

/* Unlike `store`, this is known to change nothing but numbers, so pointers stay in registers. */
INLINE void put(double *aligned, vec v) { *(vec *)aligned = v; }

/* Fills places [e, e + LANES) of the tile with n entries from `first` on. */
INLINE void gather_vector(const tile *t, ptrdiff_t e, ptrdiff_t first, ptrdiff_t n, int others,
                          const double *row)
{
    const ptrdiff_t *rows = t->slices.rows + first * others;
    const double *a[LANES], *b[LANES];
    vec models[LANES];
    UNROLL for (int k = 0; k < LANES; k++) {
        const ptrdiff_t *own = rows + smaller(k, n - 1) * others;
        a[k] = t->table + own[0] * t->lead, b[k] = t->table + own[others > 1] * t->lead;
        models[k] = splat(0);
    }
    for (ptrdiff_t r = 0; r < t->width; r += LANES) {
        const vec own = load(row + r, LANES);
        double *products = t->products + r * NPQN_TILE + e * LANES;
        UNROLL for (int k = 0; k < LANES; k++) {
            vec term = load(a[k] + r, LANES);
            if (others > 1)
                term *= load(b[k] + r, LANES);
            for (int m = 2; m < others; m++)
                term *= load(t->table + rows[smaller(k, n - 1) * others + m] * t->lead + r, LANES);
            put(products + k * LANES, term);
            models[k] += own * term;
        }
    }
    const vec x = load(t->slices.values + first, n);
    const vec model = where((lanes)(x > 0), sum_each(models), splat(1));
    put(t->values + e, x), put(t->model + e, model), put(t->ratios + e, x / model);
}

INLINE void gather_with(tile t, ptrdiff_t first, ptrdiff_t count, int others, const double *row)
{
    FOR_VECTORS(e, n, count, gather_vector(&t, e, first + e, n, others, row););
}

/* The entries from `first` on, as many as fit and come before `last`, and their model. */
static void gather(tile *t, ptrdiff_t first, ptrdiff_t last, const double *row)
{
    const ptrdiff_t count = smaller(last - first, NPQN_TILE);
    t->length = LANES * ceil_div(count, LANES);
    if (t->slices.others == 1) /* the usual orders get unrolled loops */
        gather_with(*t, first, count, 1, row);
    else if (t->slices.others == 2)
        gather_with(*t, first, count, 2, row);
    else if (t->slices.others == 3)
        gather_with(*t, first, count, 3, row);
    else
        gather_with(*t, first, count, t->slices.others, row);
}

/* Adds the products, or their squares, times a weight for each entry. */
INLINE void add_weighted(const tile *t, const double *weights, int squares, double *sums)
{
    for (ptrdiff_t r = 0; r < t->width; r += LANES) {
        const double *products = t->products + r * NPQN_TILE;
        vec totals[LANES] = {0};
        for (ptrdiff_t e = 0; e < t->length; e += LANES) {
            UNROLL for (int k = 0; k < LANES; k++) {
                const vec term = load(products + (e + k) * LANES, LANES);
                totals[k] += weights[e + k] * (squares ? term * term : term);
            }
        }
        UNROLL for (int half = LANES / 2; half; half /= 2)
            UNROLL for (int k = 0; k < half; k++)
                totals[k] += totals[k + half];
        put(sums + r, load(sums + r, LANES) + totals[0]);
    }
}

/* Of positive numbers, right to rounding; NaN where they are infinite. */
INLINE vec logarithm(vec x)
{
    typedef unsigned long long bits __attribute__((vector_size(sizeof(vec))));
    const unsigned long long root_half = 0x3fe6a09e667f3bcd, one = 0x3ff0000000000000;
    /* x is a power of 2 times a fraction between the roots of 1/2 and of 2. */
    const bits shifted = (bits)x + (one - root_half);
    const vec power = (vec)(shifted >> 52 | 0x4330000000000000) - (0x1p52 + 1023);
    const vec fraction = (vec)((shifted & 0x000fffffffffffff) + root_half);
    const vec s = (fraction - 1) / (fraction + 1), square = s * s;
    vec series = splat(2.0 / 21);
    UNROLL for (int k = 19; k > 0; k -= 2)
        series = series * square + 2.0 / k;
    return s * series + power * 0.693147180559945309417 + x * 0;
}

/* The sum of x log(x / m). */
INLINE double sum_logs(const tile *t)
{
    vec logs = splat(0);
    for (ptrdiff_t e = 0; e < t->length; e += LANES) {
        const vec x = load(t->values + e, LANES), ratio = load(t->ratios + e, LANES);
        logs += x * logarithm(where((lanes)(x > 0), ratio, splat(1)));
    }
    return sum(logs);
}

static void count_ratios(npqn_slices slices, ptrdiff_t start, ptrdiff_t stop, npqn_counting job,
                         double *scratch)
{
    tile t = tile_in(scratch, slices, job);
    double *sums = t.spare;
    memset(sums, 0, t.width * sizeof(double));
    for (ptrdiff_t i = start; i < stop; i++) {
        double logs = 0;
        for (ptrdiff_t e = slices.starts[i]; e < slices.starts[i + 1]; e += NPQN_TILE) {
            gather(&t, e, slices.starts[i + 1], job.table + (job.top + i) * t.lead);
            add_weighted(&t, t.ratios, 0, sums);
            if (job.logs)
                logs += sum_logs(&t);
        }
        for (ptrdiff_t r = 0; r < job.rank; r++)
            job.out[r * job.size + i] = sums[r], sums[r] = 0;
        if (job.logs)
            job.logs[i] = logs;
    }
}

#endif
