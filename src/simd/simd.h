/* The vector type of one instruction set, and the few operations on it that
 * the compiler's vector extensions cannot spell well by themselves. */
#ifndef NPQN_SIMD_H
#define NPQN_SIMD_H

#include "isa.h"
#include "target.h"

#define LANES (VECTOR_BYTES / 8)

typedef double vec __attribute__((vector_size(LANES * sizeof(double))));
typedef long long lanes __attribute__((vector_size(sizeof(vec)))); /* all ones or zeros */

INLINE vec splat(double value) { return value - (vec){0}; }

INLINE vec where(lanes test, vec yes, vec no)
{
    return (vec)((test & (lanes)yes) | (~test & (lanes)no));
}

/* NaN stays. */
INLINE vec positive_part(vec v) { return (vec)(~(lanes)(v < 0) & (lanes)v); }

/* The place of entry (r, s <= r) in a lower triangle that is packed by rows. */
INLINE ptrdiff_t pair(ptrdiff_t r, ptrdiff_t s) { return r * (r + 1) / 2 + s; }

/* Loads and stores touch the first n <= LANES entries; other lanes load as 0.
 * In the body of a loop n is the constant LANES, and the branch folds away. */
#if defined(NPQN_AVX512)

INLINE __mmask8 first(ptrdiff_t n) { return (__mmask8)((1u << n) - 1); }

INLINE vec load(const double *p, ptrdiff_t n)
{
    return n == LANES ? _mm512_loadu_pd(p) : _mm512_maskz_loadu_pd(first(n), p);
}

INLINE vec load_single(const float *p, ptrdiff_t n)
{
    return _mm512_cvtps_pd(n == LANES ? _mm256_loadu_ps(p)
                                      : _mm256_maskz_loadu_ps(first(n), p));
}

INLINE void store(double *p, vec v, ptrdiff_t n)
{
    if (n == LANES)
        _mm512_storeu_pd(p, v);
    else
        _mm512_mask_storeu_pd(p, first(n), v);
}

INLINE double sum(vec v) { return _mm512_reduce_add_pd(v); }

INLINE void sum_four(vec a, vec b, vec c, vec d, double *sums)
{
    const __m512i low = _mm512_setr_epi64(0, 1, 8, 9, 4, 5, 12, 13);
    const __m512i high = _mm512_setr_epi64(2, 3, 10, 11, 6, 7, 14, 15);
    vec ab = _mm512_unpacklo_pd(a, b) + _mm512_unpackhi_pd(a, b);
    vec cd = _mm512_unpacklo_pd(c, d) + _mm512_unpackhi_pd(c, d);
    vec all = _mm512_permutex2var_pd(ab, low, cd) + _mm512_permutex2var_pd(ab, high, cd);
    _mm256_storeu_pd(sums, _mm512_castpd512_pd256(all) + _mm512_extractf64x4_pd(all, 1));
}

#elif defined(NPQN_AVX2)

INLINE __m128i first(ptrdiff_t n)
{
    return _mm_cmpgt_epi32(_mm_set1_epi32((int)n), _mm_setr_epi32(0, 1, 2, 3));
}

INLINE vec load(const double *p, ptrdiff_t n)
{
    return n == LANES ? _mm256_loadu_pd(p)
                      : _mm256_maskload_pd(p, _mm256_cvtepi32_epi64(first(n)));
}

INLINE vec load_single(const float *p, ptrdiff_t n)
{
    return _mm256_cvtps_pd(n == LANES ? _mm_loadu_ps(p) : _mm_maskload_ps(p, first(n)));
}

INLINE void store(double *p, vec v, ptrdiff_t n)
{
    if (n == LANES) {
        _mm256_storeu_pd(p, v);
        return;
    }
    /* A masked store is microcoded on AMD's processors. */
    if (n >= 2)
        _mm_storeu_pd(p, _mm256_castpd256_pd128(v));
    if (n & 1)
        p[n - 1] = n == 1 ? v[0] : v[2];
}

INLINE double sum(vec v) { return (v[0] + v[1]) + (v[2] + v[3]); }

INLINE void sum_four(vec a, vec b, vec c, vec d, double *sums)
{
    vec ab = _mm256_hadd_pd(a, b), cd = _mm256_hadd_pd(c, d);
    _mm256_storeu_pd(sums, _mm256_permute2f128_pd(ab, cd, 0x21) + _mm256_blend_pd(ab, cd, 0xc));
}

#else

INLINE vec load(const double *p, ptrdiff_t n) { return (vec){p[0], n == LANES ? p[1] : 0}; }

INLINE vec load_single(const float *p, ptrdiff_t n)
{
    return (vec){p[0], n == LANES ? p[1] : 0};
}

INLINE void store(double *p, vec v, ptrdiff_t n) { memcpy(p, &v, n * sizeof(double)); }

INLINE double sum(vec v) { return v[0] + v[1]; }

INLINE void sum_four(vec a, vec b, vec c, vec d, double *sums)
{
    sums[0] = sum(a);
    sums[1] = sum(b);
    sums[2] = sum(c);
    sums[3] = sum(d);
}

#endif

/* Entries [k, k + n) of float32 (`single`) or float64 data, as float64. */
INLINE vec load_data(const void *data, int single, ptrdiff_t k, ptrdiff_t n)
{
    return single ? load_single((const float *)data + k, n) : load((const double *)data + k, n);
}

INLINE npqn_thin shifted(npqn_thin m, ptrdiff_t r, ptrdiff_t i)
{
    m.data += r * m.lead + i * m.step;
    return m;
}

/* Runs the statements for each vector [k, k + n) of [0, length). */
#define FOR_VECTORS(k, n, length, ...)                                                   \
    do {                                                                                 \
        ptrdiff_t k = 0;                                                                 \
        for (; k + LANES <= (length); k += LANES) {                                      \
            const ptrdiff_t n = LANES;                                                   \
            __VA_ARGS__                                                                  \
        }                                                                                \
        if (k < (length)) {                                                              \
            const ptrdiff_t n = ((length) - k) % LANES;                                  \
            __VA_ARGS__                                                                  \
        }                                                                                \
    } while (0)

#endif
