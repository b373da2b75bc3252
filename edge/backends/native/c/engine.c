/* Runs the programs of a plan, keeps each stream's scores, and fuses them. */
#define _POSIX_C_SOURCE 199309L
#include <math.h>
#include <string.h>
#include <time.h>

#include "variant.h"

static const struct variant *const VARIANTS[] = {
#if defined(__x86_64__)
    &avx512_variant,
    &avx2_variant,
#elif defined(__aarch64__)
    &neon_variant,
#endif
    &portable_variant,
};

int ecg_abi(void) { return ECG_ABI; }

const char *ecg_variant_name(int variant)
{
    return (size_t)variant < sizeof VARIANTS / sizeof *VARIANTS ? VARIANTS[variant]->name : NULL;
}

int ecg_variant_runs_here(int variant) { return VARIANTS[variant]->runs_here(); }

static void softmax(const float *logits, int classes, float *probabilities)
{
    float highest = logits[0], total = 0;
    for (int i = 1; i < classes; i++)
        highest = logits[i] > highest ? logits[i] : highest;
    for (int i = 0; i < classes; i++)
        total += probabilities[i] = expf(logits[i] - highest);
    for (int i = 0; i < classes; i++)
        probabilities[i] /= total;
}

static void run_program(const struct pass *pass, const struct program *program, float *result)
{
    const struct engine *engine = pass->engine;
    for (int i = 0; i < program->ops; i++)
        VARIANTS[engine->variant]->run_op(pass, engine->ops + program->first_op + i);
    if (program->softmax)
        softmax(engine->scratch + program->result, program->result_size, result);
    else
        memcpy(result, engine->scratch + program->result, program->result_size * sizeof *result);
}

static void run_trunk(const struct engine *engine, float *state, int64_t age)
{
    const struct plan *plan = engine->plan;
    const struct pass pass = {engine, state + plan->image, state, age};
    run_program(&pass, engine->programs + plan->parts, state + plan->newest_features);
}

/* Before a stream there is silence, to which a trunk's layers answer with more than zeros. */
void ecg_prepare(const struct engine *engine)
{
    for (int age = 1 - engine->plan->settling; age <= 0; age++)
        run_trunk(engine, engine->fresh, age);
}

static float *state_of(const struct engine *engine, int64_t stream)
{
    return engine->states + stream * engine->plan->state_size;
}

/* The slot for the score of the segment that ended at `age`. Here levels count from 0. */
static float *score_at(const struct plan *plan, float *state, int level, int64_t age)
{
    const int slots = 1 << (plan->levels - 1);
    return state + plan->scores + (level * slots + (age & (slots - 1))) * plan->outputs;
}

static void take_second(const struct engine *engine, float *state, int64_t age, const float *second)
{
    const struct plan *plan = engine->plan;
    const int overlap = plan->window - plan->hop;
    if (age == 1)
        memcpy(state, engine->fresh, plan->state_size * sizeof *state);
    VARIANTS[engine->variant]->spectrogram(engine, state + plan->tail, second, state + plan->image);
    memcpy(state + plan->tail, second + plan->rate - overlap, overlap * sizeof *second);
}

/* Write one stream's row of results, and return where the next begins. */
static float *fuse(const struct engine *engine, float *state, int64_t age, float *fused)
{
    const struct plan *plan = engine->plan;
    const int outputs = plan->outputs, all_levels = plan->levels * outputs;
    float *votes = fused + outputs, *newest = votes + all_levels, *features = newest + all_levels;
    int top = 0;
    while (top + 1 < plan->levels && age >> (top + 1))
        top++;
    const float *weights = engine->weights + plan->fusion + top * plan->levels;

    memset(fused, 0, (features - fused) * sizeof *fused);
    for (int level = 0; level <= top; level++, votes += outputs, newest += outputs) {
        const int segments = 1 << (top - level);
        for (int segment = 0; segment < segments; segment++) {
            const float *score = score_at(plan, state, level, age - (segment << level));
            for (int i = 0; i < outputs; i++)
                votes[i] += score[i];
        }
        for (int i = 0; i < outputs; i++) {
            votes[i] /= segments;
            fused[i] += weights[level] * votes[i];
        }
        memcpy(newest, score_at(plan, state, level, age), outputs * sizeof *newest);
    }
    memcpy(features, state + plan->newest_features, plan->features * sizeof *features);
    return features + plan->features;
}

static void read_clock(double *clocks, int index)
{
    struct timespec now;
    if (clocks && clock_gettime(CLOCK_MONOTONIC, &now) == 0)
        clocks[index] = (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

void ecg_step(const struct engine *engine, int count, const int64_t *streams, const int64_t *ages,
              const float *seconds, float *results, double *clocks)
{
    const struct plan *plan = engine->plan;
    read_clock(clocks, 0);
    for (ptrdiff_t i = 0; i < count; i++)
        take_second(engine, state_of(engine, streams[i]), ages[i], seconds + i * plan->rate);
    read_clock(clocks, 1);

    for (ptrdiff_t i = 0; i < count && plan->features; i++)
        run_trunk(engine, state_of(engine, streams[i]), ages[i]);
    const struct program *levels = engine->programs + 2 * plan->parts - plan->levels;
    const int image = plan->features ? plan->newest_features : plan->image;

    /* Level by level, so that a level's weights stay in the cache for the whole batch. A level
     * that a stream cannot fill yet runs as well: its first segment will need these columns. */
    for (int turn = 0; turn < plan->levels; turn++) {
        /* Up one second and down the next: the weights used last are those still in the cache. */
        const int level = ages[0] % 2 ? plan->levels - 1 - turn : turn;
        for (ptrdiff_t i = 0; i < count; i++) {
            float *state = state_of(engine, streams[i]);
            const struct pass pass = {engine, state + image, state, ages[i]};
            run_program(&pass, levels + level, score_at(plan, state, level, ages[i]));
        }
    }
    read_clock(clocks, 2);

    for (ptrdiff_t i = 0; i < count; i++)
        results = fuse(engine, state_of(engine, streams[i]), ages[i], results);
    read_clock(clocks, 3);
}

void ecg_forward(const struct engine *engine, int part, int count, const float *images,
                 float *results)
{
    const struct program *program = engine->programs + part;
    for (ptrdiff_t i = 0; i < count; i++) {
        const struct pass pass = {engine, images + i * program->pixels, NULL, 0};
        run_program(&pass, program, results + i * program->result_size);
    }
}
