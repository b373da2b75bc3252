/* The STFT, by Goertzel's recurrence.
 *
 * Models keep few bins, and the recurrence runs one in each lane with no shuffles and no table of
 * twiddles, for a window of any length. It needs doubles: in floats the lowest bins drift.
 */
#include <math.h>

typedef double wide __attribute__((vector_size(sizeof(vec)), aligned(8), may_alias));

/* Four recurrences run side by side, to hide each other's latency. */
enum { WIDE_LANES = LANES / 2, CHAINS = 4 };

struct resonators {
    wide twice_cosine[CHAINS], last[CHAINS], before_last[CHAINS];
};

INLINE void resonate(struct resonators *r, const float *samples, const double *taper, int count)
{
    for (int i = 0; i < count; i++) {
        const double sample = samples[i] * taper[i];
        for (int chain = 0; chain < CHAINS; chain++) {
            const wide last = r->last[chain];
            r->last[chain] = (sample - r->before_last[chain]) + r->twice_cosine[chain] * last;
            r->before_last[chain] = last;
        }
    }
}

/* Fill the (values, columns) image of one second. `tail` holds the samples that came just before. */
KERNEL void spectrogram(const struct engine *engine, const float *tail, const float *second,
                        float *image)
{
    const struct plan *plan = engine->plan;
    const int overlap = plan->window - plan->hop, columns = plan->rate / plan->hop;
    const double *taper = engine->stft, *twice_cosines = engine->stft + plan->window;
    const double *sines = twice_cosines + (plan->bins + BIN_GROUP - 1) / BIN_GROUP * BIN_GROUP;
    const ptrdiff_t part = plan->bins * columns;
    for (int column = 0; column < columns; column++) {
        const int start = column * plan->hop, from_tail = start < overlap ? overlap - start : 0;
        for (int first = 0; first < plan->bins; first += CHAINS * WIDE_LANES) {
            struct resonators r;
            for (int chain = 0; chain < CHAINS; chain++) {
                r.twice_cosine[chain] = *(const wide *)(twice_cosines + first + chain * WIDE_LANES);
                r.last[chain] = r.before_last[chain] = (wide){0};
            }
            resonate(&r, tail + overlap - from_tail, taper, from_tail);
            resonate(&r, second + start + from_tail - overlap, taper + from_tail,
                     plan->window - from_tail);

            double real[CHAINS * WIDE_LANES], imaginary[CHAINS * WIDE_LANES];
            for (int chain = 0; chain < CHAINS; chain++) {
                const wide cosine = r.twice_cosine[chain] / 2, last = r.last[chain];
                ((wide *)real)[chain] = cosine * last - r.before_last[chain];
                ((wide *)imaginary)[chain] = ((const wide *)(sines + first))[chain] * last;
            }
            for (int i = 0; i < CHAINS * WIDE_LANES && first + i < plan->bins; i++) {
                const float magnitude = sqrt(real[i] * real[i] + imaginary[i] * imaginary[i]);
                float *value = image + (first + i) * columns + column;
                *value = logf(1 + magnitude);
                if (plan->phase) {
                    const double shrink = magnitude > 0 ? *value / magnitude : 0;
                    value[part] = real[i] * shrink;
                    value[2 * part] = imaginary[i] * shrink;
                }
            }
        }
    }
}
