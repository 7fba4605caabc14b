// The XLA entry point for a CUDA device. Building it needs nothing of CUDA.
#include "launch.h"

using namespace diagon;

EXPORT int diagon_has_cuda_driver() { return cuda::driver() != nullptr; }

EXPORT XLA_FFI_Error* diagon_cuda_handler(XLA_FFI_CallFrame* frame) {
  static auto* handler = cuda::with_operands(ffi::Ffi::Bind().Ctx<ffi::PlatformStream<void*>>())
                             .To(cuda::handle)
                             .release();
  return handler->Call(frame);
}
