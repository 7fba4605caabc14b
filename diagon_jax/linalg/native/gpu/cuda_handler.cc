// The XLA entry point for a CUDA device. Building it needs nothing of CUDA.
#include "gpu/launch.h"

using namespace diagon;

EXPORT int diagon_has_cuda_driver() { return cuda::driver() != nullptr; }

EXPORT XLA_FFI_Error* diagon_cuda_handler(XLA_FFI_CallFrame* frame) {
  const auto binding = [] {
    return ffi::Ffi::Bind().Ctx<ffi::PlatformStream<void*>>().Ctx<ffi::ScratchAllocator>();
  };
  const auto handle = [](void* stream, ffi::ScratchAllocator pool, auto... operands) {
    const auto allocate = [&](size_t bytes) { return pool.Allocate(bytes).value_or(nullptr); };
    return cuda::handle(stream, allocate, operands...);
  };
  static auto* handler = cuda::with_operands(binding()).To(handle).release();
  return handler->Call(frame);
}
