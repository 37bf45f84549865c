/* What this build and this processor can run. */
#include <string.h>

#include "isa.h"

extern const npqn_isa npqn_baseline, npqn_avx2, npqn_avx512;

const npqn_isa *npqn_find_isa(const char *name)
{
#ifdef NPQN_HAVE_AVX512
    if (!strcmp(name, "avx512") && __builtin_cpu_supports("avx512f") &&
        __builtin_cpu_supports("avx512vl"))
        return &npqn_avx512;
#endif
#ifdef NPQN_HAVE_AVX2
    if (!strcmp(name, "avx2") && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return &npqn_avx2;
#endif
    return strcmp(name, "baseline") ? NULL : &npqn_baseline;
}
