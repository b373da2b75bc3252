/* The inner loops of edge.dsp. plain_loops.py says what each one computes. */
#include <math.h>
#include <stddef.h>

#define EXPORT __attribute__((visibility("default")))

typedef double Section[6];
typedef double SectionState[2];

EXPORT int ecg_abi(void) { return 1; }

/* Returns 0 if a sample is not below `largest` in size, which NaN is not. */
EXPORT int ecg_survey(const double *samples, size_t count, double largest, double *facts)
{
    double low = samples[0], high = samples[0], smallest_step = INFINITY;
    int sound = fabs(samples[0]) < largest;
    for (size_t i = 1; i < count; i++) {
        const double value = samples[i], step = fabs(value - samples[i - 1]);
        const double true_step = step > 0 ? step : INFINITY;
        sound &= fabs(value) < largest;
        low = value < low ? value : low;
        high = value > high ? value : high;
        smallest_step = true_step < smallest_step ? true_step : smallest_step;
    }
    size_t head = 1, tail = 1;
    while (head < count && samples[head] == samples[0])
        head++;
    while (tail < count && samples[count - 1 - tail] == samples[count - 1])
        tail++;
    facts[0] = high - low;
    facts[1] = smallest_step;
    facts[2] = samples[0];
    facts[3] = (double)head;
    facts[4] = samples[count - 1];
    facts[5] = (double)tail;
    return sound;
}

/* `width` is even. */
EXPORT void ecg_resample(const double *signal, const double *table, size_t phases, size_t width,
                         double step, double lag, double *restrict out, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const size_t tick = (size_t)(((double)i * step - lag + 1) * (double)phases);
        const double *inputs = signal + tick / phases, *taps = table + tick % phases * width;
        double even = 0, odd = 0;
        for (size_t k = 0; k < width; k += 2) {
            even += inputs[k] * taps[k];
            odd += inputs[k + 1] * taps[k + 1];
        }
        out[i] = even + odd;
    }
}

/* Transposed direct form II, as scipy.signal.sosfilt. */
static inline double through(const Section c, SectionState state, double in)
{
    const double out = c[0] * in + state[0];
    state[0] = (c[1] * in + state[1]) - c[4] * out;
    state[1] = c[2] * in - c[5] * out;
    return out;
}

/* The sections are the inner loop, so that their chains of dependent additions overlap. */
EXPORT double ecg_filter(const Section *restrict sections, SectionState *restrict state,
                         size_t section_count, double *restrict samples, size_t count)
{
    double peak = 0;
    for (size_t i = 0; i < count; i++) {
        double value = samples[i];
        for (size_t s = 0; s < section_count; s++)
            value = through(sections[s], state[s], value);
        samples[i] = value;
        peak = fabs(value) > peak ? fabs(value) : peak;
    }
    return peak;
}

EXPORT void ecg_scale(const double *samples, size_t count, double gain, double limit,
                      float *restrict out)
{
    for (size_t i = 0; i < count; i++) {
        const double scaled = samples[i] * gain, capped = scaled < limit ? scaled : limit;
        out[i] = (float)(capped > -limit ? capped : -limit);
    }
}

/* Writes (position, height) pairs to `peaks`, and returns how many. */
EXPORT size_t ecg_envelope_peaks(const Section *restrict sections, SectionState *restrict state,
                                 const float *signal, size_t count, size_t stride,
                                 double *restrict peaks)
{
    double *const recent = state[3];
    size_t found = 0;
    for (size_t i = 0, next_point = 0; i < count; i++) {
        const double low_cut = through(sections[0], state[0], signal[i]);
        const double band = through(sections[1], state[1], low_cut);
        const double envelope = through(sections[2], state[2], fabs(band));
        if (i < next_point)
            continue;
        next_point += stride;
        if (recent[1] > recent[0] && !(envelope > recent[1])) {
            peaks[2 * found] = (double)i - (double)stride;
            peaks[2 * found++ + 1] = recent[1];
        }
        recent[0] = recent[1];
        recent[1] = envelope;
    }
    return found;
}
