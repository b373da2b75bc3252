/* Times the main convolution kernel against this core's multiply-add peak. Build with
 * -DVARIANT='"avx2.c"' or another. It prints both in multiply-adds a second, a line per turn. */
#define _POSIX_C_SOURCE 199309L
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include VARIANT

/* What the default model does most: one Winograd point of a convolution of 48 maps, on the tiles
 * of three seconds. */
enum { ROWS = 24, MAPS = 48, REPEATS = 200, TURNS = 2000 };

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

/* Independent multiply-adds on registers, and nothing else. It is all assembly because a compiler
 * adds moves and stores, which would lower the peak and flatter the kernel. */
#if defined(__aarch64__)
#define EACH_SUM(line) ".irp n,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31\n" line "\n.endr\n"
#define CLEAR "movi v0.4s, #0\n" EACH_SUM("movi v\\n\\().4s, #0")
#define ROUND EACH_SUM("fmla v\\n\\().4s, v0.4s, v0.4s") "subs %w0, %w0, #1\nb.ne 1b"
#define CLOBBERED "v0", "v16", "v17", "v18", "v19", "v20", "v21", "v22", "v23", "v24", "v25", \
                  "v26", "v27", "v28", "v29", "v30", "v31"
enum { SUMS = 16 };
#else
#if LANES == 16
#define R "%%zmm"
#else
#define R "%%ymm"
#endif
#define CLEAR "vzeroall\n"
#define ROUND ".irp n,1,2,3,4,5,6,7,8,9,10,11,12\nvfmadd231ps " R "0, " R "0, " R "\\n\n.endr\n" \
              "dec %0\njnz 1b\nvzeroupper"
#define CLOBBERED "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8", "xmm9", \
                  "xmm10", "xmm11", "xmm12", "xmm13", "xmm14", "xmm15"
enum { SUMS = 12 };
#endif
enum { PEAK_ROUNDS = ROWS * MAPS * MAPS / (SUMS * LANES) };

KERNEL __attribute__((noinline)) void at_peak(int rounds)
{
    __asm__ volatile(CLEAR ".p2align 6\n1:\n" ROUND : "+r"(rounds) : : "cc", CLOBBERED);
}

TARGET int main(void)
{
    static _Alignas(64) float in[ROWS][MAPS], out[ROWS][MAPS], weights[2][MAPS * MAPS];
    const float *sources[ROWS];
    float *targets[ROWS];
    for (int row = 0; row < ROWS; row++) {
        sources[row] = in[row];
        targets[row] = out[row];
        for (int map = 0; map < MAPS; map++)
            in[row][map] = 1;
    }
    for (int i = 0; i < MAPS * MAPS; i++)
        weights[0][i] = 1;
    const struct product product = {.sources = sources, .targets = targets, .points = 1,
                                    .weights = (const char *)weights, .rows = ROWS, .taps = 1,
                                    .depth = MAPS, .maps = MAPS};
    for (int turn = 0; turn < TURNS; turn++) {
        const double began = now();
        at_peak(PEAK_ROUNDS * REPEATS);
        const double middle = now();
        for (int repeat = 0; repeat < REPEATS; repeat++)
            multiply(&product);
        const double ended = now();
        printf("%g %g\n", 1.0 * PEAK_ROUNDS * REPEATS * SUMS * LANES / (middle - began),
               1.0 * REPEATS * ROWS * MAPS * MAPS / (ended - middle));
    }
    return out[ROWS - 1][MAPS - 1] == MAPS ? EXIT_SUCCESS : EXIT_FAILURE;
}
