// A whole decision in one launch: a block of threads takes one stream through the STFT, the ops of
// a plan and the fusion. plan.py makes the plan, and mirrors these definitions.
//
// Ops run in phases, with a barrier after each. They read and write only the block's workspace,
// where a column is [row][quad], and a quad is four maps. A column that a later second needs also
// goes to a ring in the stream's state, from which a FETCH brings it back a phase before its use.
#include "signal.cuh"

#define TILE 4  // a thread of a convolution makes one quad at this many positions

enum Kind {
    FETCH, PRODUCT, SUM, POOL, MEAN, AFFINE, ADD, MULTIPLY, SIGMOID, TANH, COPY, FLATTEN, UNFLATTEN
};

// Offsets count quads. Fields that share a name with those of native/c/engine.h mean the same.
// Passed by value, it takes a few wide loads. By reference, each store would force its fields to
// be read again.
struct alignas(16) Op {
    int kind;
    int first_thread, items;  // so that the small ops of a phase run in different warps
    int columns, rows, quads, pool;
    int taps, rows_in, quads_in, depth, second_depth, skip, kernel_rows, padding;
    int relu, shortcut, shortcut_relu;
    // A PRODUCT's sums are each split among some threads, with a `share` of the steps for each.
    // If there are several, a SUM then adds their parts.
    int tiles, splits, share;
    int out, weights, bias;
    // In words. Each column has its ring or 0, and then where each of its inputs is.
    int places, places_each;
    int size, steps;  // of a column, and of a whole sum
};

// A phase is one packet: this, its ops, and their places. It is loaded during the phase before.
struct Packet {
    int ops;
    int next_size, next_place;  // 0 after the last
    int unused;
};

// The start of the tables.
struct Plan {
    Packet start;  // it has no ops
    int packets;
    int workspace_size, zeros;  // the workspace starts with so many, and place 0 means padding
    int image, image_size;      // in floats; the size is 0 for streams
    int result, result_size;    // in floats: a network's result, or a stream's features
    int silent_stream;          // its state stands for the time before any stream began
    Signal signal;
};

struct Block {
    const float4 *tables;
    float4 *work, *state;
    const float4 *silence;
    int age;
};

__device__ inline float4 all(float value) { return make_float4(value, value, value, value); }

__device__ inline float4 multiply_add(float4 a, float4 b, float4 c) {
    return make_float4(a.x * b.x + c.x, a.y * b.y + c.y, a.z * b.z + c.z, a.w * b.w + c.w);
}

__device__ inline float4 add(float4 a, float4 b) {
    return make_float4(a.x + b.x, a.y + b.y, a.z + b.z, a.w + b.w);
}

__device__ inline float4 multiply(float4 a, float4 b) {
    return make_float4(a.x * b.x, a.y * b.y, a.z * b.z, a.w * b.w);
}

__device__ inline float4 larger(float4 a, float4 b) {
    return make_float4(fmaxf(a.x, b.x), fmaxf(a.y, b.y), fmaxf(a.z, b.z), fmaxf(a.w, b.w));
}

#ifdef __CUDACC__
__device__ inline float2 from_halves(float pair) {
    float2 values;
    asm("{ .reg .b16 low, high; mov.b32 {low, high}, %2;"
        "  cvt.f32.f16 %0, low; cvt.f32.f16 %1, high; }"
        : "=f"(values.x), "=f"(values.y) : "r"(__float_as_uint(pair)));
    return values;
}
#endif

// One step's weights, from four maps to four. Neighbouring threads read neighbouring quads.
template <bool half>
struct Weights {
    enum { QUADS = half ? 2 : 4 };
    float4 stored[QUADS];

    __device__ void load(const float4 *first, int stride) {
#pragma unroll
        for (int at = 0; at < QUADS; ++at) stored[at] = __ldg(first + at * stride);
    }

    __device__ float4 from_map(int map) const {
        if (!half) return stored[map % QUADS];
        const float4 both = stored[map / 2];
        const float2 low = from_halves(map % 2 ? both.z : both.x);
        const float2 high = from_halves(map % 2 ? both.w : both.y);
        return make_float4(low.x, low.y, high.x, high.y);
    }
};

