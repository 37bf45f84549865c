/* What the kernels of one instruction set share, whatever their precision. */
#ifndef NPQN_TARGET_H
#define NPQN_TARGET_H

#include <stddef.h>
#include <string.h>

/* The registers hold four rows by MAX_RANKS components, or six by MAX_VECTORS vectors. */
#if defined(NPQN_AVX512)
#include <immintrin.h>
#define VECTOR_BYTES 64
#define MAX_RANKS 6
#define MAX_VECTORS 4
#elif defined(NPQN_AVX2)
#include <immintrin.h>
#define VECTOR_BYTES 32
#define MAX_RANKS 3
#define MAX_VECTORS 2
#else
#define VECTOR_BYTES 16
#define MAX_RANKS 3
#define MAX_VECTORS 2
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 12")

INLINE ptrdiff_t smaller(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }
INLINE ptrdiff_t ceil_div(ptrdiff_t a, ptrdiff_t b) { return (a + b - 1) / b; }

#endif
