// A stand-in CUDA driver for real pycuda, compiled against NVIDIA's own cuda.h.
//
// It is as unkind as CUDA may be: queued work runs only when it is waited for, new memory holds
// NaN, a context is current only in the thread that pushed it, and every copy is bounds-checked.
// A capture is spoilt by all that CUDA forbids in one, and a graph replays fixed addresses.
// STAND_IN_GPU names the GPU, as "62 NVIDIA Tegra X2". The device's clock is scripted: a copy takes
// 1 ms, a kernel 10 ms and a network 100 ms.
#include <cuda.h>
#include <dlfcn.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <vector>

// CUDA 10.2 has only the first version of this symbol.
#undef cuGraphInstantiate

struct CUctx_st {};
struct CUevent_st {
    double time = -1;
};
struct Work {
    std::string kind;
    float milliseconds;
    std::function<bool()> run;
};
struct CUgraph_st {
    std::vector<Work> work;
    bool spoilt = false;
};
struct CUgraphExec_st : CUgraph_st {};
struct CUstream_st {
    std::vector<Work> work;
};

namespace {

using Blocks = std::map<uintptr_t, size_t>;
using Launcher = bool (*)(const unsigned *, const std::vector<void *> &);

CUctx_st primary;
thread_local std::vector<CUcontext> pushed;
thread_local CUstream captured;
thread_local CUgraph capture;
std::recursive_mutex mutex;
// These are never destroyed, since pycuda may call in while the process exits.
auto &device = *new Blocks, &pinned = *new Blocks;
auto &streams = *new std::map<CUstream, bool>;
auto &counts = *new std::map<std::string, long>;
double now;

#define NEEDS_CONTEXT                                     \
    if (pushed.empty()) return CUDA_ERROR_INVALID_CONTEXT; \
    std::lock_guard<std::recursive_mutex> lock(mutex)

CUresult counted(const std::string &name, int change = 1) {
    counts[name] += change;
    return CUDA_SUCCESS;
}

bool fault(const char *name) {
    return getenv("STAND_IN_FAULT") && !strcmp(getenv("STAND_IN_FAULT"), name);
}

CUresult spoil_capture() { return capture->spoilt = true, CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED; }

#define NOT_IN_A_CAPTURE \
    if (capture) return spoil_capture()

bool holds(const Blocks &blocks, uintptr_t address, size_t bytes) {
    auto block = blocks.upper_bound(address);
    return block-- != blocks.begin() && address + bytes <= block->first + block->second;
}

CUresult allocate(Blocks &blocks, void **address, size_t bytes) {
    NOT_IN_A_CAPTURE;
    if (fault("memory")) return CUDA_ERROR_OUT_OF_MEMORY;
    if (!bytes || posix_memalign(address, 256, bytes)) return CUDA_ERROR_INVALID_VALUE;
    memset(*address, 0xff, bytes);
    blocks[uintptr_t(*address)] = bytes;
    counted("allocations");
    return counted("live");
}

// Counts "KIND calls" now, and "KINDs" when the work is done.
CUresult enqueue(CUstream stream, const Work &work) {
    if (!streams.count(stream)) return CUDA_ERROR_INVALID_HANDLE;
    if (stream == captured && capture->spoilt) return CUDA_ERROR_STREAM_CAPTURE_INVALIDATED;
    (stream == captured ? capture->work : stream->work).push_back(work);
    return counted(work.kind + " calls");
}

CUresult drain(CUstream stream) {
    bool good = true;
    for (auto &work : stream->work) {
        now += work.milliseconds;
        counted(work.kind + "s");
        good = good && work.run();
    }
    stream->work.clear();
    return good ? CUDA_SUCCESS : CUDA_ERROR_LAUNCH_FAILED;
}

CUresult drain_all() {
    for (auto &stream : streams)
        if (CUresult status = drain(stream.first)) return status;
    return CUDA_SUCCESS;
}

CUresult release(Blocks &blocks, uintptr_t address) {
    NOT_IN_A_CAPTURE;
    drain_all();
    if (!blocks.erase(address)) return CUDA_ERROR_INVALID_VALUE;
    free((void *)address);
    return counted("live", -1);
}

// From pageable memory a copy would not be asynchronous, and could not be captured.
CUresult copy(void *target, const void *source, size_t bytes, bool upload, CUstream stream) {
    NEEDS_CONTEXT;
    uintptr_t there = uintptr_t(upload ? target : source), here = uintptr_t(upload ? source : target);
    auto fits = [=] { return holds(device, there, bytes) && holds(pinned, here, bytes); };
    if (!fits()) return CUDA_ERROR_INVALID_VALUE;
    auto run = [=] { return fits() && memcpy(target, source, bytes); };
    return enqueue(stream, {upload ? "upload" : "download", 1, run});
}

int capability() { return getenv("STAND_IN_GPU") ? atoi(getenv("STAND_IN_GPU")) : 0; }

int version() { return capability() < 70 ? 10020 : capability() < 80 ? 11040 : 12060; }

// The fault "graph" loses the node that STAND_IN_NODE counts to, by default the first network.
CUresult instantiate(CUgraphExec *executable, CUgraph graph) {
    NEEDS_CONTEXT;
    NOT_IN_A_CAPTURE;
    if (!graph) return CUDA_ERROR_INVALID_VALUE;
    auto &work = (*executable = new CUgraphExec_st)->work = graph->work;
    size_t lost = getenv("STAND_IN_NODE") ? atoi(getenv("STAND_IN_NODE")) : 3;
    if (fault("graph") && lost < work.size()) work.erase(work.begin() + lost);
    return counted("allocations"), counted("live");
}

}  // namespace

