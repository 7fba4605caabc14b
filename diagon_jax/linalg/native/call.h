// Reads and checks a call from XLA, on any platform.
#pragma once

#include <algorithm>
#include <cstdint>

#include "limits.h"
#include "task.h"
#include "xla/ffi/api/ffi.h"

#define EXPORT extern "C" __attribute__((visibility("default")))

namespace diagon {

namespace ffi = xla::ffi;

struct CheckedCall {
  Task task;
  int64_t batch;
};

static ffi::ErrorOr<CheckedCall> read_call(ffi::RemainingArgs& arguments,
                                           ffi::RemainingRets& results, int32_t mode, int32_t kind,
                                           bool freeze, bool rectangles) {
  const auto refusal = [] {
    return ffi::Unexpected(ffi::Error::InvalidArgument("diagon_jax: a malformed call"));
  };
  if (kind < kMasses || kind > kHermitian || mode < kDecompose || mode > kTransposed) {
    return refusal();
  }
  const size_t parts = 1 + matrices_of(static_cast<Kind>(kind));
  const size_t derivative_inputs = kPointBuffers + (mode == kForward ? 1 : parts);
  if (arguments.size() != (mode == kDecompose ? 1 : derivative_inputs) ||
      results.size() != (mode == kTransposed ? 1 : parts)) {
    return refusal();
  }
  const auto m = arguments.get<ffi::AnyBuffer>(0);
  if (!m.has_value()) {
    return refusal();
  }
  const auto shape = m->dimensions();
  const auto type = m->element_type();
  const bool is_complex = type == ffi::C64 || type == ffi::C128;
  if (shape.size() < 2) {
    return refusal();
  }
  const int64_t rows = shape[shape.size() - 2];
  const int64_t columns = shape.back();
  rectangles &= mode == kDecompose && (kind == kMasses || kind == kBiunitary);
  if (std::min(rows, columns) < 1 || std::max(rows, columns) > LimitsOf<double>::largest ||
      (rows != columns && !rectangles) ||
      !(is_complex || (kind != kTakagi && (type == ffi::F32 || type == ffi::F64)))) {
    return refusal();
  }

  const int64_t batch = m->element_count() / (rows * columns);
  const int64_t kept = std::min(rows, columns);
  bool is_thin = false;
  if (rows != columns && kind == kBiunitary) {
    auto longer = results.get<ffi::AnyBuffer>(rows > columns ? 1 : 2);
    is_thin = longer.has_value() &&
              static_cast<int64_t>(longer.value()->element_count()) == batch * rows * columns;
  }
  Task task{static_cast<Mode>(mode),
            static_cast<Kind>(kind),
            static_cast<int>(std::max(rows, columns)),
            static_cast<int>(rows),
            static_cast<int>(columns),
            type == ffi::F64 || type == ffi::C128,
            is_complex,
            freeze,
            is_thin,
            {}};
  const auto fits = [&](const ffi::AnyBuffer& buffer, bool holds_values, int64_t entries) {
    const int64_t scalars = holds_values ? kept : (is_complex ? 2 : 1) * entries;
    return buffer.size_bytes() == static_cast<size_t>(batch * scalars * (task.is_double ? 8 : 4));
  };
  for (size_t i = 0; i < arguments.size(); ++i) {
    const auto buffer = arguments.get<ffi::AnyBuffer>(i);
    const bool holds_values = i == kValues || (i == kPointBuffers && mode == kTransposed);
    if (!buffer.has_value() || !fits(*buffer, holds_values, rows * columns)) {
      return refusal();
    }
    task.buffers.inputs[i] = buffer->untyped_data();
  }
  for (size_t i = 0; i < results.size(); ++i) {
    auto buffer = results.get<ffi::AnyBuffer>(i);
    const int64_t side = i == 1 ? rows : columns;
    if (!buffer.has_value() ||
        !fits(*buffer.value(), i == 0 && mode != kTransposed, (is_thin ? kept : side) * side)) {
      return refusal();
    }
    task.buffers.outputs[i] = buffer.value()->untyped_data();
  }
  return CheckedCall{task, batch};
}

}  // namespace diagon
