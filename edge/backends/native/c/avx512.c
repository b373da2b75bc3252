/* AVX-512: 32 registers of 16 floats. */
#ifdef __x86_64__
#include <immintrin.h>

#define TARGET __attribute__((target("avx512f,fma")))
#define LANES 16
#define BLOCK_ROWS 8
#define BLOCK_SUMS 24
#define VECTOR_MAX _mm512_max_ps
#define LOAD_HALVES(from) _mm512_cvtph_ps(*(const __m256i *)(from))
#define MULTIPLY_ADD(sum, weight, factors, lane)                                                   \
    __asm__ volatile("vfmadd231ps %2, %1, %0"                                                      \
                     : "+v"(sum)                                                                   \
                     : "v"(weight), "v"(_mm512_set1_ps(factors[lane])))
#include "kernels.h"

static int runs_here(void) { return __builtin_cpu_supports("avx512f") != 0; }

const struct variant avx512_variant = {"avx512", runs_here, spectrogram, run_op};
#endif
