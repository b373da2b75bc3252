/* Any convolution or dense layer, as one matrix product that reads and writes columns in place.
 *
 * The engine's targets hold a pointer to each row of the output, and then one to each shortcut.
 */

/* Point a product of `all` rows at those of one column, from its row `first` on. */
INLINE void find_rows(const struct op *op, struct cursor at, ptrdiff_t first, ptrdiff_t all)
{
    const struct engine *engine = at.pass->engine;
    float *out = locate(at.pass, op, at.column, -1);
    float *shortcut = op->shortcut ? locate(at.pass, op, at.column, op->taps) : engine->scratch;
    for (ptrdiff_t row = 0; row < op->rows; row++) {
        engine->targets[first + row] = out + row * op->maps;
        engine->targets[all + first + row] = shortcut + row * op->maps;
    }
    const float **source = engine->sources + first;
    for (int tap = 0; tap < op->taps; tap++) {
        const float *in = locate(at.pass, op, at.column, tap);
        for (int top = -op->padding; top < op->kernel_rows - op->padding; top++, source += all)
            for (ptrdiff_t row = top; row < top + op->rows; row++)
                source[row - top] =
                    0 <= row && row < op->rows_in ? in + row * op->maps_in : engine->scratch;
    }
}

/* The same for `count` columns of one pass, if each is a single row, as those of a signal are. */
INLINE void find_single_rows(const struct op *op, struct cursor at, ptrdiff_t first, ptrdiff_t all,
                             ptrdiff_t count)
{
    const struct engine *engine = at.pass->engine;
    const ptrdiff_t each = op->places_each;
    const struct place *places = places_of(at.pass, op, at.column);
    float *const *homes = at.pass->homes, **targets = engine->targets + first;
    float *zeros = engine->scratch;
    for (ptrdiff_t i = 0; i < count; i++) {
        targets[i] = address_of(homes, places + i * each - 1);
        targets[all + i] = op->shortcut ? address_of(homes, places + i * each + op->taps) : zeros;
    }
    const float **sources = engine->sources + first;
    for (int tap = 0; tap < op->taps; tap++, sources += all)
        for (ptrdiff_t i = 0; i < count; i++)
            sources[i] = address_of(homes, places + i * each + tap);
}

/* Bias, ReLU and the shortcuts. Where there is none, the zeros stand in. */
INLINE void finish_rows(const struct engine *engine, const struct op *op, ptrdiff_t rows)
{
    const float *biases = engine->weights + op->bias;
    const vec floor = floor_of(op->relu), last_floor = floor_of(op->shortcut_relu);
    float *const *targets = engine->targets;
    for (ptrdiff_t map = 0, maps = op->maps; map < maps; map += PANEL) {
        vec bias[PANEL_VECTORS];
        for (int v = 0; v < PANEL_VECTORS; v++)
            bias[v] = load(biases + map + v * LANES);
        for (ptrdiff_t row = 0; row < rows; row++) {
            float *out = targets[row] + map, *shortcut = targets[rows + row] + map;
            for (int v = 0; v < PANEL_VECTORS; v++, out += LANES, shortcut += LANES)
                store(out, larger(last_floor, larger(floor, load(out) + bias[v]) + load(shortcut)));
        }
    }
}

KERNEL void run_direct(const struct pass *passes, int count, const struct op *op)
{
    const struct engine *engine = passes->engine;
    const int is_signal = op->rows_in == 1 && op->kernel_rows == 1;
    struct cursor next = {passes, 0};
    for (int left = count * op->columns; left > 0;) {
        const int columns = next_share(left, op->chunk);
        const struct product product =
            product_of(engine, op, columns * op->rows, op->taps * op->kernel_rows);
        for (int done = 0, taken = 1; done < columns; done += taken, advance(&next, op, taken)) {
            const int in_pass = op->columns - next.column;
            if (is_signal) {
                taken = in_pass < columns - done ? in_pass : columns - done;
                find_single_rows(op, next, done, columns, taken);
            } else {
                find_rows(op, next, done * op->rows, product.rows);
            }
        }
        multiply(&product);
        finish_rows(engine, op, product.rows);
        left -= columns;
    }
}
