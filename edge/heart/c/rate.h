/* The twin of rate.py. */
#pragma once
#include "heart/c/beats.h"

CONSTANTS(RATE, "edge.heart.rate", LONG_PAUSE, RATE_SPAN, KEPT_BEATS);

struct pulse {
    double silent_since, silence, certain_until, heard;
    bool has_heard;
    double intervals, seconds;
    LIST(struct heartbeat, 64) beats;
};

static inline void reach(struct pulse *pulse, double t)
{
    if (pulse->has_heard && t - pulse->heard > pulse->silence) {
        pulse->silent_since = pulse->heard;
        pulse->silence = t - pulse->heard;
    }
}

static inline void add_to_pulse(struct pulse *pulse, const struct heartbeat *beats, int count,
                                double certain_until)
{
    pulse->silence = 0;
    pulse->certain_until = certain_until;
    for (int i = 0; i < count; i++) {
        reach(pulse, beats[i].t);
        if (pulse->beats.count) {
            pulse->intervals++;
            pulse->seconds += beats[i].t - LAST(pulse->beats).t;
        }
        pulse->heard = larger(beats[i].t, pulse->heard);
        pulse->has_heard = true;
        KEEP(pulse->beats, beats[i], RATE.KEPT_BEATS);
    }
    reach(pulse, certain_until);
}

static inline void lose_track(struct pulse *pulse, double until)
{
    pulse->beats.count = 0;
    pulse->silence = 0;
    if (pulse->has_heard)
        pulse->heard = larger(until, pulse->heard);
}

/* Both rates are 0 where they are not known. */
static inline double heart_rate(const struct pulse *pulse)
{
    const struct heartbeat *beats = pulse->beats.at;
    const int last = pulse->beats.count - 1;
    if (last < 1 || pulse->certain_until - beats[last].t >= RATE.LONG_PAUSE)
        return 0;
    int first = 0;
    while (first < last - 1 && !(beats[first].t > pulse->certain_until - RATE.RATE_SPAN))
        first++;
    if (last - first > 1)
        first += (last - first) % 2;
    const double interval = (beats[last].t - beats[first].t) / (last - first);
    return interval < RATE.LONG_PAUSE ? 60 / interval : 0;
}

static inline double mean_rate(const struct pulse *pulse)
{
    return pulse->intervals ? 60 * pulse->intervals / pulse->seconds : 0;
}
