/* The products of mid_rank.h in float32, of which a vector holds twice as many. The build
 * compiles this file once for each instruction set, with NPQN_ROUGH as the function's name. */
#include "isa.h"
#include "target.h"

#define LANES (VECTOR_BYTES / 4)

typedef float real;
typedef npqn_rough thin;
typedef float vec __attribute__((vector_size(VECTOR_BYTES)));

INLINE vec splat(float value) { return value - (vec){0}; }

/* As in simd.h. */
INLINE vec load(const float *p, ptrdiff_t n)
{
    vec v = {0};
    if (n == LANES) {
        memcpy(&v, p, sizeof v);
        return v;
    }
#if defined(NPQN_AVX512)
    return _mm512_maskz_loadu_ps((__mmask16)((1u << n) - 1), p);
#elif defined(NPQN_AVX2)
    const __m256i lanes = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    return _mm256_maskload_ps(p, _mm256_cmpgt_epi32(_mm256_set1_epi32((int)n), lanes));
#else
    return (vec){p[0], n > 1 ? p[1] : 0, n > 2 ? p[2] : 0, 0};
#endif
}

INLINE void store(float *p, vec v, ptrdiff_t n)
{
    const float *lanes = (const float *)&v;
    UNROLL for (int piece = LANES; piece; piece /= 2) {
        if (n & piece) {
            memcpy(p, lanes, piece * sizeof(float));
            p += piece, lanes += piece;
        }
    }
}

INLINE thin shifted(thin m, ptrdiff_t r, ptrdiff_t i)
{
    m.data += r * m.lead + i * m.step;
    return m;
}

#include "mid_rank.h"

void NPQN_ROUGH(npqn_block block, ptrdiff_t rank, int by_row, thin given, thin to, float *packed)
{
    for (ptrdiff_t first = 0; first < block.columns; first += NPQN_ROUGH_COLUMNS) {
        npqn_block panel = block;
        panel.data += first * sizeof(float);
        panel.columns = smaller(NPQN_ROUGH_COLUMNS, block.columns - first);
        const char *next = panel.data + panel.columns * sizeof(float);
        if (by_row)
            reduce_panel(panel, next, rank, shifted(given, 0, first), to, packed);
        else
            combine_panel(panel, next, rank, given, shifted(to, 0, first));
    }
}
