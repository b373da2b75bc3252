// A stand-in CUDA driver for real pycuda, compiled against NVIDIA's own cuda.h.
//
// It is as unkind as CUDA may be: queued work runs only when it is waited for, new memory holds
// NaN, a context is current only in the thread that pushed it, and every copy is bounds-checked.
// STAND_IN_GPU names the GPU, as "62 NVIDIA Tegra X2". The device's clock is scripted: a copy takes
// 1 ms, a kernel 10 ms and a network 100 ms.
#include <cuda.h>
#include <dlfcn.h>

#include <cstdlib>
#include <cstring>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <vector>

struct CUctx_st {};
struct CUevent_st {
    float time = -1;
};
struct CUstream_st {
    std::vector<std::function<bool()>> work;
};

namespace {

using Blocks = std::map<uintptr_t, size_t>;
using Launcher = bool (*)(const unsigned *, const std::vector<void *> &);

CUctx_st primary;
thread_local std::vector<CUcontext> pushed;
std::recursive_mutex mutex;
// These are never destroyed, since pycuda may call in while the process exits.
auto &device = *new Blocks, &pinned = *new Blocks;
auto &streams = *new std::map<CUstream, bool>;
auto &counts = *new std::map<std::string, long>;
float now;

#define NEEDS_CONTEXT                                     \
    if (pushed.empty()) return CUDA_ERROR_INVALID_CONTEXT; \
    std::lock_guard<std::recursive_mutex> lock(mutex)

CUresult counted(const char *name, int change = 1) {
    counts[name] += change;
    return CUDA_SUCCESS;
}

bool holds(const Blocks &blocks, uintptr_t address, size_t bytes) {
    auto block = blocks.upper_bound(address);
    return block-- != blocks.begin() && address + bytes <= block->first + block->second;
}

CUresult allocate(Blocks &blocks, void **address, size_t bytes) {
    const char *fault = getenv("STAND_IN_FAULT");
    if (fault && !strcmp(fault, "memory")) return CUDA_ERROR_OUT_OF_MEMORY;
    if (!bytes || posix_memalign(address, 256, bytes)) return CUDA_ERROR_INVALID_VALUE;
    memset(*address, 0xff, bytes);
    blocks[uintptr_t(*address)] = bytes;
    counted("allocations");
    return counted("live");
}

CUresult enqueue(CUstream stream, float milliseconds, std::function<bool()> work) {
    if (!streams.count(stream)) return CUDA_ERROR_INVALID_HANDLE;
    stream->work.push_back([=] { return now += milliseconds, work(); });
    return CUDA_SUCCESS;
}

CUresult drain(CUstream stream) {
    bool good = true;
    for (auto &work : stream->work) good = good && work();
    stream->work.clear();
    return good ? CUDA_SUCCESS : CUDA_ERROR_LAUNCH_FAILED;
}

CUresult drain_all() {
    for (auto &stream : streams)
        if (CUresult status = drain(stream.first)) return status;
    return CUDA_SUCCESS;
}

CUresult release(Blocks &blocks, uintptr_t address) {
    drain_all();
    if (!blocks.erase(address)) return CUDA_ERROR_INVALID_VALUE;
    free((void *)address);
    return counted("live", -1);
}

// With no stream, the copy waits for all of them. On one, it must use pinned memory.
CUresult copy(void *target, const void *source, size_t bytes, bool upload, CUstream stream) {
    NEEDS_CONTEXT;
    uintptr_t there = uintptr_t(upload ? target : source), here = uintptr_t(upload ? source : target);
    if (!holds(device, there, bytes) || (stream && !holds(pinned, here, bytes)))
        return CUDA_ERROR_INVALID_VALUE;
    counted(upload ? "uploads" : "downloads");
    auto work = [=] { return memcpy(target, source, bytes) != nullptr; };
    if (stream) return enqueue(stream, 1, work);
    CUresult status = drain_all();
    work();
    return status;
}

int capability() { return getenv("STAND_IN_GPU") ? atoi(getenv("STAND_IN_GPU")) : 0; }

}  // namespace

extern "C" {

// For the tests and the stand-in TensorRT.
long stand_in_count(const char *name) { return counts[name]; }
int stand_in_depth() { return pushed.size(); }
int stand_in_holds(uintptr_t address, size_t bytes) { return holds(device, address, bytes); }
CUresult stand_in_enqueue(CUstream stream, int (*work)()) {
    NEEDS_CONTEXT;
    counted("networks");
    return enqueue(stream, 100, work);
}

CUresult cuInit(unsigned) { return capability() ? CUDA_SUCCESS : CUDA_ERROR_NO_DEVICE; }
CUresult cuDriverGetVersion(int *version) { return *version = 10020, CUDA_SUCCESS; }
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
            : error == CUDA_ERROR_NOT_READY        ? "device not ready"
            : error == CUDA_ERROR_NOT_SUPPORTED    ? "not in the stand-in driver"
                                                   : "refused by the stand-in driver";
    return CUDA_SUCCESS;
}

// cuCtxCreate is left out: there is only the primary context.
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
CUresult cuCtxSynchronize() {
    NEEDS_CONTEXT;
    return counted("synchronises"), drain_all();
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
CUresult cuMemcpyHtoD(CUdeviceptr target, const void *source, size_t bytes) {
    return copy((void *)target, source, bytes, true, nullptr);
}
CUresult cuMemcpyDtoH(void *target, CUdeviceptr source, size_t bytes) {
    return copy(target, (void *)source, bytes, false, nullptr);
}
CUresult cuMemcpyHtoDAsync(CUdeviceptr target, const void *source, size_t bytes, CUstream stream) {
    return copy((void *)target, source, bytes, true, stream);
}
CUresult cuMemcpyDtoHAsync(void *target, CUdeviceptr source, size_t bytes, CUstream stream) {
    return copy(target, (void *)source, bytes, false, stream);
}

CUresult cuStreamCreate(CUstream *stream, unsigned) {
    NEEDS_CONTEXT;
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
    return counted("synchronises"), drain(stream);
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
    event->time = -1;
    return enqueue(stream, 0, [=] { return event->time = now, true; });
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

// Every argument must be a device address. pycuda packs them into the buffer that `extra` names.
CUresult cuLaunchKernel(CUfunction function, unsigned width, unsigned height, unsigned depth,
                        unsigned threads, unsigned threads_y, unsigned threads_z, unsigned,
                        CUstream stream, void **, void **extra) {
    NEEDS_CONTEXT;
    if (!width || !height || height > 65535 || !threads || threads > 1024 ||
        depth * threads_y * threads_z != 1)
        return CUDA_ERROR_INVALID_VALUE;
    void **first = (void **)extra[1];
    std::vector<void *> arguments(first, first + *(size_t *)extra[3] / sizeof(void *));
    for (void *argument : arguments)
        if (!holds(device, uintptr_t(argument), 1)) return CUDA_ERROR_ILLEGAL_ADDRESS;
    counted("kernels");
    return enqueue(stream, 10, [=] {
        unsigned sizes[] = {width, height, threads};
        return Launcher(function)(sizes, arguments);
    });
}

}  // extern "C"