extern "C" {

// For the tests and the stand-in TensorRT.
long stand_in_count(const char *name) { return counts[name]; }
int stand_in_depth() { return pushed.size(); }
int stand_in_holds(uintptr_t address, size_t bytes) { return holds(device, address, bytes); }
CUresult stand_in_enqueue(CUstream stream, int (*work)()) {
    NEEDS_CONTEXT;
    return enqueue(stream, {"network", 100, work});
}
int stand_in_captures(CUstream stream) { return stream == captured; }
CUresult stand_in_spoil_capture() { return spoil_capture(); }
double stand_in_seconds() { return now / 1000; }

CUresult cuInit(unsigned) { return capability() ? CUDA_SUCCESS : CUDA_ERROR_NO_DEVICE; }
CUresult cuDriverGetVersion(int *found) { return *found = version(), CUDA_SUCCESS; }
CUresult cuDeviceGet(CUdevice *found, int ordinal) {
    *found = 0;
    return ordinal ? CUDA_ERROR_INVALID_DEVICE : CUDA_SUCCESS;
}
CUresult cuDeviceGetName(char *name, int size, CUdevice) {
    strncpy(name, strchr(getenv("STAND_IN_GPU"), ' ') + 1, size - 1);
    return CUDA_SUCCESS;
}
CUresult cuDeviceGetAttribute(int *value, CUdevice_attribute attribute, CUdevice) {
    if (attribute == CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR) *value = capability() / 10;
    else if (attribute == CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR) *value = capability() % 10;
    else return CUDA_ERROR_NOT_SUPPORTED;
    return CUDA_SUCCESS;
}
CUresult cuGetErrorString(CUresult error, const char **text) {
    *text = error == CUDA_ERROR_OUT_OF_MEMORY      ? "out of memory"
            : error == CUDA_ERROR_INVALID_CONTEXT  ? "invalid device context"
            : error >= 900 && error <= 908         ? "operation not permitted in a capture"
            : error == CUDA_ERROR_NOT_READY        ? "device not ready"
            : error == CUDA_ERROR_NOT_SUPPORTED    ? "not in the stand-in driver"
                                                   : "refused by the stand-in driver";
    return CUDA_SUCCESS;
}

// cuCtxCreate is left out: there is only the primary context. So are cuCtxSynchronize and the copies
// on the default stream, which would spoil another thread's capture.
CUresult cuDevicePrimaryCtxRetain(CUcontext *context, CUdevice) {
    *context = &primary;
    return counted("contexts");
}
CUresult cuDevicePrimaryCtxRelease(CUdevice) { return counted("contexts", -1); }
CUresult cuCtxPushCurrent(CUcontext context) { return pushed.push_back(context), CUDA_SUCCESS; }
CUresult cuCtxPopCurrent(CUcontext *context) {
    NEEDS_CONTEXT;
    *context = pushed.back();
    return pushed.pop_back(), CUDA_SUCCESS;
}

CUresult cuMemAlloc(CUdeviceptr *address, size_t bytes) {
    NEEDS_CONTEXT;
    return allocate(device, (void **)address, bytes);
}
CUresult cuMemHostAlloc(void **address, size_t bytes, unsigned) {
    NEEDS_CONTEXT;
    return allocate(pinned, address, bytes);
}
CUresult cuMemFree(CUdeviceptr address) {
    NEEDS_CONTEXT;
    return release(device, address);
}
CUresult cuMemFreeHost(void *address) {
    NEEDS_CONTEXT;
    return release(pinned, uintptr_t(address));
}
CUresult cuMemcpyHtoDAsync(CUdeviceptr target, const void *source, size_t bytes, CUstream stream) {
    return copy((void *)target, source, bytes, true, stream);
}
CUresult cuMemcpyDtoHAsync(void *target, CUdeviceptr source, size_t bytes, CUstream stream) {
    return copy(target, (void *)source, bytes, false, stream);
}

CUresult cuMemsetD32Async(CUdeviceptr target, unsigned value, size_t count, CUstream stream) {
    NEEDS_CONTEXT;
    if (!holds(device, target, 4 * count)) return CUDA_ERROR_INVALID_VALUE;
    return enqueue(stream, {"fill", 0, [=] { return std::fill_n((unsigned *)target, count, value); }});
}

CUresult cuStreamCreate(CUstream *stream, unsigned flags) {
    NEEDS_CONTEXT;
    if (flags != CU_STREAM_NON_BLOCKING) return CUDA_ERROR_NOT_SUPPORTED;
    streams[*stream = new CUstream_st] = true;
    return counted("allocations"), counted("live");
}
CUresult cuStreamDestroy(CUstream stream) {
    NEEDS_CONTEXT;
    streams.erase(stream);
    delete stream;
    return counted("live", -1);
}
CUresult cuStreamSynchronize(CUstream stream) {
    NEEDS_CONTEXT;
    NOT_IN_A_CAPTURE;
    return counted("synchronises"), drain(stream);
}

CUresult cuStreamBeginCapture(CUstream stream, CUstreamCaptureMode mode) {
    NEEDS_CONTEXT;
    if (mode != CU_STREAM_CAPTURE_MODE_THREAD_LOCAL) return CUDA_ERROR_NOT_SUPPORTED;
    if (!streams.count(stream)) return CUDA_ERROR_INVALID_HANDLE;
    if (capture) return CUDA_ERROR_ILLEGAL_STATE;
    captured = stream, capture = new CUgraph_st;
    return counted("live");
}
CUresult cuGraphDestroy(CUgraph graph) {
    NEEDS_CONTEXT;
    delete graph;
    return counted("live", -1);
}
CUresult cuStreamEndCapture(CUstream stream, CUgraph *graph) {
    NEEDS_CONTEXT;
    if (stream != captured) return CUDA_ERROR_ILLEGAL_STATE;
    *graph = capture->spoilt ? nullptr : capture;
    if (!*graph) cuGraphDestroy(capture);
    captured = nullptr, capture = nullptr;
    return *graph ? CUDA_SUCCESS : CUDA_ERROR_STREAM_CAPTURE_INVALIDATED;
}
CUresult cuGraphInstantiate(CUgraphExec *executable, CUgraph graph, CUgraphNode *, char *log,
                            size_t size) {
    return !log && size ? CUDA_ERROR_INVALID_VALUE : instantiate(executable, graph);
}
CUresult cuGraphInstantiateWithFlags(CUgraphExec *executable, CUgraph graph,
                                     unsigned long long flags) {
    return version() < 11040 || flags ? CUDA_ERROR_NOT_SUPPORTED : instantiate(executable, graph);
}
CUresult cuGraphLaunch(CUgraphExec executable, CUstream stream) {
    NEEDS_CONTEXT;
    NOT_IN_A_CAPTURE;
    if (!executable || !streams.count(stream)) return CUDA_ERROR_INVALID_VALUE;
    if (fault("launch")) return CUDA_ERROR_LAUNCH_FAILED;
    stream->work.insert(stream->work.end(), executable->work.begin(), executable->work.end());
    return counted("graph launches");
}
CUresult cuGraphExecDestroy(CUgraphExec executable) {
    NEEDS_CONTEXT;
    delete executable;
    return counted("live", -1);
}

CUresult cuEventCreate(CUevent *event, unsigned) {
    NEEDS_CONTEXT;
    *event = new CUevent_st;
    return counted("allocations"), counted("live");
}
CUresult cuEventDestroy(CUevent event) {
    NEEDS_CONTEXT;
    delete event;
    return counted("live", -1);
}
CUresult cuEventRecord(CUevent event, CUstream stream) {
    NEEDS_CONTEXT;
    NOT_IN_A_CAPTURE;  // before CUDA 11.1, a captured event has no time
    event->time = -1;
    return enqueue(stream, {"event", 0, [=] { return event->time = now, true; }});
}
CUresult cuEventElapsedTime(float *milliseconds, CUevent start, CUevent end) {
    NEEDS_CONTEXT;
    *milliseconds = end->time - start->time;
    return start->time < 0 || end->time < 0 ? CUDA_ERROR_NOT_READY : CUDA_SUCCESS;
}

CUresult cuModuleLoadDataEx(CUmodule *module, const void *image, unsigned count, CUjit_option *names,
                            void **values) {
    NEEDS_CONTEXT;
    for (unsigned at = 0; at < count; ++at)
        if (names[at] == CU_JIT_INFO_LOG_BUFFER_SIZE_BYTES ||
            names[at] == CU_JIT_ERROR_LOG_BUFFER_SIZE_BYTES)
            values[at] = 0;
    if (atoi((const char *)image) != capability()) return CUDA_ERROR_NO_BINARY_FOR_GPU;
    *module = (CUmodule)dlopen(strchr((const char *)image, ' ') + 1, RTLD_NOW);
    return *module ? counted("live") : CUDA_ERROR_INVALID_IMAGE;
}
CUresult cuModuleUnload(CUmodule) {
    NEEDS_CONTEXT;
    return counted("live", -1);
}
CUresult cuModuleGetFunction(CUfunction *function, CUmodule module, const char *name) {
    NEEDS_CONTEXT;
    *function = (CUfunction)dlsym(module, (std::string("launch_") + name).c_str());
    return *function ? CUDA_SUCCESS : CUDA_ERROR_NOT_FOUND;
}
CUresult cuFuncSetBlockShape(CUfunction, int, int, int) { return CUDA_SUCCESS; }

// Every argument must be a device address or null. pycuda packs them into the buffer that `extra` names.
CUresult cuLaunchKernel(CUfunction function, unsigned width, unsigned height, unsigned depth,
                        unsigned threads, unsigned threads_y, unsigned threads_z,
                        unsigned shared, CUstream stream, void **, void **extra) {
    NEEDS_CONTEXT;
    if (!width || !height || height > 65535 || !threads || threads > 1024 ||
        depth * threads_y * threads_z != 1 || shared > 48 << 10)
        return CUDA_ERROR_INVALID_VALUE;
    void **first = (void **)extra[1];
    std::vector<void *> arguments(first, first + *(size_t *)extra[3] / sizeof(void *));
    auto held = [=] {
        for (void *argument : arguments)
            if (argument && !holds(device, uintptr_t(argument), 1)) return false;
        return true;
    };
    if (!held()) return CUDA_ERROR_ILLEGAL_ADDRESS;
    auto run = [=] {
        unsigned sizes[] = {width, height, threads, shared};
        return held() && Launcher(function)(sizes, arguments);
    };
    return enqueue(stream, {"kernel", 10, run});
}

}  // extern "C"
