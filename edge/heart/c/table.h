/* The twin of the functions in table.py. The rows come from there, as data. */
#pragma once
#include "dsp/c/twins.h"

CONSTANTS(TABLE, "edge.heart.table", PAUSE, LEAST_FOR_SINUS, LEAST_FOR_KIND);

/* The fields of Evidence. One that is not known is NaN, and meets no condition. */
NAMES(measures, HEART_RATE, PREMATURE_BEATS, VENTRICULAR_BEATS, EVERY_SECOND, EVERY_THIRD,
      VENTRICULAR_RUN, LONGEST_INTERVAL, SPREAD, RELATIVE_SPREAD, ADJUSTED_PR, BUNDLE_BLOCK)
enum { MEASURES = BUNDLE_BLOCK + 1 };

/* A set of kinds, of rhythms or of findings has one bit for each. */
enum { MOST_ROWS = 32, MOST_CONDITIONS = 4 };
enum { BELOW = 1, EQUAL = 2, ABOVE = 4 };

struct condition {
    int32_t measure, outcomes;
    double limit;
};

struct definition {
    uint32_t kinds;
    int32_t count;
    struct condition conditions[MOST_CONDITIONS];
};

struct table {
    struct definition rhythms[MOST_ROWS], findings[MOST_ROWS];
    int32_t rhythm_count, finding_count, kind_count;
    int32_t sinus, af, flutter, vt, vf; /* among the kinds */
    int32_t sinus_arrhythmia;           /* among the rhythms */
    uint32_t with_p_waves, without_intervals, without_premature;
};

/* Where a model has these among its outputs, or NONE. Its classes are the first outputs. */
struct outputs {
    int32_t normal, af, other, noisy, artefact, vf, vt;
    int32_t of_kind[MOST_ROWS];
};

static inline bool is_among(int kind, uint32_t kinds) { return kind != NONE && kinds >> kind & 1; }

static inline double probability(const float *by_output, int output)
{
    return output == NONE ? 0 : by_output[output];
}

static inline int kind_of_rhythm(const struct table *table, const struct outputs *outputs,
                                 int label, const float *by_output)
{
    if (label != outputs->other)
        return label == outputs->normal ? table->sinus : label == outputs->af ? table->af : NONE;
    int likeliest = NONE;
    double highest = -1;
    for (int kind = 0; kind < table->kind_count; kind++) {
        double share = probability(by_output, outputs->of_kind[kind]);
        if (kind == table->sinus)
            share = probability(by_output, outputs->normal) + by_output[outputs->other];
        if (kind == table->flutter)
            share += smaller(probability(by_output, outputs->af), share);
        if (kind != table->af && share > highest) {
            likeliest = kind;
            highest = share;
        }
    }
    const double least = likeliest == table->sinus ? TABLE.LEAST_FOR_SINUS : TABLE.LEAST_FOR_KIND;
    return highest >= least ? likeliest : NONE;
}

static inline bool holds(const struct definition *row, int kind, const double *evidence)
{
    if (!is_among(kind, row->kinds))
        return false;
    for (const struct condition *c = row->conditions; c < row->conditions + row->count; c++) {
        const double value = evidence[c->measure], limit = c->limit;
        const int outcome = value < limit ? BELOW : value > limit ? ABOVE : EQUAL;
        if (isnan(value) || !(outcome & c->outcomes))
            return false;
    }
    return true;
}

static inline int rhythm_of(const struct table *table, int kind, const double *evidence)
{
    for (int row = 0; row < table->rhythm_count; row++)
        if (holds(table->rhythms + row, kind, evidence))
            return row;
    return NONE;
}

/* For a kind that has only one name. */
static inline int name_of(const struct table *table, int kind)
{
    int row = 0;
    while (!is_among(kind, table->rhythms[row].kinds))
        row++;
    return row;
}

static inline uint32_t findings_of(const struct table *table, int kind, const double *evidence)
{
    uint32_t findings = 0;
    for (int row = 0; row < table->finding_count; row++)
        findings |= (uint32_t)holds(table->findings + row, kind, evidence) << row;
    return findings;
}
