/* Convolutions three rows high in half the multiply-adds: Winograd's F(4,3) (Lavin and Gray, 2016).
 *
 * It runs along frequency only, so a column still depends on just its own taps and can be reused.
 * The layer below spreads each tile of rows into six points, each point has a matrix product of its
 * own, and gathering turns the six results back into four rows.
 */

/* The output transform of a sum of terms, in each of which the points lie `point` apart. */
INLINE void gather(const struct pass *pass, const struct op *op, int column,
                   const float *const *terms, int count, ptrdiff_t point)
{
    const float *biases = pass->engine->weights + op->bias;
    const ptrdiff_t maps = op->maps, end = op->rows / TILE * maps;
    const int pooled = op->pool == TILE;
    const vec floor = floor_of(op);
    float *values = begin_column(pass, op, column);
    for (ptrdiff_t map = 0; map < maps; map += LANES) {
        float *out = values + map;
        for (ptrdiff_t at = map; at < end; at += maps) {
            vec m[POINTS];
            for (int i = 0; i < POINTS; i++)
                m[i] = load(terms[0] + at + i * point);
            for (int term = 1; term < count; term++)
                for (int i = 0; i < POINTS; i++)
                    m[i] += load(terms[term] + at + i * point);
            m[1] += load(biases + map); /* every row takes point 1 exactly once */
            const vec even1 = m[1] + m[2], odd1 = m[1] - m[2];
            const vec even2 = m[3] + m[4], odd2 = m[3] - m[4];
            const vec tile[TILE] = {m[0] + even1 + even2, odd1 + 2 * odd2, even1 + 4 * even2,
                                    odd1 + 8 * odd2 + m[5]};
            out = store_tile(out, tile, floor, pooled, maps);
        }
    }
    end_column(pass, op, column, values);
}

/* The whole layer, a few columns at a time, with the taps summed in registers. */
KERNEL void run_winograd(const struct pass *pass, const struct op *op)
{
    const struct engine *engine = pass->engine;
    const int tiles = op->rows / TILE;
    for (int first = 0; first < op->columns; first += op->chunk) {
        const int columns = op->columns - first < op->chunk ? op->columns - first : op->chunk;
        const float **source = engine->sources;
        for (int tap = 0; tap < op->taps; tap++) {
            for (int column = first; column < first + columns; column++) {
                const float *in = locate(pass, op, column, tap);
                const ptrdiff_t stride = in == engine->scratch ? 0 : op->maps_in;
                for (int tile = 0; tile < tiles; tile++, in += stride)
                    *source++ = in;
            }
        }

        struct product product = product_into_scratch(engine, op, columns * tiles, op->taps);
        const ptrdiff_t point = product.rows * op->maps;
        for (int i = 0; i < POINTS; i++) {
            multiply(&product);
            product.source_offset += tiles * op->maps_in;
            product.target_offset += point;
            product.weights += product.taps * product.depth * product.maps;
        }

        for (int column = 0; column < columns; column++) {
            const float *sums = product.targets[column * tiles];
            gather(pass, op, first + column, &sums, 1, point);
        }
    }
}

/* The first half of a layer whose columns share terms. Each term has one tap that is not padding,
 * and the terms come in the order of that tap. */
KERNEL void run_terms(const struct pass *pass, const struct op *op)
{
    const struct engine *engine = pass->engine;
    const ptrdiff_t tiles = op->rows / TILE, maps_in = op->maps_in, maps = op->maps;
    ptrdiff_t rows_of_tap[MOST_SHARED_TAPS] = {0};
    for (int term = 0, tap = 0; term < op->columns; term++) {
        const float *in;
        while ((in = locate(pass, op, term, tap)) == engine->scratch)
            tap++;
        float *out = locate(pass, op, term, -1);
        for (ptrdiff_t tile = 0; tile < tiles; tile++) {
            engine->sources[term * tiles + tile] = in + tile * maps_in;
            engine->targets[term * tiles + tile] = out + tile * maps;
        }
        rows_of_tap[tap] += tiles;
    }

    struct product product = product_of(engine, op, 0, 1);
    for (int i = 0; i < POINTS; i++) {
        product.sources = engine->sources;
        product.targets = engine->targets;
        product.source_offset = i * tiles * maps_in;
        product.target_offset = i * tiles * maps;
        for (int tap = 0; tap < op->taps; tap++) {
            product.rows = rows_of_tap[tap];
            if (product.rows)
                multiply(&product);
            product.sources += product.rows;
            product.targets += product.rows;
            product.weights += product.depth * maps;
        }
    }
}

/* The second half. */
KERNEL void run_gather(const struct pass *pass, const struct op *op)
{
    for (int column = 0; column < op->columns; column++) {
        const float *terms[MOST_SHARED_TAPS];
        int count = 0;
        for (int tap = 0; tap < op->taps; tap++) {
            terms[count] = locate(pass, op, column, tap);
            count += terms[count] != pass->engine->scratch;
        }
        gather(pass, op, column, terms, count, op->rows / TILE * op->maps);
    }
}
