/* NEON: 32 registers of 4 floats. */
#ifdef __aarch64__
#include <arm_neon.h>

#define TARGET
#define LANES 4
#define BLOCK_ROWS 4
#define BLOCK_SUMS 16
#define VECTOR_MAX vmaxq_f32
#define LOAD_HALVES(from) (vec) vcvt_f32_f16((float16x4_t)vld1_s16(from))
#define MULTIPLY_ADD(sum, weight, factors, lane)                                                   \
    __asm__ volatile("fmla %0.4s, %1.4s, %2.s[%3]"                                                 \
                     : "+w"(sum)                                                                   \
                     : "w"(weight), "w"(factors), "i"(lane))
#define BY_LANE /* on a Cortex-A57 a broadcast load would take a turn in the multiply-add pipes */
#include "kernels.h"

static int runs_here(void) { return 1; }

const struct variant neon_variant = {"neon", runs_here, spectrogram, run_op};
#endif
