/* AVX2 with FMA, and F16C, which is older than both: 16 registers of 8 floats. */
#ifdef __x86_64__
#include <immintrin.h>

#define TARGET __attribute__((target("avx2,fma,f16c")))
#define LANES 8
#define BLOCK_ROWS 6
#define BLOCK_SUMS 12
#define VECTOR_MAX _mm256_max_ps
#define LOAD_HALVES(from) _mm256_cvtph_ps(*(const __m128i *)(from))
#define MULTIPLY_ADD(sum, weight, factors, lane)                                                   \
    __asm__ volatile("vfmadd231ps %2, %1, %0"                                                      \
                     : "+x"(sum)                                                                   \
                     : "x"(weight), "x"(_mm256_set1_ps(factors[lane])))
#include "kernels.h"

static int runs_here(void)
{
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}

const struct variant avx2_variant = {"avx2", runs_here, spectrogram, run_op};
#endif