// A ring is one word: where it starts, times 16, plus the logarithm of its number of slots.
__device__ inline int slot_of(int ring, int age, int size) {
    return (ring >> 4) + (age & ((1 << (ring & 15)) - 1)) * size;
}

__device__ inline const int *places_of(const Block &block, const Op &op, int column) {
    return reinterpret_cast<const int *>(block.work) + op.places + column * op.places_each;
}

// What every op does with a quad that it has made, which lies `at` that offset in its column.
__device__ inline void finish(const Block &block, const Op &op, int column, int at, float4 value) {
    const int *places = places_of(block, op, column), size = op.size;
    if (op.relu) value = larger(value, all(0.0f));
    if (op.shortcut) value = add(value, block.work[places[op.places_each - 1] + at]);
    if (op.shortcut_relu) value = larger(value, all(0.0f));
    block.work[op.out + column * size + at] = value;
    if (places[0]) block.state[slot_of(places[0], block.age, size) + at] = value;
}

__device__ inline void finish_tile(const Block &block, const Op op, int column, int row, int split,
                                   int quad, const float4 (&sums)[TILE]) {
    if (op.pool == TILE) {
        const float4 most = larger(larger(sums[0], sums[1]), larger(sums[2], sums[3]));
        return finish(block, op, column, row / TILE * op.quads + quad, most);
    }
    if (op.splits > 1) {
        const int first = column * op.rows + row, positions = op.columns * op.rows;
        float4 *parts = block.work + op.out + (split * positions + first) * op.quads + quad;
#pragma unroll
        for (int i = 0; i < TILE; ++i)
            if (first + i < positions) parts[i * op.quads] = sums[i];
        return;
    }
#pragma unroll
    for (int i = 0; i < TILE; ++i) {
        if (column == op.columns) break;
        finish(block, op, column, row * op.quads + quad, sums[i]);
        if (++row == op.rows) row = 0, ++column;
    }
}

// Where a convolution's thread stands in its kernel. A step takes one quad of an input row, and
// steps go by tap, then by kernel row, then by depth.
struct Cursor {
    int column, row;  // of the first of its TILE positions
    int tap, kernel_row, at;
    int input[TILE];

    // With no branch, its four reads overlap. Positions past the end repeat the last column's.
    __device__ void find_inputs(const Block &block, const Op &op) {
        const int *places = places_of(block, op, 0) + 1 + tap;
        const int each = op.places_each, last = op.columns - 1, rows = op.rows * op.pool;
        const unsigned shift = kernel_row - op.padding, rows_in = op.rows_in, depth = op.quads_in;
#pragma unroll
        for (int i = 0, its_column = column, its_row = row; i < TILE; ++i) {
            const int place = places[its_column * each];
            const unsigned under = its_row + shift;
            input[i] = (place != 0) & (under < rows_in) ? place + under * depth : 0;
            const bool wraps = ++its_row == rows;
            its_row *= !wraps, its_column += wraps & (its_column < last);
        }
    }
};

// Weights are asked for AHEAD steps early, to hide the wait for them.
template <bool half, int AHEAD>
__device__ inline void convolve(const Block &block, const Op &op, unsigned item) {
    const unsigned quads = op.quads, rows = op.rows * op.pool, depth = op.quads_in;
    const unsigned quad = item % quads, tile = item / quads % op.tiles;
    const unsigned split = item / quads / op.tiles;
    const unsigned step = split * op.share, stride = Weights<half>::QUADS * quads;
    int left = op.steps - step;
    if (left > op.share) left = op.share;

    const float4 *weights = block.tables + op.weights + step * stride + quad;
    Weights<half> ahead[AHEAD] = {};
#pragma unroll
    for (int turn = 0; turn < AHEAD; ++turn, weights += stride)
        if (turn < left) ahead[turn].load(weights, quads);
    const float4 bias = split ? all(0.0f) : __ldg(block.tables + op.bias + quad);
    float4 sums[TILE] = {bias, bias, bias, bias};
    Cursor cursor = {int(tile * TILE / rows), int(tile * TILE % rows),
                     int(step / depth / op.kernel_rows), int(step / depth % op.kernel_rows),
                     int(step % depth), {}};
    cursor.find_inputs(block, op);

    while (left > 0) {
#pragma unroll
        for (int turn = 0; turn < AHEAD; ++turn, --left, ++cursor.at, weights += stride) {
            if (left <= 0) break;
            if (cursor.at == int(depth)) {
                cursor.at = 0;
                if (++cursor.kernel_row == op.kernel_rows) cursor.kernel_row = 0, ++cursor.tap;
                cursor.find_inputs(block, op);
            }
            const float4 x = ahead[turn].from_map(0), y = ahead[turn].from_map(1);
            const float4 z = ahead[turn].from_map(2), w = ahead[turn].from_map(3);
#pragma unroll
            for (int i = 0; i < TILE; ++i) {
                const float4 in = block.work[cursor.input[i] + cursor.at];
                sums[i] = multiply_add(all(in.y), y, multiply_add(all(in.x), x, sums[i]));
                sums[i] = multiply_add(all(in.w), w, multiply_add(all(in.z), z, sums[i]));
            }
            if (left > AHEAD) ahead[turn].load(weights, quads);
        }
    }
    finish_tile(block, op, cursor.column, cursor.row, split, quad, sums);
}

