/* A step of tempered expectation-maximization (EM) on sparse counts, in float32.
 * Each lane of a vector takes a component. */
#include "simd.h"

#ifdef __SSE__
#include <xmmintrin.h>
#endif

#define FLOATS (VECTOR_BYTES / 4)
#define BUNCH 8            /* entries that share one division */
#define LEAST_SHARE 1e-8f  /* from which a share can still grow */

typedef float floats __attribute__((vector_size(VECTOR_BYTES)));
typedef int integers __attribute__((vector_size(VECTOR_BYTES)));

#define AT(p) (*(floats *)(p)) /* which is aligned */

INLINE floats greater(floats a, floats b)
{
    const integers test = a > b;
    return (floats)((test & (integers)a) | (~test & (integers)b));
}

/* Of positive numbers, to about six digits, for an exponent between 0 and 1. */
INLINE floats power(floats x, float exponent)
{
    const int root_half = 0x3f3504f3, one = 0x3f800000;
    const integers shifted = (integers)x + (one - root_half);
    const floats fraction = (floats)((shifted & 0x007fffff) + root_half);
    const floats s = (fraction - 1) / (fraction + 1), square = s * s;
    const floats logs = s * (2.88539008f + square * (0.96179669f + square * 0.57707802f));
    const floats bits = exponent * (logs + __builtin_convertvector((shifted >> 23) - 127, floats));
    const integers whole = __builtin_convertvector(bits + 127.5f, integers);
    const floats rest = 0.69314718f * (bits - __builtin_convertvector(whole - 127, floats));
    const floats series = 1.0f / 6 + rest * (1.0f / 24 + rest * (1.0f / 120));
    return (floats)(whole << 23) * (1 + rest * (1 + rest * (0.5f + rest * series)));
}

/* Divides `unit` times n counts by the sums of BUNCH vectors. The other ratios are zero. */
INLINE void divide_bunch(const double *values, ptrdiff_t n, double unit, const floats *models,
                         float *ratios)
{
    const float least = 1e-30f;
#if defined(NPQN_AVX512) || defined(NPQN_AVX2)
    __m256 eight[BUNCH], four[4], two[2];
#if defined(NPQN_AVX512)
    const __m256 x = _mm512_cvtpd_ps(unit * load(values, n));
    UNROLL for (int k = 0; k < BUNCH; k++)
        eight[k] = _mm512_castps512_ps256(models[k])
                 + (__m256)_mm512_extractf64x4_pd((__m512d)models[k], 1);
#else
    const vec high = n > 4 ? load(values + 4, n - 4) : splat(0);
    const __m256 x = _mm256_set_m128(_mm256_cvtpd_ps(unit * high),
                                     _mm256_cvtpd_ps(unit * load(values, smaller(n, 4))));
    memcpy(eight, models, sizeof eight);
#endif
    UNROLL for (int k = 0; k < 4; k++)
        four[k] = _mm256_unpacklo_ps(eight[2 * k], eight[2 * k + 1])
                + _mm256_unpackhi_ps(eight[2 * k], eight[2 * k + 1]);
    UNROLL for (int k = 0; k < 2; k++)
        two[k] = _mm256_shuffle_ps(four[2 * k], four[2 * k + 1], 0x44)
               + _mm256_shuffle_ps(four[2 * k], four[2 * k + 1], 0xee);
    const __m256 sums = _mm256_permute2f128_ps(two[0], two[1], 0x21)
                      + _mm256_blend_ps(two[0], two[1], 0xf0);
    _mm256_storeu_ps(ratios, x / (sums + least));
#else
    UNROLL for (int k = 0; k < BUNCH; k++) {
        const float total = (models[k][0] + models[k][1]) + (models[k][2] + models[k][3]);
        ratios[k] = k < n ? (float)(unit * values[k]) / (total + least) : 0;
    }
#endif
}

INLINE floats product_of(const float *table, ptrdiff_t lead, const ptrdiff_t *rows, int others)
{
    floats term = AT(table + rows[0] * lead);
    for (int n = 1; n < others; n++)
        term *= AT(table + rows[n] * lead);
    return term;
}

