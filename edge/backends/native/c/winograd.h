/* Convolutions in half the multiply-adds or a quarter: Winograd's F(4,3) (Lavin and Gray, 2016).
 *
 * Six inputs are transformed into six points, each point has a matrix product of its own, and the
 * six results are transformed back into four outputs.
 *
 * Along time, the plan picks tiles of four columns that are made in the same second, and a kernel
 * of more than three taps is a sum of groups of three. A kernel three rows high is transformed
 * along frequency too, for which the layer below spreads each column into points.
 */

/* The output transform along frequency: the reverse of `spread`. */
INLINE void gather(const struct op *op, const float *biases, const float *points, float *values,
                   const int pooled)
{
    const ptrdiff_t maps = op->maps, point = op->rows / TILE * maps;
    const vec floor = floor_of(op->relu);
    for (ptrdiff_t map = 0; map < maps; map += LANES) {
        float *out = values + map;
        for (ptrdiff_t at = map; at < point; at += maps) {
            vec m[POINTS], tile[TILE];
            for (int i = 0; i < POINTS; i++)
                m[i] = load(points + at + i * point);
            tile_from_points(m, load(biases + map), tile);
            out = store_tile(out, tile, floor, pooled, maps);
        }
    }
}

/* The sizes of a TILED op's buffers. The planes take turns in them, so that they stay in the cache.
 * For the same reason, each point's sums take the place of the point before. */
struct tiling {
    ptrdiff_t groups;            /* of three taps */
    ptrdiff_t planes;            /* POINTS in frequency, or 1 */
    ptrdiff_t rows;              /* in a plane */
    ptrdiff_t size_in, size_out; /* of one column's plane */
    ptrdiff_t point;             /* from one point in time to the next: (tiles, ...) */
};

INLINE struct tiling tiling_of(const struct op *op)
{
    const ptrdiff_t groups = op->taps / 3 - 1, planes = op->kernel_rows == 3 ? POINTS : 1;
    const ptrdiff_t rows = planes == 1 ? op->rows : op->rows / TILE;
    const ptrdiff_t size_in = rows * op->maps_in, size_out = rows * op->maps;
    const ptrdiff_t larger = groups * size_in > size_out ? groups * size_in : size_out;
    /* The gap keeps the points out of each other's cache sets. */
    return (struct tiling){groups, planes, rows, size_in, size_out, op->chunk * larger + PANEL};
}

INLINE void begin_tile(const struct op *op, const struct tiling *t, struct cursor tile,
                       ptrdiff_t plane, float *out)
{
    const struct place *places = places_of(tile.pass, op, tile.column);
    for (int group = 0; group < t->groups; group++, places += 3, out += t->size_in) {
        const float *in[POINTS];
        for (int i = 0; i < POINTS; i++)
            in[i] = address_of(tile.pass->homes, places + i) + plane * t->size_in;
        for (ptrdiff_t at = 0; at < t->size_in; at += LANES) {
            vec d[POINTS];
            for (int i = 0; i < POINTS; i++)
                d[i] = load(in[i] + at);
            store_points(out + at, t->point, d);
        }
    }
}

/* Finish a tile whose kernel is one row high. */
INLINE void end_tile(const struct op *op, const struct tiling *t, struct cursor tile,
                     const float *sums)
{
    const float *biases = tile.pass->engine->weights + op->bias, *shortcuts[TILE];
    const vec floor = floor_of(op->relu), last_floor = floor_of(op->shortcut_relu);
    const ptrdiff_t maps = op->maps;
    float *out[TILE];
    for (int i = 0; i < TILE; i++) {
        out[i] = locate(tile.pass, op, tile.column, i - TILE);
        shortcuts[i] = op->shortcut ? locate(tile.pass, op, tile.column, op->taps + i)
                                    : tile.pass->engine->scratch;
    }
    for (ptrdiff_t row = 0; row < t->size_out; row += maps) {
        for (ptrdiff_t at = row; at < row + maps; at += LANES) {
            vec m[POINTS], made[TILE];
            for (int i = 0; i < POINTS; i++)
                m[i] = load(sums + at + i * t->point);
            tile_from_points(m, load(biases + at - row), made);
            for (int i = 0; i < TILE; i++)
                store(out[i] + at,
                      larger(last_floor, larger(floor, made[i]) + load(shortcuts[i] + at)));
        }
    }
}

