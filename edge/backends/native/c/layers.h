/* A kernel for each kind of op, apart from those in winograd.h. */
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

KERNEL void run_direct(const struct pass *pass, const struct op *op)
{
    const struct engine *engine = pass->engine;
    const struct product product =
        product_into_scratch(engine, op, op->rows, op->taps * op->kernel_rows);
    const float *biases = engine->weights + op->bias;
    const vec floor = floor_of(op);
    for (int column = 0; column < op->columns; column++) {
        const float **source = engine->sources;
        for (int tap = 0; tap < op->taps; tap++) {
            const float *in = locate(pass, op, column, tap);
            for (int top = -op->padding; top < op->kernel_rows - op->padding; top++) {
                for (ptrdiff_t row = top; row < top + op->rows; row++) {
                    const int inside = in != product.zeros && 0 <= row && row < op->rows_in;
                    *source++ = inside ? in + row * op->maps_in : product.zeros;
                }
            }
        }
        multiply(&product);

        float *values = begin_column(pass, op, column);
        for (ptrdiff_t at = 0; at < op->rows * op->maps; at += op->maps)
            for (int map = 0; map < op->maps; map += LANES)
                store(values + at + map,
                      larger(floor, load(product.targets[0] + at + map) + load(biases + map)));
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
