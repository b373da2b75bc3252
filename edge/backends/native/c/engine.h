/* The library's interface: a plan made by plan.py, and the calls that carry it out.
 *
 * The caller owns all memory. Offsets and sizes count floats, and every buffer and column starts
 * on a 64-byte boundary. layout.py mirrors these definitions: change both, and raise ECG_ABI.
 */
#ifndef ECG_ENGINE_H
#define ECG_ENGINE_H

#include <stddef.h>
#include <stdint.h>

#define ECG_ABI 12
#define EXPORT __attribute__((visibility("default")))

enum {
    PANEL = 16,      /* maps are padded to a multiple of this, and weights packed to match */
    TILE = 4,        /* Winograd F(4,3) makes four rows or columns... */
    POINTS = 6,      /* ...from six products */
    BIN_GROUP = 32,  /* the STFT's table of bins is padded to a multiple of this */
    MOST_SEATS = 12, /* the passes that go through an op together */
    ROUND = 48,      /* the seconds that go through one program before the next starts */
};

enum kind {
    LOAD,      /* image columns */
    LOAD_BARE, /* image columns for STEM: one float a row, between two zeros */
    PATCHES,   /* from a signal of `maps_in` samples, the `depth` under each window, `skip` apart */
    STEM,      /* a 3 x 3 convolution of the image */
    SPREAD,    /* a column in the form that Winograd along frequency reads */
    TILED,     /* Winograd along time, and along frequency too if the kernel is three rows high */
    DIRECT,    /* any other convolution, or a dense layer */
    POOL,      /* the maximum of each tile... */
    MEAN,      /* ...or its mean */
    AFFINE,    /* each map times its weight, plus its bias */
    ADD,
    MULTIPLY,
    SIGMOID,
    TANH,
    COPY,      /* some rows and maps of one column, then the maps of a second, if there is one */
    FLATTEN,   /* every column as one of a single row, in (maps, rows, columns) order... */
    UNFLATTEN, /* ...and the reverse */
};

/* A span of memory that moves with the pass: a slot in one of the stream's rings, or if `mask`
 * is 0, a seat in scratch. */
struct home {
    int32_t offset;
    int32_t stride; /* from one slot of the ring to the next, or from one seat to the next */
    int32_t mask;   /* the number of slots, less one */
    int32_t delay;  /* how many seconds ago the slot was filled */
};

/* Where a column is, in one of its program's homes. */
struct place {
    int32_t home, offset;
};

/* One layer. It makes `columns` columns of (rows / pool) x maps, each from `taps` others.
 * For TILED, `columns` counts tiles of TILE columns, and `taps` a whole tile's inputs. */
struct op {
    int32_t kind;
    int32_t columns, taps;
    int32_t chunk;            /* how many of them go through one matrix product */
    int32_t rows_in, maps_in; /* the shape of an input column */
    int32_t depth;            /* the input maps that are used; rounded up to four for a product */
    int32_t second_depth;     /* the maps of a second input */
    int32_t skip;             /* what COPY passes over in its first input; PATCHES' stride */
    int32_t kernel_rows;
    int32_t padding; /* in rows; for PATCHES in samples; for MEAN whether it counts, as zeros */
    int32_t rows, maps;
    int32_t relu;
    int32_t shortcut;      /* whether one more input is then added to each output... */
    int32_t shortcut_relu; /* ...and whether ReLU follows that */
    int32_t pool;          /* rows to a tile: any number for POOL and MEAN, else 1 or TILE */
    int32_t spread;        /* whether to store the output as SPREAD would */
    int32_t weights, bias;
    int32_t halves;      /* whether a product's weights are in half precision */
    int32_t places;      /* of its first tap. Outputs come before the taps, and shortcuts after */
    int32_t places_each; /* from one column's to the next's */
};

struct program {
    int32_t first_op, ops;
    int32_t first_home, homes;
    int32_t seats;    /* how many passes may run together... */
    int32_t in_a_row; /* ...and whether its rings have room for them to be of one stream */
    int32_t pixels;   /* in a whole image */
    struct place result;
    int32_t result_size;
    int32_t softmax;
};

struct plan {
    int32_t rate, window, hop, bins, phase;
    int32_t levels, outputs;
    int32_t features;         /* the trunk's; 0 if there is none */
    int32_t settling;         /* the seconds that the trunk looks back at */
    int32_t parts;            /* the trunk, if any, and then the levels */
    int32_t column, unwanted, points, images; /* in scratch, which starts with a column of zeros */
    int32_t homes;                            /* in `targets` */
    int32_t image_size;                       /* of one second */
    int32_t tail;                             /* in a stream's state */
    int32_t state_size;
};

/* Everything that one back end holds. Engines share nothing. */
struct engine {
    const struct plan *plan;
    const struct program *programs; /* one per part for forward, then one per part for a step */
    const struct op *ops;
    const struct home *homes;
    const struct place *places;
    const float *weights;
    const double *stft; /* the taper, then 2 cos(2 pi bin / window) for each bin, then the sines */
    float *scratch;
    const float **sources; /* room for the row pointers of one op... */
    float **targets;       /* ...as much again, and then for each pass's homes */
    float *states;
    float *fresh; /* one more state, all zeros at first: what a new stream starts from */
    int32_t variant;
};

EXPORT int ecg_abi(void);

/* The name of a variant, fastest first, or NULL after the last. */
EXPORT const char *ecg_variant_name(int variant);
EXPORT int ecg_variant_runs_here(int variant);

/* Call this once, before any step. */
EXPORT void ecg_prepare(const struct engine *engine);

/* Give each of `streams` a second of signal. The arguments are those of Backend._step, but that
 * a stream may stand several times, with its seconds in order. No result depends on how seconds
 * are shared among calls, and many in one call take less time each.
 * Unless it is NULL, `clocks` has the seconds spent in the STFT and in the networks added to it. */
EXPORT void ecg_step(const struct engine *engine, int count, const int64_t *streams,
                     const int64_t *ages, const float *seconds, float *results, double *clocks);

/* A part's results for `count` whole images. Here parts count from 0. */
EXPORT void ecg_forward(const struct engine *engine, int part, int count, const float *images,
                        float *results);

#endif
