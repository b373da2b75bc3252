/* The twin of stream.py, and of the Tally in summary.py. */
#pragma once
#include "heart/c/description.h"
#include "tasks/rhythm/c/observer.h"

CONSTANTS(STREAM, "edge.tasks.rhythm.stream", LONG_FAULT, BRIEF_FAULT, WHOLE_BEAT);

/* What Python makes a Decision of, with the probabilities, which are apart. */
struct verdict {
    double t, heart_rate;
    struct description description;
    int32_t number; /* the stream's */
    int32_t label, level, reason;
    int32_t stretch; /* as in Tally, but it stops counting beyond a window */
    int32_t input;   /* the row of what the model read, or NONE */
    int32_t beat_count, wave_count;
    double beat_times[MOST_BEATS];
    char beat_labels[MOST_BEATS];
    Changes alarms;
    struct wave waves[MOST_WAVES];
};

/* Python's counters keep the order in which their keys first came. */
struct count {
    double seconds, first;
};

/* What Python makes a Summary of. The first four are filled in by ecg_add_up. */
struct totals {
    double seconds, mean_rate;
    int64_t bridged, rang;
    int64_t passed, seconds_summed;
    struct count reasons[REASONS], gated[REASONS];
    struct heart_totals heart;
};

/* A stream's settings and memory, which is zeros at first. */
struct setup {
    const struct model *model;
    struct conditioning conditioning;
    struct scanning scanning;
    const double *limits; /* by alarm */
    float *marked_signal, *history, *by_output;
    struct totals *totals;
    struct count *labels; /* no label, then each class */
    double *vote_sum;
    int32_t *interval_counts;
    int64_t number;
};

struct stream {
    struct chunk chunk; /* Python writes this */
    struct setup setup;
    int64_t age;  /* the seconds that the model has read since its last start */
    int closing;  /* how many of the closing seconds are still to come */
    bool was_traced, has_opened;
    double faulty_for, end;
    int kind, stretch;
    struct window window;
    struct alarms alarms;
    struct observer observer;
    struct describer describer;
    struct front_end front_end;
};

static inline void count_second(struct count *count, double t)
{
    count->first = count->seconds++ ? count->first : t;
}

/* `votes` is NULL for a second whose votes do not go into the summary. */
static inline void tally(struct stream *s, struct verdict *verdict, const float *votes,
                         bool is_read)
{
    const struct model *model = s->setup.model;
    struct totals *totals = s->setup.totals;
    const int window = window_seconds(model);
    count_second(s->setup.labels + 1 + verdict->label, verdict->t);
    if (is_read && verdict->reason)
        count_second(totals->gated + verdict->reason, verdict->t);
    totals->passed += !verdict->reason;
    if (!votes)
        count_second(totals->reasons + verdict->reason, verdict->t);
    verdict->stretch = s->stretch = votes ? s->stretch + (s->stretch <= window) : 0;
    if (s->stretch < window)
        return;
    const int seconds = s->stretch == window ? window : 1;
    for (int i = 0; i < model->levels * model->outputs; i++)
        s->setup.vote_sum[i] += seconds * votes[i];
    totals->seconds_summed += seconds;
}

/* Write the label, the level, and the probabilities by class: the fused ones, then the votes. */
static inline void give_verdict(struct stream *s, const struct scores *scores, int fault,
                                struct verdict *verdict, float *by_class)
{
    const struct model *model = s->setup.model;
    const int classes = model->classes, noisy = model->named.noisy;
    if (fault && !(is_noisy(fault) && noisy != NONE && noisy < classes))
        return;
    memset(by_class, 0, (1 + scores->level) * classes * sizeof *by_class);
    for (int row = 0; row <= scores->level; row++) {
        float *probabilities = by_class + row * classes;
        for (int i = 0; i < model->outputs && !fault; i++)
            probabilities[model->class_of[i]] += scores->by_output[row * model->outputs + i];
        if (fault)
            probabilities[noisy] = 1;
    }
    verdict->level = scores->level;
    verdict->label = 0;
    for (int i = 1; i < classes; i++)
        verdict->label = by_class[i] > by_class[verdict->label] ? i : verdict->label;
    if (model->marks && !fault)
        s->kind = kind_of_rhythm(model->table, &model->named, verdict->label, scores->by_output);
}

