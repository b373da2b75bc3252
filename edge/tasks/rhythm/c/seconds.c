/* The whole of a second, for any number of seconds and streams: the library of compiled/.
 *
 * The caller owns all memory. compiled/layout.py mirrors the structs that it shares: change both,
 * and raise ABI. A stream may be conditioned well ahead of its decisions, since the two steps
 * share no state.
 */
#include "tasks/rhythm/c/stream.h"

enum { ABI = 4 };

/* A second between its conditioning and its decision. */
struct second {
    struct stream *stream;
    int32_t input;
    bool is_closing;
    struct conditioned_second conditioned;
};

/* The native back end's ecg_step. */
typedef void Step(const void *engine, int count, const int64_t *streams, const int64_t *ages,
                  const float *seconds, float *results, double *clocks);

/* Room for `capacity` seconds. Those that the model reads have a row of its inputs too. */
struct batch {
    int32_t capacity, count, input_count;
    struct second *seconds;
    double *filtered;
    int64_t *streams, *ages;
    float *signals, *results;
    struct verdict *verdicts; /* for as many seconds as are decided in one call */
    float *by_class;          /* likewise, each (1 + levels, classes) */
    Step *step;
    const void *engine;
};

EXPORT int ecg_abi(void) { return ABI; }

/* The constants of a module, or NULL after the last. */
EXPORT const struct constants *ecg_constants(int index)
{
    static const struct constants *const ALL[] = {
        &RATES_CONSTANTS,      &FAULTS_CONSTANTS,    &FRONT_END_CONSTANTS, &AMPLITUDE_CONSTANTS,
        &MODEL_GATE_CONSTANTS, &SCAN_CONSTANTS,      &GATE_CONSTANTS,      &RATE_CONSTANTS,
        &MARKS_CONSTANTS,      &DETECTOR_CONSTANTS,  &METER_CONSTANTS,     &TABLE_CONSTANTS,
        &RULES_CONSTANTS,      &DESCRIBER_CONSTANTS, &FUSION_CONSTANTS,    &OBSERVER_CONSTANTS,
        &STREAM_CONSTANTS,
    };
    return index < LENGTH(ALL) ? ALL[index] : NULL;
}

/* The bytes of a struct, or 0 for another name. */
EXPORT size_t ecg_size_of(const char *name)
{
#define SIZE(type) !strcmp(name, #type) ? sizeof(struct type):
    return SIZE(stream) SIZE(second) SIZE(verdict) SIZE(batch) SIZE(setup) SIZE(totals) SIZE(model)
        SIZE(table) 0;
}

/* Start a stream, whose memory is zeros. */
EXPORT void ecg_begin(struct stream *s, const struct setup *setup)
{
    s->setup = *setup;
    s->faulty_for = STREAM.BRIEF_FAULT;
    s->end = INFINITY;
    s->kind = NONE;
    s->window = (struct window){.history = setup->history, .by_output = setup->by_output};
    forget_window(&s->window);
    s->alarms = new_alarms(setup->limits);
    s->observer.model = setup->model;
    s->observer.rails = NEW_RAILS;
    s->observer.marks.signal = setup->marked_signal;
    s->observer.signal_gate = NEW_SIGNAL_GATE(setup->scanning);
    s->describer.table = setup->model->table;
    s->describer.totals = &setup->totals->heart;
    s->describer.meter.counts = setup->interval_counts;
    start_front_end(&s->front_end, &setup->conditioning, setup->model->marks);
}

static double seconds_pushed(const struct stream *s)
{
    const struct framer *framer = &s->front_end.framer;
    return (double)(first_sample(framer->start, framer->rate) + framer->filled) / framer->rate;
}

/* End a stream. Two more seconds will come of it, whose verdicts hold only its last beats. */
EXPORT void ecg_end(struct stream *s)
{
    s->end = seconds_pushed(s);
    s->closing = 2;
}

/* Bring the stream's totals up to date. */
EXPORT void ecg_add_up(const struct stream *s)
{
    struct totals *totals = s->setup.totals;
    totals->seconds = smaller(seconds_pushed(s), s->end);
    totals->mean_rate = mean_rate(&s->observer.pulse);
    totals->bridged = s->front_end.check.bridged;
    totals->rang = s->alarms.rang;
}

