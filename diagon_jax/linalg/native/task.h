// What the XLA handler asks of a kernel.
#pragma once

namespace diagon {

// The order matches `Kind` in ../kinds.py.
enum Kind : int { kMasses, kLeft, kBiunitary, kTakagi, kHermitian };

// The order matches `Mode` in ../kinds.py.
enum Mode : int { kDecompose, kForward, kTransposed };

// How many unitary matrices a result holds.
static constexpr int matrices_of(Kind kind) {
  return kind == kMasses ? 0 : kind == kBiunitary ? 2 : 1;
}

// All buffers are row-major. A result is values, then its unitary matrices.
//   kDecompose:   m -> result
//   kForward:     m, values, u1, u2, dm -> the result's tangent
//   kTransposed:  m, values, u1, u2, the result's cotangent -> dm
struct Buffers {
  const void* inputs[7];
  void* outputs[3];
};

struct Task {
  Mode mode;
  Kind kind;
  int n;              // the larger of the next two
  int rows, columns;  // of m; they differ only in a CPU's kDecompose, of kMasses or kBiunitary
  bool is_double, is_complex, freeze;
  Buffers buffers;
};

// The threads of a CUDA block.
constexpr int kThreads = 32;

}  // namespace diagon
