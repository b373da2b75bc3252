/* NEON: 32 registers of 4 floats. */
#ifdef __aarch64__
#include <arm_neon.h>

#define TARGET
#define LANES 4
#define BLOCK_ROWS 4
#define BLOCK_VECTORS 4
#define VECTOR_MAX vmaxq_f32
#define BY_LANE /* on a Cortex-A57 a broadcast load would take a turn in the multiply-add pipes */
#include "kernels.h"

static int runs_here(void) { return 1; }

const struct variant neon_variant = {"neon", runs_here, spectrogram, run_op};
#endif
