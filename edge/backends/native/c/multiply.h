/* The matrix product under every convolution and dense layer. Nearly all the time goes here. */

/* sums[row][map] = the sum over tap and k of sources[row][tap][offset + k] weights[tap][k][map]
 *
 * Rows are reached through pointers, so columns are read where they lie and are never gathered.
 */
struct product {
    const float *const *sources;
    const float *zeros; /* the source that stands for padding */
    ptrdiff_t offset;
    const float *weights; /* (maps / PANEL, taps, depth, PANEL) */
    float *sums;
    int rows, taps, depth, maps;
};

INLINE int only_padding(const struct product *p, const float *const *sources, const int rows)
{
    for (int row = 0; row < rows; row++)
        if (sources[row * p->taps] != p->zeros)
            return 0;
    return 1;
}

/* `rows` is a constant at each call, so the loops over it unroll and `block` is in registers. */
INLINE void multiply_block(const struct product *p, const float *weights, ptrdiff_t first_row,
                           int first_map, const int rows)
{
    const float *const *sources = p->sources + first_row * p->taps;
    vec block[BLOCK_ROWS][BLOCK_VECTORS];
    for (int row = 0; row < rows; row++)
        for (int v = 0; v < BLOCK_VECTORS; v++)
            block[row][v] = (vec){0};

    for (int tap = 0; tap < p->taps; tap++, sources++) {
        if (only_padding(p, sources, rows)) {
            weights += p->depth * PANEL;
            continue;
        }
        const float *source[BLOCK_ROWS];
        for (int row = 0; row < rows; row++)
            source[row] = sources[row * p->taps];
        ptrdiff_t k = p->offset;
        do {
            factors inputs[BLOCK_ROWS];
            for (int row = 0; row < rows; row++)
                inputs[row] = load_factors(source[row] + k);
#define ADD_PRODUCTS(lane)                                                                        \
    for (int row = 0; row < rows; row++)                                                          \
        for (int v = 0; v < BLOCK_VECTORS; v++)                                                   \
            block[row][v] += load(weights + lane * PANEL + v * LANES) * inputs[row][lane]
            ADD_PRODUCTS(0);
            ADD_PRODUCTS(1);
            ADD_PRODUCTS(2);
            ADD_PRODUCTS(3);
#undef ADD_PRODUCTS
            weights += 4 * PANEL;
            k += 4;
        } while (k < p->offset + p->depth);
    }

    float *sums = p->sums + first_row * p->maps + first_map;
    const ptrdiff_t maps = p->maps;
    for (int row = 0; row < rows; row++)
        for (int v = 0; v < BLOCK_VECTORS; v++)
            store(sums + row * maps + v * LANES, block[row][v]);
}

KERNEL __attribute__((noinline)) void multiply(const struct product *p)
{
    for (int map = 0; map < p->maps; map += BLOCK_VECTORS * LANES) {
        const ptrdiff_t panel = map - map % PANEL;
        const float *weights = p->weights + panel * p->taps * p->depth + map % PANEL;
        int row = 0;
        for (; row + BLOCK_ROWS <= p->rows; row += BLOCK_ROWS)
            multiply_block(p, weights, row, map, BLOCK_ROWS);
        for (; row + 4 <= p->rows; row += 4)
            multiply_block(p, weights, row, map, 4);
        for (; row + 2 <= p->rows; row += 2)
            multiply_block(p, weights, row, map, 2);
        if (row < p->rows)
            multiply_block(p, weights, row, map, 1);
    }
}
