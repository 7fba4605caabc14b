// What the XLA handler asks of a kernel. kernel.cc is compiled once per instruction set.
#pragma once

#include <cstdint>

namespace diagon {

// The order matches `Kind` in ../kinds.py.
enum Kind : int32_t { kMasses, kLeft, kBiunitary, kTakagi, kHermitian };

// The order matches `Mode` in ../lowering.py.
enum Mode : int32_t { kDecompose, kForward, kTransposed };

// How many unitary matrices a result holds.
static constexpr int matrices_of(Kind kind) {
  return kind == kMasses ? 0 : kind == kBiunitary ? 2 : 1;
}

// All buffers are row-major. A result is values, then its unitary matrices.
//   kDecompose:   m -> result
//   kForward:     m, values, u1, u2, dm -> the result's tangent
//   kTransposed:  m, values, u1, u2, the result's cotangent -> dm
struct Task {
  Mode mode;
  Kind kind;
  int n;
  bool is_double, is_complex, freeze;
  const void* inputs[7];
  void* outputs[3];  // null where unused
};

// Works on matrices [begin, end). Returns false if scratch memory could not be had.
using Kernel = bool (*)(const Task&, int64_t begin, int64_t end);

namespace baseline {
bool run(const Task&, int64_t begin, int64_t end);
}
namespace avx2 {
bool run(const Task&, int64_t begin, int64_t end);
}
namespace avx512 {
bool run(const Task&, int64_t begin, int64_t end);
}

}  // namespace diagon
