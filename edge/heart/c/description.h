/* The twin of the Describer in description.py. */
#pragma once
#include "heart/c/intervals.h"
#include "heart/c/table.h"

CONSTANTS(DESCRIBER, "edge.heart.description", RECENT, FEWEST_FOR_PATTERN, FEWEST_BEATS,
          FEWEST_FOR_SPREAD, PR_SLOPE, USUAL_RATE);

struct description {
    double intervals[INTERVALS];
    int32_t rhythm;
    uint32_t findings;
};

/* As Totals. The counts of intervals are the meter's. */
struct heart_totals {
    int64_t rhythms[MOST_ROWS], findings[MOST_ROWS];
    int64_t labels['Z' - 'A' + 1];
    int64_t evenness_known, uneven;
    double bundle_block;
};

struct describer {
    const struct table *table;
    struct heart_totals *totals;
    double sinus_since, silence, silent_at;
    LIST(struct heartbeat, 128) beats;
    struct interval_meter meter;
};

static inline bool is_conducted(char label) { return label == 'N' || label == 'S'; }

static inline void forget_beats(struct describer *d)
{
    d->beats.count = d->meter.recent.count = 0;
    d->silence = 0;
}

static inline void doubt_gap(struct describer *d, const struct found *found)
{
    if (found->beats.count && d->beats.count &&
        found->beats.at[0].t - LAST(d->beats).t >= TABLE.PAUSE)
        d->beats.count = 0;
}

static inline void add_to_describer(struct describer *d, int kind, const struct found *found)
{
    add_to_meter(&d->meter, found, is_among(kind, d->table->with_p_waves));
    for (int i = 0; i < found->beats.count; i++) {
        const struct heartbeat beat = found->beats.at[i];
        APPEND(d->beats, beat);
        const char label = kind == d->table->sinus || beat.label != 'S' ? beat.label : 'N';
        d->totals->labels[label - 'A']++;
        d->totals->bundle_block += is_conducted(beat.label) ? beat.bundle_block : 0;
    }
    const double oldest = found->certain_until - DESCRIBER.RECENT;
    while (d->beats.count > DESCRIBER.FEWEST_FOR_PATTERN && d->beats.at[0].t < oldest)
        DROP_FIRST(d->beats);
}

/* How many V have come with so many N between them, and nothing since that breaks that. */
static inline int series(const struct describer *d, int between)
{
    int count = 0, normal = 0;
    for (int i = d->beats.count - 1; i >= 0; i--) {
        const char label = d->beats.at[i].label;
        if (label == 'N' && normal < between) {
            normal++;
        } else if (is_ventricular(label) && (normal == between || !count)) {
            count++;
            normal = 0;
        } else {
            break;
        }
    }
    return count;
}

static inline void measure_spacing(const struct describer *d, double *evidence)
{
    double longest = 0, low = INFINITY, high = 0, sum = 0;
    int count = 0;
    for (int i = 1; i < d->beats.count; i++) {
        const struct heartbeat *first = d->beats.at + i - 1, *later = first + 1;
        const double interval = later->t - first->t;
        longest = larger(longest, interval);
        if (first->label == 'N' && later->label == 'N' && first->t > d->sinus_since) {
            low = smaller(low, interval);
            high = larger(high, interval);
            sum += interval;
            count++;
        }
    }
    const bool are_enough = count >= DESCRIBER.FEWEST_FOR_SPREAD;
    evidence[LONGEST_INTERVAL] = longest;
    evidence[SPREAD] = are_enough ? high - low : NAN;
    evidence[RELATIVE_SPREAD] = are_enough ? (high - low) / (sum / count) : NAN;
}

static inline void gather_evidence(const struct describer *d, double rate, double pr,
                                   double *evidence)
{
    double bundle_block = 0;
    int conducted = 0, run = 0;
    evidence[PREMATURE_BEATS] = evidence[VENTRICULAR_BEATS] = evidence[VENTRICULAR_RUN] = 0;
    for (int i = 0; i < d->beats.count; i++) {
        const struct heartbeat *beat = d->beats.at + i;
        evidence[PREMATURE_BEATS] += beat->label == 'S';
        evidence[VENTRICULAR_BEATS] += beat->label == 'V';
        run = is_ventricular(beat->label) ? run + 1 : 0;
        evidence[VENTRICULAR_RUN] = larger(evidence[VENTRICULAR_RUN], run);
        conducted += is_conducted(beat->label);
        bundle_block += is_conducted(beat->label) ? beat->bundle_block : 0;
    }
    evidence[HEART_RATE] = rate && d->beats.count >= DESCRIBER.FEWEST_BEATS ? rint(rate) : NAN;
    evidence[EVERY_SECOND] = series(d, 1);
    evidence[EVERY_THIRD] = series(d, 2);
    evidence[ADJUSTED_PR] =
        pr && rate ? pr + DESCRIBER.PR_SLOPE * (rint(rate) - DESCRIBER.USUAL_RATE) : NAN;
    evidence[BUNDLE_BLOCK] = conducted >= DESCRIBER.FEWEST_BEATS ? bundle_block / conducted : NAN;
    measure_spacing(d, evidence);
}

static inline struct description describe(struct describer *d, int kind, const struct found *found,
                                          double rate, int alarm)
{
    const struct table *table = d->table;
    struct description description = {.rhythm = NONE};
    double evidence[MEASURES];
    kind = alarm == NONE ? kind : alarm;
    add_to_describer(d, kind, found);
    for (int name = 0; name < INTERVALS && !is_among(kind, table->without_intervals); name++)
        if (name != PR_MS || is_among(kind, table->with_p_waves))
            description.intervals[name] = recent_interval(&d->meter, name);
    if (kind != table->sinus)
        d->sinus_since = found->certain_until;
    gather_evidence(d, rate, description.intervals[PR_MS], evidence);
    if (found->certain_until - d->silent_at < DESCRIBER.RECENT)
        evidence[LONGEST_INTERVAL] = larger(evidence[LONGEST_INTERVAL], d->silence);
    description.rhythm = alarm == NONE ? rhythm_of(table, kind, evidence) : name_of(table, alarm);
    description.findings = findings_of(table, kind, evidence);
    if (description.rhythm != NONE)
        d->totals->rhythms[description.rhythm]++;
    for (int row = 0; row < table->finding_count; row++)
        d->totals->findings[row] += description.findings >> row & 1;
    if (kind == table->sinus && !isnan(evidence[SPREAD])) {
        d->totals->evenness_known++;
        d->totals->uneven += holds(table->rhythms + table->sinus_arrhythmia, kind, evidence);
    }
    return description;
}
