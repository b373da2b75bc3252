/* The twin of observer.py. Where the model has read nothing, `scores` is NULL. */
#pragma once
#include "alarms/c/rules.h"
#include "heart/c/marks.h"
#include "heart/c/qrs.h"
#include "quality/c/amplitude.h"
#include "quality/c/front_end.h"
#include "quality/c/model_gate.h"
#include "tasks/rhythm/c/fusion.h"

CONSTANTS(OBSERVER, "edge.tasks.rhythm.observer", HIDES_BEATS, BLOCKED_SECONDS, LEAST_HIDDEN,
          PAUSE_GRACE);

struct observer {
    const struct model *model;
    double blocked_until;
    struct rails rails;
    struct model_gate model_gate;
    struct pulse pulse;
    struct amplitude amplitude;
    struct mark_reader marks;
    struct signal_gate signal_gate;
    struct qrs_detector detector;
};

/* For the last four seconds alone. VT's is for two. */
struct short_probabilities {
    bool are_known;
    double noisy, artefact, vf, vt;
};

/* `signal` is what the model read. */
static inline void find(struct observer *o, const struct conditioned_second *second,
                        const float *signal, const struct scores *scores, struct found *found)
{
    const struct model *model = o->model;
    const struct trace *trace = &second->trace;
    found->beats.count = found->waves.count = 0;
    found->certain_until = second->t;
    if (!model->marks && second->has_trace) {
        Peaks peaks;
        const bool shows_ecg = read_signal_gate(&o->signal_gate, second->t, trace, &peaks);
        detect_beats(&o->detector, second->t, &peaks, shows_ecg, found);
    } else if (model->marks && scores) {
        if (trace->is_first)
            start_marks(&o->marks, second->t - 1, trace->delay, model->rate);
        const float *marks = scores->features + model->features - MARKS_SIZE;
        read_marks(&o->marks, second->t, signal, marks, found);
    }
}

static inline struct short_probabilities short_probabilities(const struct model *model,
                                                             const struct scores *scores)
{
    if (!scores)
        return (struct short_probabilities){.are_known = false};
    const int level = smaller(FUSION.SHORT_LEVEL, scores->level);
    const float *newest = scores->newest + (level - 1) * model->outputs;
    const float *for_vt = level == FUSION.SHORT_LEVEL ? newest - model->outputs : newest;
    const struct outputs *named = &model->named;
    return (struct short_probabilities){
        true, probability(newest, named->noisy), probability(newest, named->artefact),
        probability(newest, named->vf), probability(for_vt, named->vt)};
}

static inline int artefact_in(struct observer *o, double t, const struct trace *trace,
                              const struct short_probabilities *brief)
{
    struct model_gate *gate = &o->model_gate;
    if (trace->is_first)
        *gate = (struct model_gate){.is_open = false};
    const bool jolted = t <= o->blocked_until;
    const bool may_be_pinned = jolted || !is_quiet(&o->amplitude, 0, 0);
    const bool saturated =
        (may_be_pinned && is_saturated(&o->rails, trace, jolted)) || is_bare_hum(&trace->survey);
    bool is_open = !saturated && (o->model->marks || is_signal_gate_open(&o->signal_gate));
    if (o->model->named.artefact != NONE) {
        const bool in_pause = is_quiet(&o->amplitude, 2, 2) &&
                              o->pulse.silence < RATE.LONG_PAUSE + OBSERVER.PAUSE_GRACE;
        if (brief->are_known && !(gate->is_open && in_pause && o->pulse.beats.count))
            update_model_gate(gate, saturated ? 1 : brief->artefact, brief->vf);
        is_open = is_open && gate->is_open;
    }
    return is_open ? USABLE : kind_of_artefact(trace);
}

static inline void excuse(struct observer *o, double t, double hiding)
{
    struct pulse *pulse = &o->pulse;
    const bool is_hidden = hiding > OBSERVER.HIDES_BEATS || is_gain_low(&o->amplitude);
    const bool is_long = pulse->silence && pulse->silent_since < t - OBSERVER.LEAST_HIDDEN;
    if (is_long && is_hidden && !is_quiet(&o->amplitude, 2, 2))
        lose_track(pulse, t - 2);
    if (pulse->silence >= RATE.LONG_PAUSE / 2 && t <= o->blocked_until)
        lose_track(pulse, o->blocked_until);
}

static inline void keep_narrow_beats(struct found *found)
{
    int kept = 0;
    for (int i = 0; i < found->beats.count; i++)
        if (found->beats.at[i].is_narrow)
            found->beats.at[kept++] = found->beats.at[i];
    found->beats.count = kept;
}

/* Judge a second, given what `find` found in it. */
static inline struct observation observe(struct observer *o,
                                         const struct conditioned_second *second,
                                         const struct scores *scores, struct found *found)
{
    struct pulse *pulse = &o->pulse;
    struct amplitude *amplitude = &o->amplitude;
    const double t = second->t;
    struct observation seen = {.t = t, .fault = second->reason, .new_beats = found->beats.at};
    if (!second->has_trace) {
        lose_track(pulse, t);
        return seen;
    }
    add_amplitude(amplitude, &second->trace);
    if (pulse->beats.count && has_jolted(amplitude))
        o->blocked_until = LAST(pulse->beats).t + OBSERVER.BLOCKED_SECONDS;
    const struct short_probabilities brief = short_probabilities(o->model, scores);
    const int artefact = artefact_in(o, t, &second->trace, &brief);
    seen.fault = seen.fault ? seen.fault : artefact;
    seen.vf = seen.fault ? 0 : brief.vf;
    seen.vt = seen.fault ? 0 : brief.vt;
    if (is_quiet(amplitude, 2, 0))
        keep_narrow_beats(found);
    const bool is_trusted = !artefact && !is_vf_likely(&seen);
    seen.new_count = is_trusted ? found->beats.count : 0;
    if (is_vf_likely(&seen) || !(is_trusted || is_quiet(amplitude, 1, 0)))
        lose_track(pulse, t);
    const bool is_settled = is_quiet(amplitude, 2, 0) && !seen.new_count;
    if (is_settled)
        found->waves.count = 0;
    add_to_pulse(pulse, seen.new_beats, seen.new_count, is_settled ? t : found->certain_until);
    if (seen.new_count)
        learn_amplitude(amplitude);
    else
        excuse(o, t, brief.noisy + brief.artefact + seen.vf);
    if (pulse->silence >= RATE.LONG_PAUSE && !seen.new_count && !second->reason)
        seen.fault = NO_BEATS;
    return seen;
}
