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

/* Fill the (bins, columns) image of one second. `tail` holds the samples that came just before. */
KERNEL void spectrogram(const struct engine *engine, const float *tail, const float *second,
                        float *image)
{
    const struct plan *plan = engine->plan;
    const int overlap = plan->window - plan->hop, columns = plan->rate / plan->hop;
    const double *taper = engine->stft, *twice_cosines = engine->stft + plan->window;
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

            double power[CHAINS * WIDE_LANES];
            for (int chain = 0; chain < CHAINS; chain++) {
                /* As a sum of two squares, it cannot round below zero. */
                const wide cosine = r.twice_cosine[chain] / 2, older = r.before_last[chain];
                const wide real = r.last[chain] - cosine * older;
                const wide imaginary_squared = (1 - cosine * cosine) * older * older;
                ((wide *)power)[chain] = real * real + imaginary_squared;
            }
            for (int i = 0; i < CHAINS * WIDE_LANES && first + i < plan->bins; i++)
                image[(first + i) * columns + column] = logf(1 + (float)sqrt(power[i]));
        }
    }
}
