/* A kernel for each kind of op. */
#include <string.h>

KERNEL void run_load(const struct pass *pass, const struct op *op)
{
    for (int column = 0; column < op->columns; column++) {
        float *out = begin_column(pass, op, column);
        memset(out, 0, op->rows * op->maps * sizeof *out);
        for (ptrdiff_t row = 0; row < op->rows; row++)
            out[row * op->maps] = pass->image[row * op->columns + column];
        end_column(pass, op, column, out);
    }
}

KERNEL void run_load_bare(const struct pass *pass, const struct op *op)
{
    for (int column = 0; column < op->columns; column++) {
        float *out = locate(pass, op, column, -1);
        out[0] = out[op->rows + 1] = 0;
        for (ptrdiff_t row = 0; row < op->rows; row++)
            out[row + 1] = pass->image[row * op->columns + column];
    }
}

/* With one map in, a matrix product would be nearly all overhead. Nine weights fit in registers. */
KERNEL void run_stem(const struct pass *pass, const struct op *op)
{
    const float *weights = pass->engine->weights + op->weights; /* (taps, kernel rows, maps) */
    const float *biases = pass->engine->weights + op->bias;
    const ptrdiff_t maps = op->maps;
    const int rows = op->rows, pooled = op->pool == TILE;
    const vec floor = floor_of(op);
    for (int column = 0; column < op->columns; column++) {
        const float *in[3];
        for (int tap = 0; tap < 3; tap++)
            in[tap] = locate(pass, op, column, tap);
        float *values = begin_column(pass, op, column);
        for (int map = 0; map < maps; map += LANES) {
            const vec bias = load(biases + map);
            vec kernel[9];
            for (int i = 0; i < 9; i++)
                kernel[i] = load(weights + i * maps + map);
            float *out = values + map;
            for (ptrdiff_t first = 0; first < rows; first += TILE) {
                vec tile[TILE] = {bias, bias, bias, bias};
                for (int tap = 0; tap < 3; tap++)
                    for (int row = 0; row < TILE; row++)
                        for (int i = 0; i < 3; i++)
                            tile[row] += kernel[3 * tap + i] * in[tap][first + row + i];
                out = store_tile(out, tile, floor, pooled, maps);
            }
        }
        end_column(pass, op, column, values);
    }
}

INLINE struct product product_of(const struct engine *engine, const struct op *op, int rows, int taps)
{
    return (struct product){
        .sources = engine->sources,
        .zeros = engine->scratch,
        .weights = engine->weights + op->weights,
        .sums = engine->scratch + engine->plan->products,
        .rows = rows,
        .taps = taps,
        .depth = op->depth,
        .maps = op->maps,
    };
}

/* Winograd runs along frequency only, so each column still depends on just its own taps. */
KERNEL void run_winograd(const struct pass *pass, const struct op *op)
{
    const struct engine *engine = pass->engine;
    const int tiles = op->rows / TILE, taps = op->taps;
    for (int first = 0; first < op->columns; first += op->chunk) {
        const int columns = op->columns - first < op->chunk ? op->columns - first : op->chunk;
        for (int column = 0; column < columns; column++) {
            for (int tap = 0; tap < taps; tap++) {
                const float *in = locate(pass, op, first + column, tap);
                const ptrdiff_t stride = in == engine->scratch ? 0 : op->maps_in;
                for (int tile = 0; tile < tiles; tile++)
                    engine->sources[(column * tiles + tile) * taps + tap] = in + tile * stride;
            }
        }

        struct product product = product_of(engine, op, columns * tiles, taps);
        const float *sums = product.sums;
        const ptrdiff_t point_sums = product.rows * op->maps;
        for (int point = 0; point < POINTS; point++) {
            multiply(&product);
            product.offset += tiles * op->maps_in;
            product.weights += taps * op->depth * op->maps;
            product.sums += point_sums;
        }

        for (int column = 0; column < columns; column++, sums += tiles * op->maps) {
            float *values = begin_column(pass, op, first + column);
            gather(op, sums, point_sums, engine->weights + op->bias, values);
            end_column(pass, op, first + column, values);
        }
    }
}

KERNEL void run_direct(const struct pass *pass, const struct op *op)
{
    const struct engine *engine = pass->engine;
    const struct product product = product_of(engine, op, op->rows, op->taps * op->kernel_rows);
    const float *biases = engine->weights + op->bias;
    const vec floor = floor_of(op);
    for (int column = 0; column < op->columns; column++) {
        for (int tap = 0; tap < op->taps; tap++) {
            const float *in = locate(pass, op, column, tap);
            for (ptrdiff_t row = 0; row < op->rows; row++) {
                const float **sources = engine->sources + row * product.taps + tap * op->kernel_rows;
                for (int i = 0; i < op->kernel_rows; i++) {
                    const ptrdiff_t from = row + i - op->padding;
                    const int inside = in != product.zeros && 0 <= from && from < op->rows_in;
                    sources[i] = inside ? in + from * op->maps_in : product.zeros;
                }
            }
        }
        multiply(&product);

        float *values = begin_column(pass, op, column);
        for (ptrdiff_t at = 0; at < op->rows * op->maps; at += op->maps)
            for (int map = 0; map < op->maps; map += LANES)
                store(values + at + map,
                      larger(floor, load(product.sums + at + map) + load(biases + map)));
        end_column(pass, op, column, values);
    }
}

KERNEL void run_pool(const struct pass *pass, const struct op *op)
{
    const float **sources = pass->engine->sources;
    const int taps = op->taps, pool = op->pool, rows = op->rows / pool;
    const ptrdiff_t maps = op->maps;
    for (int column = 0; column < op->columns; column++) {
        for (int tap = 0; tap < taps; tap++)
            sources[tap] = locate(pass, op, column, tap);
        float *values = begin_column(pass, op, column);
        for (int row = 0; row < rows; row++) {
            for (int map = 0; map < maps; map += LANES) {
                const ptrdiff_t corner = row * pool * maps + map;
                vec highest = load(sources[0] + corner);
                for (int i = 0; i < pool; i++)
                    for (int tap = 0; tap < taps; tap++)
                        highest = larger(highest, load(sources[tap] + corner + i * maps));
                store(values + row * maps + map, highest);
            }
        }
        end_column(pass, op, column, values);
    }
}

KERNEL void run_op(const struct pass *pass, const struct op *op)
{
    static void (*const KERNELS[])(const struct pass *, const struct op *) = {
        [LOAD] = run_load,         [LOAD_BARE] = run_load_bare, [STEM] = run_stem,
        [WINOGRAD] = run_winograd, [DIRECT] = run_direct,       [DENSE] = run_direct,
        [POOL] = run_pool,
    };
    KERNELS[op->kind](pass, op);
}
