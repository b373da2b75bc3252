/* The twin of fusion.py. */
#pragma once
#include "heart/c/table.h"

CONSTANTS(FUSION, "edge.tasks.rhythm.fusion", SHORT_LEVEL, FIRM, DOUBTED);

/* What the streams of one rhythm model share. */
struct model {
    const struct table *table;
    const float *fusion_table;
    const int32_t *class_of, *group_of; /* by output; a group may be NONE */
    int32_t rate, levels, classes, outputs, groups, features, marks;
    struct outputs named;
};

/* A view of one row of a back end's results. */
struct scores {
    const float *by_output; /* (1 + levels, outputs) */
    const float *newest;    /* (levels, outputs) */
    const float *features;
    int level;
};

struct window {
    float *history;   /* a ring of the newest scores of the last window_seconds */
    float *by_output; /* the fusion since a restart */
    int64_t seconds, age; /* the age is NONE unless there was a restart */
};

static inline int window_seconds(const struct model *model) { return 1 << (model->levels - 1); }

static inline int top_level(const struct model *model, int64_t seconds)
{
    int level = 0;
    while (level < model->levels && seconds >> level)
        level++;
    return level;
}

static inline void forget_window(struct window *window)
{
    window->seconds = 0;
    window->age = NONE;
}

static inline void restart_window(struct window *window, int seconds)
{
    window->age = seconds < window->seconds ? seconds : window->seconds;
}

static inline float *newest_of(const struct window *window, const struct model *model, int ago)
{
    const ptrdiff_t slot = (window->seconds - ago) & (window_seconds(model) - 1);
    return window->history + slot * model->levels * model->outputs;
}

static inline struct scores fused(struct window *window, const struct model *model,
                                  struct scores scores)
{
    if (window->age == NONE)
        return scores;
    const int top = top_level(model, window->age), outputs = model->outputs;
    const float *weights = model->fusion_table + (top - 1) * model->levels;
    for (int i = 0; i < outputs; i++) {
        float sum = 0, vote = 0;
        for (int level = 0; level < model->levels; level++) {
            if (level < top) {
                const int segments = 1 << (top - 1 - level);
                vote = 0;
                for (int segment = 0; segment < segments; segment++)
                    vote += newest_of(window, model, segment << level)[level * outputs + i];
                vote /= segments;
            }
            window->by_output[(1 + level) * outputs + i] = vote;
            sum += weights[level] * vote;
        }
        window->by_output[i] = sum;
    }
    scores.by_output = window->by_output;
    scores.level = top;
    return scores;
}

static inline float group_probability(const struct model *model, const float *by_output, int group)
{
    float sum = 0;
    for (int i = 0; i < model->outputs; i++)
        sum += model->group_of[i] == group ? by_output[i] : 0;
    return sum;
}

/* Whether the short level is firmly for a rhythm that the whole window doubts. */
static inline bool is_news(const struct model *model, struct scores scores)
{
    const float *brief = scores.newest + ((int)FUSION.SHORT_LEVEL - 1) * model->outputs;
    int likeliest = 0;
    float highest = 0;
    for (int group = 0; group < model->groups; group++) {
        const float share = group_probability(model, brief, group);
        likeliest = share > highest ? group : likeliest;
        highest = larger(share, highest);
    }
    return highest > FUSION.FIRM &&
           group_probability(model, scores.by_output, likeliest) < FUSION.DOUBTED;
}

static inline struct scores follow(struct window *window, const struct model *model,
                                   struct scores scores)
{
    window->seconds++;
    memcpy(newest_of(window, model, 0), scores.newest,
           model->levels * model->outputs * sizeof *scores.newest);
    if (window->age != NONE)
        window->age = window->age + 1 < window_seconds(model) ? window->age + 1 : NONE;
    const struct scores followed = fused(window, model, scores);
    if (!model->marks || followed.level <= FUSION.SHORT_LEVEL || !is_news(model, followed))
        return followed;
    restart_window(window, 1 << ((int)FUSION.SHORT_LEVEL - 1));
    return fused(window, model, scores);
}