__device__ inline float4 pool(const Block &block, const Op &op, const int *inputs, int row,
                              int quad) {
    float4 sum = all(0.0f), most = all(-3.4e38f);
    int count = 0;
    for (int within = 0; within < op.pool; ++within) {
        const int at = (row * op.pool + within) * op.quads + quad;
#pragma unroll 4
        for (int tap = 0; tap < op.taps; ++tap) {  // with no branch, the reads overlap
            const int place = inputs[tap], counts = (place != 0) | op.padding;
            const float4 in = block.work[place ? place + at : 0];
            sum = add(sum, in), most = larger(most, add(in, all(counts ? 0.0f : -3.4e38f)));
            count += counts != 0;
        }
    }
    return op.kind == MEAN ? multiply(sum, all(1.0f / count)) : most;
}

// One map of an op that only moves values.
__device__ inline float moved(const Block &block, const Op &op, const int *inputs, int column,
                              int row, int map) {
    const float *work = reinterpret_cast<const float *>(block.work);
    if (op.kind == FLATTEN) {
        const int tap = map % op.taps, under = map / op.taps % op.rows_in;
        const int from = map / op.taps / op.rows_in;
        return from < op.depth ? work[4 * (inputs[tap] + under * op.quads_in) + from] : 0.0f;
    }
    if (map >= op.depth + op.second_depth) return 0.0f;
    if (op.kind == UNFLATTEN)
        return work[4 * inputs[0] + (map * op.rows + row) * op.columns + column];
    if (map < op.depth) return work[4 * (inputs[0] + row * op.quads_in) + op.skip + map];
    return work[4 * (inputs[1] + row * ((op.second_depth + 3) / 4)) + map - op.depth];
}

// Any op but a PRODUCT: an item is one quad of its output.
__device__ inline void compute(const Block &block, const Op op, unsigned item) {
    const int size = op.size, column = item / size, at = item - column * size;
    const int row = op.rows > 1 ? unsigned(at) / op.quads : 0, quad = at - row * op.quads;
    const int *inputs = places_of(block, op, column) + 1;
    const float4 *work = block.work;
    float4 value = all(0.0f);
    if (op.kind == FETCH) {  // its inputs are a ring and a delay
        const int then = block.age - inputs[1];
        value = (then > 0 ? block.state : block.silence)[slot_of(inputs[0], then, size) + at];
    } else if (op.kind == SUM) {
#pragma unroll 4
        for (int split = 0; split < op.splits; ++split)
            value = add(value, work[inputs[0] + split * op.items + at]);
    } else if (op.kind == POOL || op.kind == MEAN) {
        value = pool(block, op, inputs, row, quad);
    } else if (op.kind >= COPY) {
        float maps[4];
#pragma unroll
        for (int i = 0; i < 4; ++i) maps[i] = moved(block, op, inputs, column, row, 4 * quad + i);
        value = make_float4(maps[0], maps[1], maps[2], maps[3]);
    } else {
        const float4 in = work[inputs[0] + at];
        if (op.kind == AFFINE) {
            const float4 *table = block.tables + quad;
            value = multiply_add(in, __ldg(table + op.weights), __ldg(table + op.bias));
        } else if (op.kind == ADD) {
            value = add(in, work[inputs[1] + at]);
        } else if (op.kind == MULTIPLY) {  // a second input of one map serves for all
            const float4 *second = work + inputs[1];
            value = multiply(in, op.second_depth == 1 ? all(second[row].x) : second[at]);
        } else {
            const float scale = op.kind == TANH ? 1.0f : 0.5f;  // a sigmoid is a shrunken tanh
            const float4 x = multiply(in, all(scale));
            value = make_float4(tanhf(x.x), tanhf(x.y), tanhf(x.z), tanhf(x.w));
            value = multiply_add(value, all(scale), all(1.0f - scale));
        }
    }
    finish(block, op, column, at, value);
}