/* The output transform along time, for one plane of `tiles`. Their columns go `apart`. */
INLINE void end_plane(const struct tiling *t, int tiles, const float *sums, float *out,
                      ptrdiff_t apart)
{
    for (int tile = 0; tile < tiles; tile++, sums += t->size_out, out += TILE * apart) {
        for (ptrdiff_t at = 0; at < t->size_out; at += LANES) {
            vec m[POINTS], made[TILE];
            for (int i = 0; i < POINTS; i++)
                m[i] = load(sums + at + i * t->point);
            tile_from_points(m, (vec){0}, made);
            for (int i = 0; i < TILE; i++)
                store(out + at + i * apart, made[i]);
        }
    }
}

/* Finish a tile along frequency, once it has all its planes. */
INLINE void end_spread_tile(const struct op *op, struct cursor tile, const float *planes,
                            ptrdiff_t apart)
{
    const struct engine *engine = tile.pass->engine;
    for (int i = 0; i < TILE; i++, planes += apart) {
        float *out = locate(tile.pass, op, tile.column, i - TILE);
        float *values = begin_column(tile.pass, op, out);
        if (out == engine->scratch + engine->plan->unwanted)
            continue;
        if (op->pool == TILE)
            gather(op, engine->weights + op->bias, planes, values, 1);
        else
            gather(op, engine->weights + op->bias, planes, values, 0);
        end_column(op, values, out);
    }
}

INLINE struct product product_of_tiles(const struct engine *engine, const struct op *op,
                                       const struct tiling *t, int tiles)
{
    float *sums = engine->scratch + engine->plan->points, *points = sums + t->point;
    struct product product = product_of(engine, op, tiles * t->rows, t->groups);
    product.points = POINTS;
    product.step = t->point;
    for (ptrdiff_t tile = 0, at = 0; tile < tiles; tile++) {
        for (ptrdiff_t row = 0; row < t->rows; row++, at++) {
            engine->targets[at] = sums + at * op->maps;
            for (ptrdiff_t group = 0; group < t->groups; group++)
                engine->sources[group * product.rows + at] =
                    points + (tile * t->groups + group) * t->size_in + row * op->maps_in;
        }
    }
    return product;
}

KERNEL void run_tiled(const struct pass *passes, int count, const struct op *op)
{
    const struct engine *engine = passes->engine;
    const struct tiling t = tiling_of(op);
    float *sums = engine->scratch + engine->plan->points, *points = sums + t.point;
    float *planes = points + POINTS * t.point;
    const ptrdiff_t apart = POINTS * t.size_out + PANEL;
    struct cursor first = {passes, 0};
    for (int left = count * op->columns, tiles; left > 0; left -= tiles) {
        tiles = next_share(left, op->chunk);
        struct product product = product_of_tiles(engine, op, &t, tiles);
        for (ptrdiff_t plane = 0; plane < t.planes; plane++) {
            struct cursor tile = first;
            for (int i = 0; i < tiles; i++, advance(&tile, op, 1))
                begin_tile(op, &t, tile, plane, points + i * t.groups * t.size_in);
            product.weights = multiply(&product);
            if (t.planes > 1)
                end_plane(&t, tiles, sums, planes + plane * t.size_out, apart);
        }
        for (int i = 0; i < tiles; i++, advance(&first, op, 1)) {
            if (t.planes == 1)
                end_tile(op, &t, first, sums + i * t.size_out);
            else
                end_spread_tile(op, first, planes + i * TILE * apart, apart);
        }
    }
}
