// Lets g++ compile an unchanged .cu file, and runs its kernels on the CPU.
//
// Blocks run one after another, the last first. A block's threads are fibres, each of which runs to
// its next barrier before another starts. The thread sanitizer is told that only barriers order
// them, so it finds a race as it would among real threads, at a small part of their cost.
#pragma once

#include <math.h>
#include <sanitizer/asan_interface.h>
#include <stddef.h>
#include <string.h>
#include <ucontext.h>

#include <functional>
#include <vector>

#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
#define WATCHED(call) call
#else
#define WATCHED(call)
#endif
#define UNWATCHED __attribute__((no_sanitize("address", "thread"), noipa))

#define __global__
#define __device__
#define __shared__
#define __launch_bounds__(...)

struct alignas(8) float2 {
    float x, y;
};
struct alignas(16) float4 {
    float x, y, z, w;
};
struct alignas(16) int4 {
    int x, y, z, w;
};
static inline float4 make_float4(float x, float y, float z, float w) { return {x, y, z, w}; }

// No kernel writes the tables, and watching them for races would take most of the time.
template <typename Value>
__attribute__((no_sanitize("thread"))) static inline Value __ldg(const Value *address) {
    return *address;
}

// In place of the kernel's one line of PTX. No weight is infinite.
static inline float2 from_halves(float pair) {
    unsigned both;
    memcpy(&both, &pair, sizeof both);
    const unsigned bits[] = {(both & 0x8000) << 16 | (both & 0x7fff) << 13,
                             (both & 0x80000000) | (both & 0x7fff0000) >> 3};
    float2 values;
    memcpy(&values, bits, sizeof values);
    return {values.x * 5.192296858534828e33f, values.y * 5.192296858534828e33f};  // 2 to the 112th
}

float4 shared_memory[3072];

struct Index {
    unsigned x, y;
};
static Index blockIdx;

struct Fibre {
    void *registers[5];
    void *watched;
    unsigned barriers;
    bool has_ended;
};
static Fibre scheduler, fibres[1024];
static char stacks[1024][64 << 10];
static unsigned current, fibres_made;
static const std::function<void()> *running;
// With one barrier, the sanitizer would take what follows a wait to come before the next wait.
static char barriers[2], start, end;

UNWATCHED static Index thread_index() { return {current, 0}; }
#define threadIdx thread_index()

// The built-in jumps cost no system call, and no sanitizer intercepts them.
UNWATCHED static void resume(Fibre &fibre) { __builtin_longjmp(fibre.registers, 1); }

UNWATCHED static void jump(Fibre &from, Fibre &to) {
    if (__builtin_setjmp(from.registers)) return;
    WATCHED(__tsan_switch_to_fiber(to.watched, __tsan_switch_to_fiber_no_sync));
    resume(to);
}

UNWATCHED static void __syncthreads() {
    Fibre &self = fibres[current];
    WATCHED(__tsan_release(barriers + ++self.barriers % 2));
    jump(self, scheduler);
    WATCHED(__tsan_acquire(barriers + self.barriers % 2));
}

UNWATCHED static void serve() {
    for (Fibre &self = fibres[fibres_made];; self.has_ended = true) {
        jump(self, scheduler);
        WATCHED(__tsan_acquire(&start));
        (*running)();
        WATCHED(__tsan_release(&end));
    }
}

UNWATCHED static void make_fibre() {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {stacks[fibres_made], 0, sizeof stacks[0]};
    makecontext(&context, serve, 0);
    WATCHED(fibres[fibres_made].watched = __tsan_create_fiber(0));
    if (!__builtin_setjmp(scheduler.registers)) {
        WATCHED(__tsan_switch_to_fiber(fibres[fibres_made].watched, 0));
        setcontext(&context);
    }
    ++fibres_made;
}

UNWATCHED static void run_block(const std::function<void()> &kernel, unsigned threads, size_t shared) {
    WATCHED(scheduler.watched = __tsan_get_current_fiber());
    while (fibres_made < threads) make_fibre();
    ASAN_UNPOISON_MEMORY_REGION(shared_memory, sizeof shared_memory);
    memset(shared_memory, 0xff, shared);  // NaN
    ASAN_POISON_MEMORY_REGION((char *)shared_memory + shared, sizeof shared_memory - shared);
    running = &kernel;
    WATCHED(__tsan_release(&start));
    for (unsigned ended = 0; !ended;) {
        for (current = 0; current < threads; ++current) {
            fibres[current].has_ended = false;
            jump(scheduler, fibres[current]);
            ended += fibres[current].has_ended;
        }
        if (ended && ended != threads) abort();  // on a GPU, this may hang
    }
    WATCHED(__tsan_acquire(&end));
}

template <typename... Pointers, size_t... at>
static bool launch(void (*kernel)(Pointers...), std::index_sequence<at...>, const unsigned *sizes,
                   const std::vector<void *> &arguments) {
    if (arguments.size() != sizeof...(at)) return false;
    for (blockIdx.y = sizes[1]; blockIdx.y--;)
        for (blockIdx.x = sizes[0]; blockIdx.x--;)
            run_block([&] { kernel(static_cast<Pointers>(arguments[at])...); }, sizes[2], sizes[3]);
    return true;
}

// `sizes` are the grid's width and height, a block's threads and its bytes of shared memory. False
// means wrong arguments.
template <typename... Pointers>
static bool launch(void (*kernel)(Pointers...), const unsigned *sizes,
                   const std::vector<void *> &arguments) {
    return launch(kernel, std::index_sequence_for<Pointers...>(), sizes, arguments);
}

#define EXPORT_KERNEL(name)                                                                      \
    extern "C" bool launch_##name(const unsigned *sizes, const std::vector<void *> &arguments) { \
        return launch(name, sizes, arguments);                                                   \
    }
