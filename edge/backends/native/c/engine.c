/* Runs the programs of a plan, and keeps each stream's state. */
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

static void find_homes(const struct program *program, struct pass *pass, int seat)
{
    const struct engine *engine = pass->engine;
    const struct home *home = engine->homes + program->first_home;
    pass->homes = engine->targets + engine->plan->homes + seat * program->homes;
    for (int i = 0; i < program->homes; i++, home++) {
        const ptrdiff_t slot = home->mask ? (pass->age - home->delay) & home->mask : seat;
        float *const memory = home->mask ? pass->state : engine->scratch;
        pass->homes[i] = memory + home->offset + slot * home->stride;
    }
}

/* Run `count` passes together. Each one's result lies `stride` after the one before. */
static void run_program(const struct program *program, struct pass *passes, int count,
                        float *results, ptrdiff_t stride)
{
    const struct engine *engine = passes->engine;
    for (int seat = 0; seat < count; seat++)
        find_homes(program, passes + seat, seat);
    for (int i = 0; i < program->ops; i++)
        VARIANTS[engine->variant]->run_op(passes, count, engine->ops + program->first_op + i);
    for (int seat = 0; seat < count; seat++, results += stride) {
        const float *made = passes[seat].homes[program->result.home] + program->result.offset;
        if (program->softmax)
            softmax(made, program->result_size, results);
        else
            memcpy(results, made, program->result_size * sizeof *results);
    }
}

/* Before a stream there is silence, to which a trunk's layers answer with more than zeros. */
void ecg_prepare(const struct engine *engine)
{
    const struct plan *plan = engine->plan;
    for (int age = 1 - plan->settling; age <= 0; age++) {
        struct pass pass = {engine, engine->scratch + plan->images, engine->fresh, age, NULL};
        run_program(engine->programs + plan->parts, &pass, 1, engine->scratch + plan->column, 0);
    }
}

static float *state_of(const struct engine *engine, int64_t stream)
{
    return engine->states + stream * engine->plan->state_size;
}

/* Up to ROUND seconds of a step, each with its row of results. */
struct round {
    const struct engine *engine;
    int count;
    const int64_t *streams, *ages;
    float *results;
};

static ptrdiff_t row_size(const struct plan *plan)
{
    return plan->levels * plan->outputs + plan->features;
}

static void take_seconds(const struct round *round, const float *second)
{
    const struct engine *engine = round->engine;
    const struct plan *plan = engine->plan;
    const int overlap = plan->window - plan->hop;
    float *image = engine->scratch + plan->images;
    for (int i = 0; i < round->count; i++, second += plan->rate, image += plan->image_size) {
        float *state = state_of(engine, round->streams[i]);
        if (round->ages[i] == 1)
            memcpy(state, engine->fresh, plan->state_size * sizeof *state);
        VARIANTS[engine->variant]->spectrogram(engine, state + plan->tail, second, image);
        memcpy(state + plan->tail, second + plan->rate - overlap, overlap * sizeof *second);
    }
}

static int is_among(int64_t stream, const int64_t *streams, int count)
{
    for (int i = 0; i < count; i++)
        if (streams[i] == stream)
            return 1;
    return 0;
}

/* Run a part on each second's image. The images lie `stride` apart, and the results go `at` that
 * offset in the rows. */
static void run_part(const struct round *round, int part, const float *images, ptrdiff_t stride,
                     ptrdiff_t at)
{
    const struct engine *engine = round->engine;
    const struct program *program = engine->programs + engine->plan->parts + part;
    const ptrdiff_t row = row_size(engine->plan);
    for (int first = 0, next = 0; first < round->count; first = next) {
        struct pass passes[MOST_SEATS];
        for (int seat = 0; seat < program->seats && next < round->count; seat++, next++) {
            const int64_t stream = round->streams[next];
            if (!program->in_a_row && is_among(stream, round->streams + first, seat))
                break;
            passes[seat] = (struct pass){engine, images + next * stride, state_of(engine, stream),
                                         round->ages[next], NULL};
        }
        run_program(program, passes, next - first, round->results + first * row + at, row);
    }
}

/* Part by part, so that each one's weights stay in the cache. A level that a stream cannot fill
 * yet runs as well: its first segment will need these columns. */
static void run_parts(const struct round *round)
{
    const struct plan *plan = round->engine->plan;
    const float *images = round->engine->scratch + plan->images;
    ptrdiff_t stride = plan->image_size;
    if (plan->features) {
        const ptrdiff_t features = row_size(plan) - plan->features;
        run_part(round, 0, images, stride, features);
        images = round->results + features;
        stride = row_size(plan);
    }
    for (int turn = 0; turn < plan->levels; turn++) {
        /* Up one second and down the next: the weights used last are those still in the cache. */
        const int level = round->ages[0] % 2 ? plan->levels - 1 - turn : turn;
        const ptrdiff_t newest = level * plan->outputs;
        run_part(round, plan->parts - plan->levels + level, images, stride, newest);
    }
}

/* Add the time since `*last` to a stage's clock. */
static void end_stage(double *clocks, int stage, double *last)
{
    struct timespec now;
    if (!clocks || clock_gettime(CLOCK_MONOTONIC, &now))
        return;
    const double seconds = (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
    clocks[stage] += *last ? seconds - *last : 0;
    *last = seconds;
}

/* A stream that starts anew must wait for the next round if its old seconds are in this one. */
static int round_length(int count, const int64_t *streams, const int64_t *ages)
{
    int length = 1;
    while (length < count && length < ROUND &&
           !(ages[length] == 1 && is_among(streams[length], streams, length)))
        length++;
    return length;
}

void ecg_step(const struct engine *engine, int count, const int64_t *streams, const int64_t *ages,
              const float *seconds, float *results, double *clocks)
{
    const struct plan *plan = engine->plan;
    const ptrdiff_t row = row_size(plan);
    double last = 0;
    end_stage(clocks, 0, &last);
    for (ptrdiff_t done = 0; done < count;) {
        const struct round round = {engine, round_length(count - done, streams + done, ages + done),
                                    streams + done, ages + done, results + done * row};
        take_seconds(&round, seconds + done * plan->rate);
        end_stage(clocks, 0, &last);
        run_parts(&round);
        end_stage(clocks, 1, &last);
        done += round.count;
    }
}

void ecg_forward(const struct engine *engine, int part, int count, const float *images,
                 float *results)
{
    const struct program *program = engine->programs + part;
    for (ptrdiff_t first = 0, next = 0; first < count; first = next) {
        struct pass passes[MOST_SEATS];
        for (int seat = 0; seat < program->seats && next < count; seat++, next++)
            passes[seat] = (struct pass){engine, images + next * program->pixels, NULL, 0, NULL};
        const ptrdiff_t size = program->result_size;
        run_program(program, passes, next - first, results + first * size, size);
    }
}
