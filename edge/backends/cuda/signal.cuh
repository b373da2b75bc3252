// The STFT before the networks and the fusion after them, for both GPU back ends. A block of
// threads works on one stream.
//
// All our CUDA is C++11 with no headers, so that every CUDA from 10.2 on takes it. Sizes come at
// run time, so one build serves every model.

#define THREADS 256
#define MOST_LEVELS 8

// signal.py mirrors these two. Offsets and sizes count floats.
struct Signal {
    int rate, window, hop, bins, phase;
    int levels, outputs, features;
    int basis;       // in the tables: [window][bin], the tapered cosine and minus the sine
    int fusion;      // in the tables: [top level][level]
    int tails;       // in a state: [2][window - hop], the samples before this second and the next
    int history;     // in a state: [level][second][output], by the second in which a segment ended
    int state_size;
    int result_size;
    int logits[MOST_LEVELS];  // where the networks leave each level's
};

// One row of a batch, as it is uploaded. Its second of samples follows it.
struct Row {
    int stream;
    int age;  // in seconds since the stream's reset, this one included
};

__device__ inline const Row *row_at(const Signal &signal, const float *rows, int index) {
    return reinterpret_cast<const Row *>(rows + (size_t)index * (2 + signal.rate));
}

// Writes this second's columns as image[value * stride + column]. Few bins are kept, so a plain DFT
// of those does with no barrier what an FFT would.
__device__ inline void spectrogram(const Signal &signal, const float *tables, const Row *row,
                                   float *state, float *image, int stride) {
    const int window = signal.window, hop = signal.hop, overlap = window - hop, bins = signal.bins;
    const int rate = signal.rate, age = row->age;
    const float *samples = reinterpret_cast<const float *>(row + 1);
    // The two tails take turns, since other threads still read the old one.
    const float *before = state + signal.tails + (age & 1) * overlap;
    float *after = state + signal.tails + (~age & 1) * overlap;
    for (int n = threadIdx.x; n < overlap; n += THREADS) after[n] = samples[rate - overlap + n];

    for (int item = threadIdx.x; item < rate / hop * bins; item += THREADS) {
        const int column = item / bins, bin = item % bins;
        const float2 *basis = reinterpret_cast<const float2 *>(tables + signal.basis) + bin;
        float real = 0.0f, imaginary = 0.0f;
#pragma unroll 8
        for (int n = 0; n < window; ++n) {
            const int at = column * hop + n - overlap;
            const float stored = *(at < 0 ? before + overlap + at : samples + at);
            const float sample = at < 0 && age <= 1 ? 0.0f : stored;
            const float2 wave = __ldg(basis + n * bins);
            real += sample * wave.x;
            imaginary += sample * wave.y;
        }
        const float magnitude = sqrtf(real * real + imaginary * imaginary);
        const float level = log1pf(magnitude);
        float *value = image + bin * stride + column;
        *value = level;
        if (signal.phase) {
            const float shrink = magnitude > 0.0f ? level / magnitude : 0.0f;
            value[bins * stride] = real * shrink;
            value[2 * bins * stride] = imaginary * shrink;
        }
    }
}

__device__ inline float softmax(const float *logits, int count, int which) {
    float highest = logits[0], total = 0.0f;
    for (int at = 1; at < count; ++at) highest = fmaxf(highest, logits[at]);
    for (int at = 0; at < count; ++at) total += expf(logits[at] - highest);
    return expf(logits[which] - highest) / total;
}

// Writes a row of results: the paper's weighted mean, each level's vote, each level's newest
// probabilities, and the features. Levels count from 0 here, and unfilled ones give zeros.
__device__ inline void fuse(const Signal &signal, const float *tables, int age, const float *logits,
                            const float *features, float *state, float *result) {
    const int levels = signal.levels, outputs = signal.outputs, seconds = 1 << (levels - 1);
    float *votes = result + outputs, *scores = votes + levels * outputs;
    for (int at = threadIdx.x; at < signal.features; at += THREADS)
        scores[levels * outputs + at] = features[at];
    int top = 0;
    while (top + 1 < levels && 2 << top <= age) ++top;

    for (int at = threadIdx.x; at < levels * outputs; at += THREADS) {
        const int level = at / outputs, output = at % outputs;
        float newest = 0.0f, vote = 0.0f;
        if (level <= top) {
            float *history = state + signal.history + level * seconds * outputs + output;
#pragma unroll 8
            for (int segment = 1; segment < 1 << (top - level); ++segment)
                vote += history[((age - (segment << level)) & (seconds - 1)) * outputs];
            newest = softmax(logits + signal.logits[level], outputs, output);
            history[(age & (seconds - 1)) * outputs] = newest;
            vote = (vote + newest) / (1 << (top - level));
        }
        scores[at] = newest;
        votes[at] = vote;
    }
    __syncthreads();

    const float *weights = tables + signal.fusion + top * levels;
    for (int output = threadIdx.x; output < outputs; output += THREADS) {
        float sum = 0.0f;
#pragma unroll
        for (int level = 0; level < MOST_LEVELS; ++level)
            if (level <= top) sum += weights[level] * votes[level * outputs + output];
        result[output] = sum;
    }
}
