/* The matrix product under every convolution and dense layer. Nearly all the time goes here. */

/* targets[row][map] = the sum over tap and k of sources[tap][row][k] weights[tap][k][map]
 *
 * Rows are reached through pointers, so columns are read and written where they lie.
 */
struct product {
    const float *const *sources;
    float *const *targets;
    ptrdiff_t source_offset, target_offset; /* added to each pointer */
    const float *zeros;                     /* the source that stands for padding */
    const float *weights;                   /* (taps, maps / PANEL, depth, PANEL) */
    ptrdiff_t rows, taps, depth, maps;
};

/* A model's weights outgrow the second-level cache, but they are packed in the order of use. So
 * each product fetches the stretch after its own, a little in every turn of its inner loop. A lone
 * row reads each weight only once, so it fetches just ahead of itself, at full pace. */
struct read_ahead {
    uintptr_t address, pace;
};

enum { LINE_BYTES = 64, TURN_BYTES = 4 * BLOCK_VECTORS * sizeof(vec), LONE_ROW_LEAD = 1024 };

INLINE struct read_ahead start_read_ahead(const struct product *p)
{
    const unsigned blocks = (p->rows + BLOCK_ROWS - 1) / BLOCK_ROWS;
    const ptrdiff_t lead = p->rows == 1 ? LONE_ROW_LEAD : p->taps * p->depth * p->maps;
    return (struct read_ahead){(uintptr_t)p->weights + lead * sizeof(float), TURN_BYTES / blocks};
}

INLINE void read_ahead(struct read_ahead *ahead, const int rows)
{
    for (int byte = 0; byte < (rows == 1 ? TURN_BYTES : TURN_BYTES / 3); byte += LINE_BYTES)
        __builtin_prefetch((const void *)(ahead->address + byte));
    ahead->address += ahead->pace;
}

INLINE int only_padding(const float *const *sources, const float *zeros, const int rows)
{
    for (int row = 0; row < rows; row++)
        if (sources[row] != zeros)
            return 0;
    return 1;
}

/* A macro, because the lane is part of the instruction. */
#define ADD_PRODUCTS(lane)                                                                         \
    do {                                                                                           \
        vec weight[BLOCK_VECTORS];                                                                 \
        for (int v = 0; v < BLOCK_VECTORS; v++)                                                    \
            weight[v] = load(weights + lane * PANEL + v * LANES);                                  \
        for (int row = 0; row < rows; row++)                                                       \
            for (int v = 0; v < BLOCK_VECTORS; v++)                                                \
                MULTIPLY_ADD(block[row][v], weight[v], inputs[row], lane);                         \
    } while (0)

/* `rows` is a constant at each call, so the loops over it unroll and `block` is in registers. */
INLINE void multiply_block(const struct product *p, struct read_ahead *ahead, ptrdiff_t first_row,
                           ptrdiff_t first_map, const int rows)
{
    const float *const *sources = p->sources + first_row;
    const ptrdiff_t in_panel = first_map & (PANEL - 1), end = p->source_offset + p->depth;
    const float *panel = p->weights + (first_map - in_panel) * p->depth + in_panel;
    vec block[BLOCK_ROWS][BLOCK_VECTORS];
    for (int row = 0; row < rows; row++)
        for (int v = 0; v < BLOCK_VECTORS; v++)
            block[row][v] = (vec){0};

    for (ptrdiff_t tap = 0; tap < p->taps; tap++, sources += p->rows) {
        if (only_padding(sources, p->zeros, rows))
            continue;
        const float *source[BLOCK_ROWS], *weights = panel + tap * p->depth * p->maps;
        for (int row = 0; row < rows; row++)
            source[row] = sources[row];
        ptrdiff_t k = p->source_offset;
        do {
            factors inputs[BLOCK_ROWS];
            for (int row = 0; row < rows; row++)
                inputs[row] = load_factors(source[row] + k);
            ADD_PRODUCTS(0);
            ADD_PRODUCTS(1);
            read_ahead(ahead, rows);
            ADD_PRODUCTS(2);
            ADD_PRODUCTS(3);
            weights += 4 * PANEL;
            k += 4;
        } while (k < end);
    }

    float *const *targets = p->targets + first_row;
    const ptrdiff_t offset = p->target_offset + first_map;
    for (int row = 0; row < rows; row++) {
        float *target = targets[row] + offset;
        for (int v = 0; v < BLOCK_VECTORS; v++)
            store(target + v * LANES, block[row][v]);
    }
}

/* Do the next block of rows, and return how many that was. */
INLINE int multiply_next(const struct product *p, struct read_ahead *ahead, ptrdiff_t row,
                         ptrdiff_t map)
{
    /* Two rows alone are too few to hide the latency of a multiply-add, so avoid leaving two. */
    const ptrdiff_t left = p->rows - row;
    const ptrdiff_t most = BLOCK_ROWS > 4 && left == BLOCK_ROWS + 2 ? BLOCK_ROWS - 2 : left;
#define TRY_BLOCK(rows)                                                                            \
    if (rows <= BLOCK_ROWS && rows <= most) {                                                      \
        multiply_block(p, ahead, row, map, rows);                                                  \
        return rows;                                                                               \
    }
    TRY_BLOCK(8)
    TRY_BLOCK(6)
    TRY_BLOCK(4)
    TRY_BLOCK(2)
#undef TRY_BLOCK
    multiply_block(p, ahead, row, map, 1);
    return 1;
}

KERNEL __attribute__((noinline)) void multiply(const struct product *p)
{
    struct read_ahead ahead = start_read_ahead(p);
    for (ptrdiff_t map = 0; map < p->maps; map += BLOCK_VECTORS * LANES)
        for (ptrdiff_t row = 0; row < p->rows;)
            row += multiply_next(p, &ahead, row, map);
}

/* An op's product. The caller fills in the engine's sources and targets. */
INLINE struct product product_of(const struct engine *engine, const struct op *op, int rows,
                                 int taps)
{
    return (struct product){
        .sources = engine->sources,
        .targets = engine->targets,
        .zeros = engine->scratch,
        .weights = engine->weights + op->weights,
        .rows = rows,
        .taps = taps,
        .depth = op->depth,
        .maps = op->maps,
    };
}

/* The same, with the targets one after another in scratch. */
INLINE struct product product_into_scratch(const struct engine *engine, const struct op *op,
                                           int rows, int taps)
{
    for (ptrdiff_t row = 0; row < rows; row++)
        engine->targets[row] = engine->scratch + engine->plan->products + row * op->maps;
    return product_of(engine, op, rows, taps);
}
