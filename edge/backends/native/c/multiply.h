/* The matrix product under every convolution and dense layer. Nearly all the time goes here.
 *
 * Each sum is made in the same order whatever block it falls in, so no result depends on how many
 * rows went through together.
 */

/* targets[row][map] = the sum over tap and k of sources[tap][row][k] weights[tap][k][map]
 *
 * Rows are reached through pointers, so columns are read and written where they lie. Each of
 * Winograd's `points` has such a product, with its rows a step further on.
 */
struct product {
    const float *const *sources;
    float *const *targets;
    const char *weights; /* (points, maps / PANEL, taps, depth, PANEL) */
    int halves;          /* whether they are in half precision */
    ptrdiff_t rows, taps, depth, maps;
    ptrdiff_t points, step;
};

enum { PANEL_VECTORS = PANEL / LANES, MOST_PANELS = 3, LINE = 64 };

INLINE ptrdiff_t weight_bytes(int halves) { return halves ? 2 : 4; }

/* How many of `left` to take, at `most` a time, so that the last share is not a tiny one. */
INLINE ptrdiff_t next_share(ptrdiff_t left, ptrdiff_t most)
{
    return left <= most ? left : left < 2 * most ? (left + 1) / 2 : most;
}

/* A run of blocks of one shape: rows from `row` up to `end`, in one strip of panels.
 *
 * A model's weights outgrow the second-level cache, but they are packed in the order of use. So
 * the blocks of one strip fetch the next, `pace` bytes in every turn of their inner loop. */
struct blocks {
    ptrdiff_t row, end, source_offset, target_offset;
    const char *strip;
    uintptr_t ahead, pace;
};

enum { LEAST_LEAD = 4096 };

/* A macro, because the lane is part of the instruction. Of the weights and the inputs, the fewer
 * wait in registers while the others pass. */
#define ADD_PRODUCTS(lane)                                                                         \
    do {                                                                                           \
        vec weight[MOST_PANELS * PANEL_VECTORS];                                                   \
        for (int v = 0; v < vectors; v++) {                                                        \
            const char *at = weights + v / PANEL_VECTORS * panel +                                 \
                             (lane * PANEL + v % PANEL_VECTORS * LANES) * bytes;                   \
            weight[v] = halves ? LOAD_HALVES((const int16_t *)at) : load((const float *)at);       \
            for (int row = 0; row < rows && rows < vectors; row++)                                 \
                MULTIPLY_ADD(block[row][v], weight[v], inputs[row], lane);                         \
        }                                                                                          \
        for (int row = 0; row < rows && rows >= vectors; row++)                                    \
            for (int v = 0; v < vectors; v++)                                                      \
                MULTIPLY_ADD(block[row][v], weight[v], inputs[row], lane);                         \
    } while (0)

typedef vec block_of_sums[BLOCK_ROWS][MOST_PANELS * PANEL_VECTORS];

INLINE void store_block(float *const *targets, ptrdiff_t offset, block_of_sums block,
                        const int rows, const int vectors)
{
    for (int row = 0; row < rows; row++) {
        float *target = targets[row] + offset;
        for (int v = 0; v < vectors; v++)
            store(target + v * LANES, block[row][v]);
    }
}

/* The last three are constants at each call, so loops unroll and the sums are registers. */
INLINE void multiply_blocks(const struct product *p, struct blocks *run, const int rows,
                            const int panels, const int halves)
{
    const int vectors = panels * PANEL_VECTORS;
    const ptrdiff_t bytes = weight_bytes(halves), panel = p->taps * p->depth * PANEL * bytes;
    const ptrdiff_t end = run->source_offset + p->depth;
    const char *strip = run->strip;
    uintptr_t ahead = run->ahead;
    for (ptrdiff_t first_row = run->row; first_row < run->end; first_row += rows) {
        const float *const *sources = p->sources + first_row;
        const char *weights = strip;
        block_of_sums block;
        for (int row = 0; row < rows; row++)
            for (int v = 0; v < vectors; v++)
                block[row][v] = (vec){0};
        do {
            const float *source[BLOCK_ROWS];
            for (int row = 0; row < rows; row++)
                source[row] = sources[row];
            ptrdiff_t k = run->source_offset;
            do {
                factors inputs[BLOCK_ROWS];
                for (int row = 0; row < rows; row++)
                    inputs[row] = load_factors(source[row] + k);
                ADD_PRODUCTS(0);
                ADD_PRODUCTS(1);
                for (int line = 0; line < 4 * panels >> halves; line++)
                    __builtin_prefetch((const void *)(ahead + line * LINE));
                ahead += run->pace;
                ADD_PRODUCTS(2);
                ADD_PRODUCTS(3);
                weights += 4 * PANEL * bytes;
                k += 4;
            } while (k < end);
            sources += p->rows;
        } while (weights < strip + panel);
        store_block(p->targets + first_row, run->target_offset, block, rows, vectors);
    }
    run->ahead = ahead;
}

