/* The inner loop of filters.py. */
#include <stddef.h>

#define EXPORT __attribute__((visibility("default")))

EXPORT int ecg_abi(void) { return 1; }

/* Second-order sections in transposed direct form II, in place, as scipy.signal.sosfilt.
 * The sections are the inner loop, so that their chains of dependent additions overlap. */
EXPORT void ecg_filter(const double (*restrict sections)[6], double (*restrict state)[2],
                       size_t section_count, double *restrict samples, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        double value = samples[i];
        for (size_t s = 0; s < section_count; s++) {
            const double *c = sections[s], in = value;
            value = c[0] * in + state[s][0];
            state[s][0] = (c[1] * in + state[s][1]) - c[4] * value;
            state[s][1] = c[2] * in - c[5] * value;
        }
        samples[i] = value;
    }
}
