/* AVX-512: 32 registers of 16 floats. */
#ifdef __x86_64__
#include <immintrin.h>

#define TARGET __attribute__((target("avx512f,fma")))
#define LANES 16
#define BLOCK_ROWS 8
#define BLOCK_VECTORS 2
#define VECTOR_MAX _mm512_max_ps
#include "kernels.h"

static int runs_here(void) { return __builtin_cpu_supports("avx512f") != 0; }

const struct variant avx512_variant = {"avx512", runs_here, spectrogram, run_op};
#endif