/* A function for each shape that fits in the registers. In one function, gcc spills the sums. */
#define FITS(rows, panels) (rows <= BLOCK_ROWS && rows * panels * PANEL_VECTORS <= BLOCK_SUMS)
#define EACH_HEIGHT(DO, panels)                                                                    \
    DO(1, panels) DO(2, panels) DO(3, panels) DO(4, panels)                                        \
    DO(5, panels) DO(6, panels) DO(7, panels) DO(8, panels)
#define DEFINE_BLOCKS(rows, panels)                                                                \
    KERNEL void multiply_##rows##_by_##panels(const struct product *p, struct blocks *run)         \
    {                                                                                              \
        if (FITS(rows, panels) && !p->halves)                                                      \
            multiply_blocks(p, run, rows, panels, 0);                                              \
        else if (FITS(rows, panels))                                                               \
            multiply_blocks(p, run, rows, panels, 1);                                              \
    }
#define NAME_BLOCKS(rows, panels) multiply_##rows##_by_##panels,

EACH_HEIGHT(DEFINE_BLOCKS, 1)
EACH_HEIGHT(DEFINE_BLOCKS, 2)
EACH_HEIGHT(DEFINE_BLOCKS, 3)

/* The rows are cut into blocks of nearly equal height. Few rows go by several panels at once, so
 * that there are sums enough to hide each other's latency. Returns where the weights end. */
INLINE const char *multiply(const struct product *p)
{
    static void (*const SHAPES[MOST_PANELS][8])(const struct product *, struct blocks *) = {
        {EACH_HEIGHT(NAME_BLOCKS, 1)},
        {EACH_HEIGHT(NAME_BLOCKS, 2)},
        {EACH_HEIGHT(NAME_BLOCKS, 3)},
    };
    const unsigned rows = p->rows, count = (rows + BLOCK_ROWS - 1) / BLOCK_ROWS;
    const unsigned height = (rows + count - 1) / count, lower = count * height - rows;
    const ptrdiff_t widest = FITS(height, 3) ? 3 : FITS(height, 2) ? 2 : 1;
    const ptrdiff_t panel_bytes = p->taps * p->depth * PANEL * weight_bytes(p->halves);
    const unsigned pace = 4 * PANEL * (unsigned)weight_bytes(p->halves) / count;
    const char *strip = p->weights;
    for (ptrdiff_t point = 0; point < p->points; point++) {
        for (ptrdiff_t done = 0, panels; done < p->maps / PANEL; done += panels) {
            panels = next_share(p->maps / PANEL - done, widest);
            const ptrdiff_t bytes = panels * panel_bytes;
            const uintptr_t ahead = (uintptr_t)strip + (bytes > LEAST_LEAD ? bytes : LEAST_LEAD);
            const ptrdiff_t target = point * p->step + done * PANEL;
            struct blocks run = {0, (count - lower) * height, point * p->step, target,
                                 strip, ahead, panels * pace};
            SHAPES[panels - 1][height - 1](p, &run);
            if (lower) {
                run.row = run.end;
                run.end = rows;
                SHAPES[panels - 1][height - 2](p, &run);
            }
            strip += bytes;
        }
    }
    return strip;
}

/* An op's product. The caller fills in the engine's sources and targets. */
INLINE struct product product_of(const struct engine *engine, const struct op *op, int rows,
                                 int taps)
{
    return (struct product){
        .sources = engine->sources,
        .targets = engine->targets,
        .weights = (const char *)(engine->weights + op->weights),
        .halves = op->halves,
        .rows = rows,
        .taps = taps,
        .depth = op->depth,
        .maps = op->maps,
        .points = 1,
    };
}
