// What surrounds the networks: the STFT into a ring, each level's input, and the fusion.
//
// It is C++11 with no headers, so that every CUDA from 10.2 on takes it. Sizes come at run time,
// so one build serves every model. Any block size gives the same result.

#define MOST_LEVELS 8
#define LONGEST_WINDOW 4096

// Mirrored in layout.py. Lengths and offsets count floats.
struct Layout {
    int rate, window, hop, bins, levels, classes;
    int images[MOST_LEVELS];  // where each level's batch of inputs starts
    int scores[MOST_LEVELS];  // and its batch of probabilities
};

// One row of a batch, as it is uploaded. Its second of samples follows it.
struct Row {
    int stream;
    int age;  // in seconds since the stream's reset, this one included
};

__device__ inline const Row *row_at(const Layout *layout, const Row *rows, int index) {
    size_t bytes = sizeof(Row) + layout->rate * sizeof(float);
    return reinterpret_cast<const Row *>(reinterpret_cast<const char *>(rows) + index * bytes);
}

// Levels count from 0 here.
__device__ inline int seconds_of(int level) { return 1 << level; }

// One block per new column (x) and row (y).
//
// tables: the taper, the cosines and the sines, each [window]
// tails:  [stream][2][window - hop], the samples before this second and before the next
// rings:  [stream][bin][column]
extern "C" __global__ void stft(const Layout *layout, const Row *rows, const float *tables,
                                float *tails, float *rings) {
    __shared__ float frame[LONGEST_WINDOW];
    const int window = layout->window, overlap = window - layout->hop, bins = layout->bins;
    const int column = blockIdx.x, columns = layout->rate / layout->hop;
    const Row *row = row_at(layout, rows, blockIdx.y);
    const float *samples = reinterpret_cast<const float *>(row + 1);

    // The two tails take turns, since other blocks still read the old one as this writes the new.
    const float *before = tails + (size_t)(2 * row->stream + row->age % 2) * overlap;
    float *after = tails + (size_t)(2 * row->stream + 1 - row->age % 2) * overlap;
    for (int n = threadIdx.x; n < window; n += blockDim.x) {
        const int at = column * layout->hop + n - overlap;
        const float sample = at >= 0 ? samples[at] : row->age > 1 ? before[overlap + at] : 0.0f;
        frame[n] = sample * tables[n];
        if (column == columns - 1 && n >= layout->hop) after[n - layout->hop] = sample;
    }
    __syncthreads();

    // Few bins are kept, so a plain DFT of those does with no further barrier what an FFT would.
    const float *cosines = tables + window, *sines = cosines + window;
    const int ring_seconds = seconds_of(layout->levels - 1);
    const int place = (row->age - 1) % ring_seconds * columns + column;
    for (int bin = threadIdx.x; bin < bins; bin += blockDim.x) {
        float real = 0.0f, imaginary = 0.0f;
        for (int n = 0, phase = 0; n < window; ++n) {
            real += frame[n] * cosines[phase];
            imaginary += frame[n] * sines[phase];
            phase += bin;
            if (phase >= window) phase -= window;
        }
        rings[((size_t)row->stream * bins + bin) * ring_seconds * columns + place] =
            log1pf(sqrtf(real * real + imaginary * imaginary));
    }
}

// One block per level (x) and row (y): unroll the newest columns into the level's batch.
extern "C" __global__ void cut(const Layout *layout, const Row *rows, const float *rings,
                               float *images) {
    const int level = blockIdx.x, columns = layout->rate / layout->hop;
    const Row *row = row_at(layout, rows, blockIdx.y);
    const int ring_seconds = seconds_of(layout->levels - 1), ring_width = ring_seconds * columns;
    const int width = seconds_of(level) * columns, size = layout->bins * width;
    const int first = row->age % ring_seconds * columns + ring_width - width;
    const float *ring = rings + (size_t)row->stream * layout->bins * ring_width;
    float *image = images + layout->images[level] + (size_t)blockIdx.y * size;

    // A stream that is too young for this level still rides in its batch, as zeros.
    const bool filled = row->age >= seconds_of(level);
    for (int at = threadIdx.x; at < size; at += blockDim.x)
        image[at] = filled ? ring[at / width * ring_width + (first + at % width) % ring_width] : 0.0f;
}

// One block per row (x): keep the new probabilities, then take the paper's weighted mean.
//
// weights:   [top level][level]
// histories: [stream][level][second][class], a ring by the second in which a segment ended
// results:   [row][1 + level][class], the fused probabilities and then each level's vote
extern "C" __global__ void fuse(const Layout *layout, const Row *rows, const float *scores,
                                const float *weights, float *histories, float *results) {
    const int levels = layout->levels, classes = layout->classes;
    const int ring_seconds = seconds_of(levels - 1);
    const Row *row = row_at(layout, rows, blockIdx.x);
    float *fused = results + (size_t)blockIdx.x * (1 + levels) * classes, *votes = fused + classes;
    int top = 0;
    while (top + 1 < levels && seconds_of(top + 1) <= row->age) ++top;

    for (int at = threadIdx.x; at < levels * classes; at += blockDim.x) {
        const int level = at / classes, label = at % classes;
        float vote = 0.0f;
        if (level <= top) {
            float *history =
                histories + ((size_t)row->stream * levels + level) * ring_seconds * classes + label;
            history[row->age % ring_seconds * classes] =
                scores[layout->scores[level] + blockIdx.x * classes + label];
            for (int ago = 0; ago < seconds_of(top); ago += seconds_of(level))
                vote += history[(row->age - ago) % ring_seconds * classes];
            vote /= seconds_of(top - level);
        }
        votes[at] = vote;
    }
    __syncthreads();

    for (int label = threadIdx.x; label < classes; label += blockDim.x) {
        float sum = 0.0f;
        for (int level = 0; level <= top; ++level)
            sum += weights[top * levels + level] * votes[level * classes + label];
        fused[label] = sum;
    }
}
