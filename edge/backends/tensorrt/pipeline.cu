// What surrounds the engines: the STFT into a ring, each engine's inputs and outputs, and the
// fusion. layout.py mirrors these definitions, whose offsets count floats. The tables start with a
// Signal, and a row of age 0 only pads its batch.
#include "../cuda/signal.cuh"

// The last seconds of a tensor as [value][column], in a stream's state.
struct Ring {
    int start, values, columns_per_second, seconds;
    int half;  // whether it is in FP16, as are then the tensors that it fills and is filled from
};

// How one input of an engine is cut from the first values of a ring.
struct Cut {
    Ring ring;
    int width;
    int delay;      // 1 for a state, which ends with the second before this one
    int least_age;  // a younger stream still rides in the batch, as silence
    int silence;    // in the tables: each value's answer to silence
    int start;      // of the batch of inputs
};

// How the first values of one output of an engine are put in a ring.
struct Keep {
    Ring ring;
    int start, size;  // of the batch of outputs, and the values in each of its rows
};

__device__ inline const Signal &signal_of(const float *tables) {
    return *reinterpret_cast<const Signal *>(tables);
}

__device__ inline size_t state_of(const float *tables, const Row *row) {
    return (size_t)row->stream * signal_of(tables).state_size;
}

// One block per row (y).
extern "C" __global__ void stft(const float *tables, const Ring *ring, const float *rows,
                                float *states) {
    const Row *row = row_at(signal_of(tables), rows, blockIdx.y);
    if (!row->age) return;
    float *state = states + state_of(tables, row);
    const int place = (row->age - 1) % ring->seconds * ring->columns_per_second;
    spectrogram(signal_of(tables), tables, row, state, state + ring->start + place,
                ring->seconds * ring->columns_per_second);
}

template <typename Value>
__device__ inline void unroll(const Cut &how, int age, const float *silences, const float *values,
                              float *images) {
    const int columns = how.ring.columns_per_second, ring_width = how.ring.seconds * columns;
    const int size = how.ring.values * how.width;
    const int first = age % how.ring.seconds * columns + ring_width - how.width;
    const int seconds = age < how.ring.seconds ? age : how.ring.seconds;
    const int silent = how.width - (age < how.least_age ? 0 : seconds * columns);
    const Value *silence = reinterpret_cast<const Value *>(silences);
    const Value *ring = reinterpret_cast<const Value *>(values);
    Value *image = reinterpret_cast<Value *>(images) + (size_t)blockIdx.y * size;
    for (int at = threadIdx.x; at < size; at += THREADS) {
        const int value = at / how.width, column = at % how.width;
        image[at] = column < silent ? silence[value]
                                    : ring[value * ring_width + (first + column) % ring_width];
    }
}

// One block per cut (x) and row (y): unroll a ring's newest columns into an engine's batch.
// Those from before the stream began are the tensor's answer to silence.
extern "C" __global__ void cut(const float *tables, const Cut *cuts, const float *rows,
                               const float *states, float *inputs) {
    const Cut how = cuts[blockIdx.x];
    const Row *row = row_at(signal_of(tables), rows, blockIdx.y);
    if (!row->age) return;
    const float *ring = states + state_of(tables, row) + how.ring.start;
    if (how.ring.half)
        unroll<short>(how, row->age - how.delay, tables + how.silence, ring, inputs + how.start);
    else
        unroll<float>(how, row->age - how.delay, tables + how.silence, ring, inputs + how.start);
}

template <typename Value>
__device__ inline void roll(const Keep &how, int age, const float *outputs, float *values) {
    const int columns = how.ring.columns_per_second, ring_width = how.ring.seconds * columns;
    const Value *made = reinterpret_cast<const Value *>(outputs) + (size_t)blockIdx.y * how.size;
    Value *ring = reinterpret_cast<Value *>(values) + (age - 1) % how.ring.seconds * columns;
    for (int at = threadIdx.x; at < how.ring.values * columns; at += THREADS)
        ring[at / columns * ring_width + at % columns] = made[at];
}

// One block per keep (x) and row (y): put the trunk's new columns in their rings.
extern "C" __global__ void keep(const float *tables, const Keep *keeps, const float *rows,
                                float *states, const float *outputs) {
    const Keep how = keeps[blockIdx.x];
    const Row *row = row_at(signal_of(tables), rows, blockIdx.y);
    if (!row->age) return;
    float *ring = states + state_of(tables, row) + how.ring.start;
    if (how.ring.half)
        roll<short>(how, row->age, outputs + how.start, ring);
    else
        roll<float>(how, row->age, outputs + how.start, ring);
}

// One block per row (y). The outputs start with the trunk's features.
extern "C" __global__ void fusion(const float *tables, const float *rows, float *states,
                                  const float *outputs, float *results) {
    const Signal &signal = signal_of(tables);
    const Row *row = row_at(signal, rows, blockIdx.y);
    if (!row->age) return;
    fuse(signal, tables, row->age, outputs + blockIdx.y * signal.outputs,
         outputs + blockIdx.y * signal.features, states + state_of(tables, row),
         results + (size_t)blockIdx.y * signal.result_size);
}
