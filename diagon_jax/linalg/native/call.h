// Reads and checks a call from XLA, on any platform.
#pragma once

#include <cstdint>

#include "limits.h"
#include "task.h"
#include "xla/ffi/api/ffi.h"

#define EXPORT extern "C" __attribute__((visibility("default")))

namespace diagon {

namespace ffi = xla::ffi;

struct Call {
  Task task;
  int64_t batch;
};

static ffi::ErrorOr<Call> read_call(ffi::RemainingArgs& arguments, ffi::RemainingRets& results,
                                    int32_t mode, int32_t kind, bool freeze) {
  const auto refusal = [] {
    return ffi::Unexpected(ffi::Error::InvalidArgument("diagon_jax: a malformed call"));
  };
  if (kind < kMasses || kind > kHermitian || mode < kDecompose || mode > kTransposed)
    return refusal();
  const size_t parts = 1 + matrices_of(static_cast<Kind>(kind));
  if (arguments.size() != (mode == kDecompose ? 1
                           : mode == kForward ? 5
                                              : 4 + parts) ||
      results.size() != (mode == kTransposed ? 1 : parts)) {
    return refusal();
  }
  const auto m = arguments.get<ffi::AnyBuffer>(0);
  if (!m.has_value()) return refusal();
  const auto shape = m->dimensions();
  const auto type = m->element_type();
  const bool is_complex = type == ffi::C64 || type == ffi::C128;
  if (shape.size() < 2 || shape.back() < 1 || shape.back() > LimitsOf<double>::largest ||
      shape.back() != shape[shape.size() - 2] ||
      !(is_complex || (kind != kTakagi && (type == ffi::F32 || type == ffi::F64)))) {
    return refusal();
  }

  const int n = static_cast<int>(shape.back());
  Task task{static_cast<Mode>(mode),
            static_cast<Kind>(kind),
            n,
            type == ffi::F64 || type == ffi::C128,
            is_complex,
            freeze,
            {}};
  const auto fits = [&](const ffi::AnyBuffer& buffer, bool holds_values) {
    return buffer.size_bytes() * (holds_values ? n * (is_complex ? 2 : 1) : 1) == m->size_bytes();
  };
  for (size_t i = 0; i < arguments.size(); ++i) {
    const auto buffer = arguments.get<ffi::AnyBuffer>(i);
    if (!buffer.has_value() || !fits(*buffer, i == 1 || (i == 4 && mode == kTransposed)))
      return refusal();
    task.buffers.inputs[i] = buffer->untyped_data();
  }
  for (size_t i = 0; i < results.size(); ++i) {
    auto buffer = results.get<ffi::AnyBuffer>(i);
    if (!buffer.has_value() || !fits(*buffer.value(), i == 0 && mode != kTransposed))
      return refusal();
    task.buffers.outputs[i] = buffer.value()->untyped_data();
  }
  return Call{task, static_cast<int64_t>(m->element_count() / (n * n))};
}

}  // namespace diagon