template <bool half, int AHEAD>
__device__ inline void run_phases(const Block &block, const Plan &plan) {
    const int thread = threadIdx.x;
    const int4 *next = reinterpret_cast<const int4 *>(block.tables + plan.packets);
    int4 *work = reinterpret_cast<int4 *>(block.work);
    Packet packet = plan.start;
    for (int place = 0;;) {
        const int4 early = thread < packet.next_size ? __ldg(next + thread) : int4();
        const Op *ops = reinterpret_cast<const Op *>(work + place + 1);
        for (const Op *op = ops; op < ops + packet.ops; ++op) {
            const int items = op->items, first = (thread - op->first_thread) & (THREADS - 1);
            for (int item = first; item < items; item += THREADS) {
                if (op->kind == PRODUCT)
                    convolve<half, AHEAD>(block, *op, item);
                else
                    compute(block, *op, item);
            }
        }
        place = packet.next_place;
        for (int at = thread; at < packet.next_size; at += THREADS)
            work[place + at] = at == thread ? early : __ldg(next + at);
        next += packet.next_size;
        __syncthreads();
        if (!packet.next_size) return;
        packet = *reinterpret_cast<const Packet *>(work + place);
    }
}

// With an image size, a block takes one whole image through one network instead.
template <bool half, int AHEAD>
__device__ inline void run(const float *tables, const float *inputs, float *states, float *results,
                           float4 *workspace) {
    const Plan &plan = *reinterpret_cast<const Plan *>(tables);
    const Signal &signal = plan.signal;
    Block block = {reinterpret_cast<const float4 *>(tables), workspace, nullptr, nullptr, 0};
    float *work = reinterpret_cast<float *>(workspace), *state = nullptr;
    for (int at = threadIdx.x; at < plan.zeros; at += THREADS) workspace[at] = all(0.0f);
    if (plan.image_size) {
        for (int at = threadIdx.x; at < plan.image_size; at += THREADS)
            work[plan.image + at] = inputs[(size_t)blockIdx.x * plan.image_size + at];
    } else {
        const Row *row = row_at(signal, inputs, blockIdx.x);
        state = states + (size_t)row->stream * signal.state_size;
        block.age = row->age;
        block.state = reinterpret_cast<float4 *>(state);
        const float *silence = states + (size_t)plan.silent_stream * signal.state_size;
        block.silence = reinterpret_cast<const float4 *>(silence);
        spectrogram(signal, tables, row, state, work + plan.image, signal.rate / signal.hop);
    }
    run_phases<half, AHEAD>(block, plan);
    if (plan.image_size) {
        for (int at = threadIdx.x; at < plan.result_size; at += THREADS)
            results[(size_t)blockIdx.x * plan.result_size + at] = work[plan.result + at];
    } else {
        float *result = results + (size_t)blockIdx.x * signal.result_size;
        fuse(signal, tables, block.age, work, work + plan.result, state, result);
    }
}

extern __shared__ float4 shared_memory[];

// A workspace too large for shared memory lies in `spill`. Its wider addresses leave fewer
// registers for weights.
#define KERNEL(name, half, large)                                                                \
    extern "C" __global__ __launch_bounds__(THREADS, 2) void name(                               \
        const float *tables, const float *inputs, float *states, float *results, float4 *spill) { \
        const size_t size = reinterpret_cast<const Plan *>(tables)->workspace_size;              \
        run<half, large ? 2 : 3>(tables, inputs, states, results,                                \
                                 large ? spill + blockIdx.x * size : shared_memory);             \
    }

KERNEL(decide_fp32, false, false)
KERNEL(decide_fp16, true, false)
KERNEL(decide_large_fp32, false, true)
KERNEL(decide_large_fp16, true, true)