static inline void tell_beats(const struct stream *s, const struct found *found,
                              struct verdict *verdict)
{
    const bool none_premature = is_among(s->kind, s->describer.table->without_premature);
    verdict->beat_count = found->beats.count;
    for (int i = 0; i < found->beats.count; i++) {
        const char label = found->beats.at[i].label;
        verdict->beat_times[i] = found->beats.at[i].t;
        verdict->beat_labels[i] = label == 'S' && none_premature ? 'N' : label;
    }
    verdict->wave_count = found->waves.count;
    memcpy(verdict->waves, found->waves.at, found->waves.count * sizeof *verdict->waves);
}

/* As Alarms.rhythm, if that goes with the label. */
static inline int alarmed_kind(const struct stream *s, int label)
{
    const struct model *model = s->setup.model;
    const struct latch *vf = s->alarms.latches + VF, *vt = s->alarms.latches + VT;
    if (label != model->named.other)
        return NONE;
    return vf->active ? model->table->vf : vt->active && !vt->failed ? model->table->vt : NONE;
}

/* The verdict starts out empty. `raw` is NULL where the model has read nothing. */
static inline void decide(struct stream *s, const struct conditioned_second *second,
                          const struct scores *raw, struct found *found, struct verdict *verdict,
                          float *by_class)
{
    const struct model *model = s->setup.model;
    const struct pulse *pulse = &s->observer.pulse;
    struct observation seen = observe(&s->observer, second, raw, found);
    const int fault = verdict->reason = seen.fault;
    const bool is_read = raw && !second->reason;
    struct scores scores = {.by_output = NULL};
    if (second->trace.is_first)
        forget_window(&s->window);
    if (!is_read || (!fault && s->faulty_for > STREAM.LONG_FAULT))
        restart_window(&s->window, 0);
    if (is_read) {
        scores = follow(&s->window, model, *raw);
        give_verdict(s, &scores, fault, verdict, by_class);
    }
    s->faulty_for = fault ? s->faulty_for + 1 : 0;
    s->has_opened |= !fault;
    seen.is_af = verdict->label != NONE && verdict->label == model->named.af;
    update_alarms(&s->alarms, &seen, pulse, &verdict->alarms);

    const bool in_vf = is_vf_likely(&seen) || s->alarms.latches[VF].active;
    const bool is_told = s->faulty_for <= STREAM.BRIEF_FAULT || (model->marks && s->has_opened);
    if (in_vf || !(seen.new_count || is_told))
        found->beats.count = found->waves.count = 0;
    const bool is_named_vf = model->marks && s->kind == model->table->vf;
    const int alarm = alarmed_kind(s, verdict->label);
    const bool is_doubted = is_named_vf && !in_vf && !fault && alarm == NONE;
    verdict->heart_rate = fault || in_vf || is_named_vf ? 0 : heart_rate(pulse);
    tell_beats(s, found, verdict);
    if (in_vf || is_doubted) {
        forget_beats(&s->describer);
    } else if (fault == NO_BEATS) {
        s->describer.silence = pulse->silence;
        s->describer.silent_at = seen.t;
    } else if (is_busy(&s->observer.amplitude)) {
        doubt_gap(&s->describer, found);
    }
    if (model->marks && !fault && !is_doubted)
        verdict->description = describe(&s->describer, s->kind, found, verdict->heart_rate, alarm);
    else if (!pulse->beats.count)
        s->describer.beats.count = 0;
    const bool counts = is_read && s->faulty_for <= STREAM.LONG_FAULT + STREAM.BRIEF_FAULT;
    tally(s, verdict, counts ? scores.by_output + model->outputs : NULL, is_read);
}

static inline void tell_last_beats(struct stream *s, struct found *found, struct verdict *verdict)
{
    if (s->faulty_for || s->alarms.latches[VF].active)
        return;
    while (found->beats.count && LAST(found->beats).t >= s->end)
        found->beats.count--;
    while (found->waves.count && LAST(found->waves).end >= s->end)
        found->waves.count--;
    add_to_pulse(&s->observer.pulse, found->beats.at, found->beats.count, found->certain_until);
    tell_beats(s, found, verdict);
    while (found->beats.count && LAST(found->beats).t >= s->end - STREAM.WHOLE_BEAT)
        found->beats.count--;
    if (s->setup.model->marks)
        add_to_describer(&s->describer, s->kind, found);
}
