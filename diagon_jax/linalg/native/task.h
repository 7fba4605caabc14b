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

// The places of the inputs that say where a derivative is taken, and their number.
enum Input : int { kMatrixInput, kValues, kU1, kU2, kPointBuffers };

struct Task {
  Mode mode;
  Kind kind;
  int n;              // the larger of the next two
  int rows, columns;  // of m; they differ only in a CPU's kDecompose, of kMasses or kBiunitary
  bool is_double, is_complex, freeze;
  bool is_thin;  // whether the results leave out the null vectors of a rectangle
  Buffers buffers;
};

// The threads of a CUDA block.
constexpr int kThreads = 32;

// The driver reserves a thread's local memory for all threads that the device can hold, outside
// JAX's pool. With this many bytes of arrays, that stays below 1 GiB on an A100, H100 or RTX 4090.
// Further arrays lie in a workspace from the pool.
constexpr int kMaxLocalBytes = 3136;

// The bytes of that workspace for each thread. It has room for all arrays, or is not needed.
static constexpr int workspace_bytes(int n, bool is_complex, int bytes_of_real) {
  const int all_arrays = ((is_complex ? 17 : 11) * n * n + 12 * n) * bytes_of_real;
  return all_arrays > kMaxLocalBytes ? (all_arrays + 15) / 16 * 16 : 0;
}

}  // namespace diagon
