// The CUDA handler for XLA's CPU platform, which has no stream: it takes the stand-in's.
#include "launch.h"

using namespace diagon;

extern "C" void* stand_in_stream();

EXPORT XLA_FFI_Error* emulated_handler(XLA_FFI_CallFrame* frame) {
  static auto* handler =
      cuda::with_operands(ffi::Ffi::Bind())
          .To([](auto... operands) { return cuda::handle(stand_in_stream(), operands...); })
          .release();
  return handler->Call(frame);
}

// A launch on bare buffers, for batches that XLA could not allocate.
EXPORT bool launch_on(const void* m, void* masses, long long batch, const char* image) {
  Call call{};
  call.task.buffers.inputs[0] = m, call.task.buffers.outputs[0] = masses, call.batch = batch;
  return cuda::launch(stand_in_stream(), call, {image, "", image}).success();
}
