// Launches a compiled kernel.cu through the CUDA driver, which is opened at run time. The few
// declarations that this needs follow cuda.h, and a test holds them to it.
#pragma once

#include <dlfcn.h>

#include <algorithm>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <string_view>

#include "call.h"

namespace diagon::cuda {

template <class Context, class Module, class Function, class Stream, class Result>
struct DriverOf {
  Result (*cuGetErrorName)(Result, const char**);
  Result (*cuStreamGetCtx)(Stream, Context*);
  Result (*cuCtxPushCurrent_v2)(Context);
  Result (*cuCtxPopCurrent_v2)(Context*);
  Result (*cuModuleLoadData)(Module*, const void*);
  Result (*cuModuleGetFunction)(Function*, Module, const char*);
  Result (*cuLaunchKernel)(Function, unsigned, unsigned, unsigned, unsigned, unsigned, unsigned,
                           unsigned, Stream, void**, void**);
};
using Driver = DriverOf<void*, void*, void*, void*, int>;  // handles are pointers, and 0 is success

// The driver, or null if it is missing or lacks a function.
inline const Driver* driver() {
  static const Driver* const loaded = []() -> const Driver* {
    static Driver functions;
    void* library = dlopen("libcuda.so.1", RTLD_NOW | RTLD_LOCAL);
#define FIND(name) \
  (functions.name = reinterpret_cast<decltype(functions.name)>(dlsym(library, #name)))
    const bool whole = library && FIND(cuGetErrorName) && FIND(cuStreamGetCtx) &&
                       FIND(cuCtxPushCurrent_v2) && FIND(cuCtxPopCurrent_v2) &&
                       FIND(cuModuleLoadData) && FIND(cuModuleGetFunction) && FIND(cuLaunchKernel);
#undef FIND
    return whole ? &functions : nullptr;
  }();
  return loaded;
}

inline std::string error_name(int result) {
  const char* name = nullptr;
  driver()->cuGetErrorName(result, &name);
  return name ? name : "an unknown error";
}

inline ffi::Error failure(const char* step, int result) {
  return ffi::Error::Internal(std::string("diagon_jax: ") + step + " failed with " +
                              error_name(result) +
                              "; run `diagon selftest`, or use backend=\"portable\"");
}

// Neither form of the program could be loaded. The cubin's result is 0 if there was none.
inline ffi::Error not_loaded(int cubin_result, int ptx_result) {
  const std::string machine_code =
      cubin_result ? "failed with " + error_name(cubin_result) : "was not made for this device";
  return ffi::Error::Internal(
      "diagon_jax: the driver could not load the kernel. Its machine code " + machine_code +
      ", and its PTX failed with " + error_name(ptx_result) +
      ". A driver cannot load the PTX of a later NVRTC: update the driver, or install the NVRTC "
      "of the CUDA version that `nvidia-smi` shows. With several kinds of card, select one kind "
      "by CUDA_VISIBLE_DEVICES. Or use backend=\"portable\"");
}

// The program travels inside the call, so a cached or exported executable needs nothing else.
struct DeviceCode {
  std::string_view key;    // a hash of the rest
  std::string_view cubin;  // for one kind of device; may be empty
  std::string_view ptx;    // which the driver compiles for any later kind
};

// Modules are loaded once for each context, and stay: XLA keeps its contexts until the end.
inline ffi::Error find_function(void* context, const DeviceCode& program, void** function) {
  static std::mutex mutex;
  static auto& loaded = *new std::map<std::pair<void*, std::string>, void*>;
  const std::lock_guard<std::mutex> lock(mutex);
  void*& known = loaded[{context, std::string(program.key)}];
  if (!known) {
    void* module = nullptr;
    const auto load = [&](std::string_view image) {  // the copy is aligned, and ends in a zero
      return driver()->cuModuleLoadData(&module, std::string(image).c_str());
    };
    const int cubin_result = program.cubin.empty() ? 0 : load(program.cubin);
    if (program.cubin.empty() || cubin_result) {
      if (const int ptx_result = load(program.ptx)) {
        return not_loaded(cubin_result, ptx_result);
      }
    }
    if (const int result = driver()->cuModuleGetFunction(function, module, "diagon_kernel")) {
      return failure("cuModuleGetFunction", result);
    }
    known = *function;
  }
  *function = known;
  return ffi::Error::Success();
}

// Gives so many bytes on the device for the work that is queued on the stream, or null.
using Allocate = std::function<void*(size_t)>;

// This is enough for several blocks on every multiprocessor, at the largest size.
constexpr int64_t kMaxWorkspaceBytes = int64_t{1} << 29;

inline ffi::Error launch_in(void* context, void* stream, CheckedCall call,
                            const DeviceCode& program, const Allocate& allocate) {
  void* function = nullptr;
  if (auto error = find_function(context, program, &function); error.failure()) {
    return error;
  }
  // A grid has fewer than 2^31 blocks, and its workspace is limited. Each block may take several
  // shares of the batch.
  int64_t blocks = std::min<int64_t>((call.batch + kThreads - 1) / kThreads, INT32_MAX);
  const Task& task = call.task;
  const int64_t block_bytes =
      kThreads * workspace_bytes(task.n, task.is_complex, task.is_double ? 8 : 4);
  void* workspace = nullptr;
  if (block_bytes > 0) {
    blocks = std::min(blocks, kMaxWorkspaceBytes / block_bytes);
    workspace = allocate(blocks * block_bytes);
    if (!workspace) {
      return ffi::Error(
          ffi::ErrorCode::kResourceExhausted,
          "diagon_jax: the device has no memory for the workspace; use a smaller batch");
    }
  }
  long long batch = call.batch;
  int freeze = call.task.freeze;
  void* parameters[] = {&call.task.buffers, &batch, &freeze, &workspace};
  const int result = driver()->cuLaunchKernel(function, static_cast<unsigned>(blocks), 1, 1,
                                              kThreads, 1, 1, 0, stream, parameters, nullptr);
  return result ? failure("cuLaunchKernel", result) : ffi::Error::Success();
}

// Queues the work on XLA's stream, and does not wait for it.
inline ffi::Error launch(void* stream, const CheckedCall& call, const DeviceCode& program,
                         const Allocate& allocate) {
  if (call.batch == 0) {
    return ffi::Error::Success();
  }
  if (!driver()) {
    return ffi::Error::Internal("diagon_jax: the CUDA driver could not be opened");
  }
  void* context = nullptr;
  if (const int result = driver()->cuStreamGetCtx(stream, &context)) {
    return failure("cuStreamGetCtx", result);
  }
  if (const int result = driver()->cuCtxPushCurrent_v2(context)) {
    return failure("cuCtxPushCurrent", result);
  }
  const ffi::Error outcome = launch_in(context, stream, call, program, allocate);
  driver()->cuCtxPopCurrent_v2(&context);
  return outcome;
}

static ffi::Error handle(void* stream, const Allocate& allocate, ffi::RemainingArgs arguments,
                         ffi::RemainingRets results, int32_t mode, int32_t kind, bool freeze,
                         std::string_view key, std::string_view cubin, std::string_view ptx) {
  const auto call = read_call(arguments, results, mode, kind, freeze, /*rectangles=*/false);
  return call.has_value() ? launch(stream, *call, {key, cubin, ptx}, allocate) : call.error();
}

// Adds what `handle` takes after the stream and the allocator.
template <class Binding>
auto with_operands(Binding binding) {
  return std::move(binding)
      .RemainingArgs()
      .RemainingRets()
      .template Attr<int32_t>("mode")
      .template Attr<int32_t>("kind")
      .template Attr<bool>("freeze")
      .template Attr<std::string_view>("key")
      .template Attr<std::string_view>("cubin")
      .template Attr<std::string_view>("ptx");
}

}  // namespace diagon::cuda
