/* Finding columns, and the last steps of making one: ReLU, pool and Winograd's transforms. */
#include <math.h>

INLINE float *address_of(float *const *homes, const struct place *place)
{
    return homes[place->home] + place->offset;
}

/* Those of a column's taps. Tap -1 is the output. */
INLINE const struct place *places_of(const struct pass *pass, const struct op *op, int column)
{
    return pass->engine->places + op->places + column * op->places_each;
}

INLINE float *locate(const struct pass *pass, const struct op *op, int column, int tap)
{
    return address_of(pass->homes, places_of(pass, op, column) + tap);
}

/* Steps through the columns of an op, in one pass after another. */
struct cursor {
    const struct pass *pass;
    int column;
};

INLINE void advance(struct cursor *at, const struct op *op, int columns)
{
    at->column += columns;
    if (at->column == op->columns)
        *at = (struct cursor){at->pass + 1, 0};
}

/* The input transform of Winograd's F(4,3) (Lavin and Gray, 2016). The points go `point` apart. */
INLINE void store_points(float *out, ptrdiff_t point, const vec d[POINTS])
{
    const vec even1 = d[4] - 4 * d[2], odd1 = d[3] - 4 * d[1];
    const vec even2 = d[4] - d[2], odd2 = d[3] - d[1];
    store(out, even2 + 4 * (d[0] - d[2]));
    store(out + point, even1 + odd1);
    store(out + 2 * point, even1 - odd1);
    store(out + 3 * point, even2 + 2 * odd2);
    store(out + 4 * point, even2 - 2 * odd2);
    store(out + 5 * point, (d[5] - d[3]) - 4 * odd2);
}

/* The output transform. */
INLINE void tile_from_points(const vec m[POINTS], vec bias, vec tile[TILE])
{
    const vec biased = m[1] + bias; /* every output takes point 1 exactly once */
    const vec even1 = biased + m[2], odd1 = biased - m[2], even2 = m[3] + m[4], odd2 = m[3] - m[4];
    tile[0] = m[0] + even1 + even2;
    tile[1] = odd1 + 2 * odd2;
    tile[2] = even1 + 4 * even2;
    tile[3] = odd1 + 8 * odd2 + m[5];
}

/* `d` holds the rows of the tile before, of which this one shares two. */
INLINE void spread_tile(vec d[POINTS], const float *in, ptrdiff_t maps, vec last, float *out,
                        ptrdiff_t point)
{
    d[0] = d[4];
    d[1] = d[5];
    for (int i = 2; i < 5; i++)
        d[i] = load(in + (i - 1) * maps);
    d[5] = last;
    store_points(out, point, d);
}

/* The input transform along frequency, from (rows, maps) to (POINTS, rows / TILE, maps). */
KERNEL void spread(const float *column, int rows, ptrdiff_t maps, float *points)
{
    const ptrdiff_t point = rows / TILE * maps;
    for (int map = 0; map < maps; map += LANES) {
        const float *in = column + map;
        float *out = points + map;
        vec d[POINTS] = {[5] = load(in)};
        for (int left = rows / TILE - 1; left > 0; left--, in += TILE * maps, out += maps)
            spread_tile(d, in, maps, load(in + TILE * maps), out, point);
        spread_tile(d, in, maps, (vec){0}, out, point);
    }
}

/* Where to write a column. One that is to be spread waits in a buffer that stays in the cache. */
INLINE float *begin_column(const struct pass *pass, const struct op *op, float *out)
{
    return op->spread ? pass->engine->scratch + pass->engine->plan->column : out;
}

INLINE void end_column(const struct op *op, const float *values, float *out)
{
    if (op->spread)
        spread(values, op->rows / op->pool, op->maps, out);
}

/* The least value that a layer may give: ReLU without a branch. */
INLINE vec floor_of(int relu) { return (vec){0} + (relu ? 0 : -INFINITY); }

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
