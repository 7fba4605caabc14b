// The CUDA handler for XLA's CPU platform, which has no stream: it takes the stand-in's.
#include "gpu/launch.h"

using namespace diagon;

extern "C" void* stand_in_stream();

// The stand-in's launches finish before they return, so their workspace may go with them.
template <class Launch>
static ffi::Error with_workspace(Launch launch) {
  std::vector<double> memory;
  return launch([&](size_t bytes) -> void* {
    memory.resize(bytes / sizeof(double));
    return memory.data();
  });
}

EXPORT XLA_FFI_Error* emulated_handler(XLA_FFI_CallFrame* frame) {
  static auto* handler = cuda::with_operands(ffi::Ffi::Bind())
                             .To([](auto... operands) {
                               return with_workspace([&](const cuda::Allocate& allocate) {
                                 return cuda::handle(stand_in_stream(), allocate, operands...);
                               });
                             })
                             .release();
  return handler->Call(frame);
}

// A launch on bare buffers, for batches that XLA could not allocate.
EXPORT bool launch_on(const void* m, void* masses, long long batch, const char* image) {
  CheckedCall call{};
  call.task.buffers.inputs[0] = m;
  call.task.buffers.outputs[0] = masses;
  call.batch = batch;
  return cuda::launch(stand_in_stream(), call, {image, "", image}, {}).success();
}
