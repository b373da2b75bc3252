/* Runs the engine for test_standalone.py, outside Python: under a sanitizer or an emulator.
 *
 * Usage: serve VARIANT. A plan, then requests, come on stdin as blocks that start with their size.
 * Each buffer is allocated alone and at its exact size, so that a sanitizer sees any overrun.
 */
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "engine.h"

static void *zeros(size_t bytes)
{
    void *memory = memalign(64, bytes);
    if (!memory)
        abort();
    return memset(memory, 0, bytes);
}

/* The next block, or NULL at the end. */
static void *receive(void)
{
    int64_t bytes;
    if (fread(&bytes, sizeof bytes, 1, stdin) != 1)
        return NULL;
    void *block = zeros(bytes);
    if (fread(block, bytes, 1, stdin) != 1)
        abort();
    return block;
}

static void reply(float *values, size_t count)
{
    fwrite(values, sizeof *values, count, stdout);
    fflush(stdout);
    free(values);
}

static void serve_step(const struct engine *engine, int count)
{
    int64_t *streams = receive(), *ages = receive();
    float *seconds = receive();
    const struct plan *plan = engine->plan;
    const size_t size = count * (plan->levels * plan->outputs + plan->features);
    float *results = zeros(size * sizeof *results);
    ecg_step(engine, count, streams, ages, seconds, results, NULL);
    reply(results, size);
    free(streams);
    free(ages);
    free(seconds);
}

static void serve_forward(const struct engine *engine, int part, int count)
{
    const size_t size = count * engine->programs[part].result_size;
    float *images = receive(), *results = zeros(size * sizeof *results);
    ecg_forward(engine, part, count, images, results);
    reply(results, size);
    free(images);
}

int main(int argc, char **argv)
{
    static struct engine engine;
    if (argc != 2)
        return 2;
    while (ecg_variant_name(engine.variant) && strcmp(ecg_variant_name(engine.variant), argv[1]))
        engine.variant++;
    if (!ecg_variant_name(engine.variant) || !ecg_variant_runs_here(engine.variant))
        return 2;

    engine.plan = receive();
    engine.programs = receive();
    engine.ops = receive();
    engine.homes = receive();
    engine.places = receive();
    engine.weights = receive();
    engine.stft = receive();
    int64_t *room = receive();
    engine.scratch = zeros(room[0] * sizeof(float));
    engine.sources = zeros(room[1] * sizeof(float *));
    engine.targets = zeros(room[1] * sizeof(float *));
    engine.states = zeros(room[2] * sizeof(float));
    engine.fresh = zeros(engine.plan->state_size * sizeof(float));
    free(room);
    ecg_prepare(&engine);

    /* A request is a part, or -1 for a step, and the size of the batch. */
    for (int64_t *request; (request = receive()); free(request)) {
        if (request[0] >= 0)
            serve_forward(&engine, request[0], request[1]);
        else
            serve_step(&engine, request[1]);
    }
    return 0;
}
