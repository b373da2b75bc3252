/* Finding columns, and the last steps of making one: ReLU, pool and spreading. */
#include <math.h>

/* Tap -1 is the output. */
INLINE float *locate(const struct pass *pass, const struct op *op, int column, int tap)
{
    const struct place *output = pass->engine->places + op->places + column * (op->taps + 1);
    const struct place *place = output + 1 + tap;
    float *home = place->mask ? pass->state : pass->engine->scratch;
    return home + place->offset + ((pass->age - place->delay) & place->mask) * place->stride;
}

/* Winograd's input transform (see winograd.h), from (rows, maps) to (POINTS, rows / TILE, maps). */
KERNEL void spread(const float *column, int rows, ptrdiff_t maps, float *points)
{
    const ptrdiff_t point = rows / TILE * maps;
    for (int map = 0; map < maps; map += LANES) {
        const float *in = column + map;
        float *out = points + map;
        vec d0 = {0}, d1 = load(in);
        for (int left = rows - TILE; left >= 0; left -= TILE, in += TILE * maps, out += maps) {
            const vec d2 = load(in + maps), d3 = load(in + 2 * maps), d4 = load(in + 3 * maps);
            const vec d5 = left ? load(in + 4 * maps) : (vec){0};
            const vec even1 = d4 - 4 * d2, odd1 = d3 - 4 * d1, even2 = d4 - d2, odd2 = d3 - d1;
            store(out, even2 + 4 * (d0 - d2));
            store(out + point, even1 + odd1);
            store(out + 2 * point, even1 - odd1);
            store(out + 3 * point, even2 + 2 * odd2);
            store(out + 4 * point, even2 - 2 * odd2);
            store(out + 5 * point, (d5 - d3) - 4 * odd2);
            d0 = d4;
            d1 = d5;
        }
    }
}

/* Where to write a column. One that is to be spread waits in a buffer that stays in the cache. */
INLINE float *begin_column(const struct pass *pass, const struct op *op, int column)
{
    const struct engine *engine = pass->engine;
    return op->spread ? engine->scratch + engine->plan->column : locate(pass, op, column, -1);
}

INLINE void end_column(const struct pass *pass, const struct op *op, int column, const float *made)
{
    if (op->spread)
        spread(made, op->rows / op->pool, op->maps, locate(pass, op, column, -1));
}

/* The least value that a layer may give: ReLU without a branch. */
INLINE vec floor_of(const struct op *op) { return (vec){0} + (op->relu ? 0 : -INFINITY); }

/* Store four rows, or their maximum, and return where the next go. */
INLINE float *store_tile(float *out, const vec tile[TILE], vec floor, int pooled, ptrdiff_t maps)
{
    if (pooled) {
        store(out, larger(floor, larger(larger(tile[0], tile[1]), larger(tile[2], tile[3]))));
        return out + maps;
    }
    for (int row = 0; row < TILE; row++)
        store(out + row * maps, larger(floor, tile[row]));
    return out + TILE * maps;
}