/* Adds to `sums` the MTTKRP of the ratios of n entries from `first` on. */
INLINE void add_bunch(npqn_slices slices, int others, ptrdiff_t first, ptrdiff_t n, double unit,
                      npqn_mixing job, const float *row, float *sums)
{
    const ptrdiff_t *rows[BUNCH];
    floats models[BUNCH] = {0};
    float ratios[BUNCH];
    UNROLL for (int k = 0; k < BUNCH; k++)
        rows[k] = slices.rows + (first + smaller(k, n - 1)) * others;
    for (ptrdiff_t r = 0; r < job.rank; r += FLOATS)
        UNROLL for (int k = 0; k < BUNCH; k++)
            models[k] += AT(row + r) * product_of(job.table + r, job.lead, rows[k], others);
    divide_bunch(slices.values + first, n, unit, models, ratios);
    for (ptrdiff_t r = 0; r < job.rank; r += FLOATS) {
        floats totals[2] = {0};
        UNROLL for (int k = 0; k < BUNCH; k++)
            totals[k % 2] += ratios[k] * product_of(job.table + r, job.lead, rows[k], others);
        AT(sums + r) += totals[0] + totals[1];
    }
}

INLINE void mix_slices(npqn_slices slices, int others, ptrdiff_t start, ptrdiff_t stop,
                       npqn_mixing job, float *scratch)
{
    float *row = scratch, *sums = scratch + job.lead;
    for (ptrdiff_t i = start; i < stop; i++) {
        float *own = job.table + (job.top + i) * job.lead;
        float *shares = job.shares + (job.top + i) * job.lead;
        const ptrdiff_t last = slices.starts[i + 1];
        ptrdiff_t e = slices.starts[i];
        if (e == last)
            continue;
        const double unit = job.units[job.top + i];
        for (ptrdiff_t r = 0; r < job.rank; r += FLOATS)
            AT(row + r) = AT(own + r) * AT(job.weights + r), AT(sums + r) = (floats){0};
        for (; e + BUNCH <= last; e += BUNCH)
            add_bunch(slices, others, e, BUNCH, unit, job, row, sums);
        if (e < last)
            add_bunch(slices, others, e, last - e, unit, job, row, sums);
        for (ptrdiff_t r = 0; r < job.rank; r += FLOATS) {
            const floats next = AT(row + r) * AT(sums + r) + LEAST_SHARE;
            const floats change = next - AT(shares + r) * AT(job.growths + r);
            AT(shares + r) = greater(next + job.excess * change, next / 4);
            AT(own + r) = power(AT(shares + r) * AT(job.scales + r), job.exponent);
        }
    }
}

static void mix_counts(npqn_slices slices, ptrdiff_t start, ptrdiff_t stop, npqn_mixing job,
                       float *scratch)
{
#ifdef __SSE__
    /* Products of small shares underflow, and subnormal numbers are slow. */
    const unsigned flushing = _MM_GET_FLUSH_ZERO_MODE();
    _MM_SET_FLUSH_ZERO_MODE(_MM_FLUSH_ZERO_ON);
#endif
    if (slices.others == 1) /* the usual orders get unrolled loops */
        mix_slices(slices, 1, start, stop, job, scratch);
    else if (slices.others == 2)
        mix_slices(slices, 2, start, stop, job, scratch);
    else
        mix_slices(slices, slices.others, start, stop, job, scratch);
#ifdef __SSE__
    _MM_SET_FLUSH_ZERO_MODE(flushing);
#endif
}

static void sum_shares(const float *shares, const double *totals, ptrdiff_t count, ptrdiff_t lead,
                       double *sums, double *squares)
{
    for (ptrdiff_t top = 0; top < count; top += 64) { /* rows that stay in the cache */
        for (ptrdiff_t r = 0; r < lead; r += 2 * LANES) {
            vec some[2] = {0}, some_squares[2] = {0};
            for (ptrdiff_t i = top; i < smaller(top + 64, count); i++) {
                UNROLL for (int k = 0; k < 2; k++) {
                    const vec share = load_single(shares + i * lead + r + k * LANES, LANES);
                    some[k] += totals[i] * share, some_squares[k] += totals[i] * (share * share);
                }
            }
            UNROLL for (int k = 0; k < 2; k++) {
                const ptrdiff_t at = r + k * LANES;
                store(sums + at, load(sums + at, LANES) + some[k], LANES);
                store(squares + at, load(squares + at, LANES) + some_squares[k], LANES);
            }
        }
    }
}