/* The twin of Observer.model_input. */
static void give_input(struct batch *batch, struct second *second)
{
    struct stream *s = second->stream;
    const struct model *model = s->setup.model;
    const struct conditioned_second *conditioned = &second->conditioned;
    const bool is_read =
        model->marks ? conditioned->has_trace || s->was_traced : !conditioned->reason;
    s->was_traced = conditioned->has_trace;
    s->age = conditioned->trace.is_first ? 0 : s->age;
    second->input = is_read ? batch->input_count++ : NONE;
    if (!is_read)
        return;
    float *signal = batch->signals + (ptrdiff_t)second->input * model->rate;
    batch->streams[second->input] = s->setup.number;
    batch->ages[second->input] = ++s->age;
    if (conditioned->has_trace)
        ecg_scale(conditioned->trace.filtered, model->rate, conditioned->trace.gain,
                  s->setup.conditioning.gain_limit, signal);
    else
        memset(signal, 0, model->rate * sizeof *signal);
}

/* Add the stream's next second to the batch, if it has one. */
static bool add_second(struct batch *batch, struct stream *s)
{
    struct framer *framer = &s->front_end.framer;
    if (!s->closing && !frame(framer, &s->chunk))
        return false;
    struct second *second = batch->seconds + batch->count;
    *second = (struct second){.stream = s, .is_closing = s->closing};
    second->conditioned.trace.filtered =
        batch->filtered + (ptrdiff_t)batch->count++ * s->setup.model->rate;
    if (s->closing == 1) {
        second->conditioned.t = (double)framer->start + 1;
        second->conditioned.reason = FLAT_LINE;
    } else {
        fill_frame(framer);
        take_frame(&s->front_end, &second->conditioned);
    }
    s->closing -= s->closing > 0;
    give_input(batch, second);
    return true;
}

/* Add seconds from each stream's chunk until the chunks are used up or the batch is full. */
EXPORT void ecg_condition(struct batch *batch, struct stream *const *streams, int count)
{
    for (int i = 0; i < count; i++)
        while (batch->count < batch->capacity && add_second(batch, streams[i]))
            continue;
}

static void decide_second(const struct batch *batch, const struct second *second, ptrdiff_t place)
{
    struct stream *s = second->stream;
    const struct model *model = s->setup.model;
    struct verdict *verdict = batch->verdicts + place;
    const ptrdiff_t input = second->input, by_level = model->levels * model->outputs;
    const float *signal = NULL;
    struct scores read, *scores = NULL;
    struct found found;
    if (input != NONE) {
        read.by_output = batch->results + input * (model->outputs + 2 * by_level + model->features);
        read.newest = read.by_output + model->outputs + by_level;
        read.features = read.newest + by_level;
        read.level = top_level(model, batch->ages[input]);
        scores = &read;
        signal = batch->signals + input * model->rate;
    }
    memset(verdict, 0, offsetof(struct verdict, beat_times));
    verdict->t = second->conditioned.t;
    verdict->number = s->setup.number;
    verdict->input = second->input;
    verdict->label = verdict->description.rhythm = NONE;
    verdict->alarms.count = 0;
    find(&s->observer, &second->conditioned, signal, scores, &found);
    if (second->is_closing)
        tell_last_beats(s, &found, verdict);
    else
        decide(s, &second->conditioned, scores, &found, verdict,
               batch->by_class + place * (1 + model->levels) * model->classes);
}

/* Write the verdicts on `count` seconds from `first` on, given the results for their inputs. */
EXPORT void ecg_decide(const struct batch *batch, int first, int count)
{
    for (int i = 0; i < count; i++)
        decide_second(batch, batch->seconds + first + i, i);
}

/* Empty the batch, and condition, score and decide what it has room for. Returns how many seconds
 * that was. */
EXPORT int ecg_push(struct batch *batch, struct stream *const *streams, int count)
{
    batch->count = batch->input_count = 0;
    ecg_condition(batch, streams, count);
    batch->step(batch->engine, batch->input_count, batch->streams, batch->ages, batch->signals,
                batch->results, NULL);
    ecg_decide(batch, 0, batch->count);
    return batch->count;
}
