// The CUDA end: one matrix a thread, and one warp a block. ../cuda/compiler.py compiles it for one
// task, which it names by DIAGON_MODE, DIAGON_KIND, DIAGON_N, DIAGON_REAL and DIAGON_COMPLEX.
#define DIAGON_CUDA

// An array stays in registers only if every loop over it is unrolled, which the small sizes allow.
// At the others unrolling only spills, and takes ten times as long to compile. Loops whose length
// depends on the data are written with `while`.
#define DIAGON_UNROLLED (DIAGON_N <= (DIAGON_MODE == 0 ? 4 : 3))
#if defined(__CUDA_ARCH__) && DIAGON_UNROLLED
#define for _Pragma("unroll") for
#elif defined(__CUDA_ARCH__)
#define for _Pragma("unroll 1") for
#endif

#include "steps.h"

namespace {

using V = DIAGON_REAL;
constexpr bool kComplex = DIAGON_COMPLEX;
constexpr int N = DIAGON_N, kMatrix = (kComplex ? 2 : 1) * N * N;
constexpr Kind kKind = Kind(DIAGON_KIND);

// Each thread has a row of shared memory, in the 48 KiB that any device grants a block. Records
// pass through its first kStaged numbers: whole if they are short, and else in pieces of 128 bytes.
constexpr int kRoom = 48 * 1024 / (kThreads * sizeof(V)) - 1;
constexpr int kStaged = kMatrix <= 32 ? kMatrix : 128 / sizeof(V);

// An array of Size numbers: in the row from Offset on if it is wanted there and fits, and
// otherwise the thread's own.
template <int Size, int Offset, bool Wanted>
struct Place {
  static constexpr bool kShared = Wanted && Offset + Size <= kRoom;
  static constexpr int kEnd = kShared ? Offset + Size : Offset;
  V own[kShared ? 1 : Size];

  template <class E = Number<V, kComplex>>
  INLINE E* in(V* row) {
    return reinterpret_cast<E*>(kShared ? row + Offset : own);
  }
};

// Moves the records of one block between the buffers and its threads. Neighbouring threads touch
// neighbouring numbers of global memory. The stride is odd, so rows begin in different banks.
template <int Stride>
struct Port {
  const Buffers& buffers;
  V* rows;
  long long first;
  int count;

  template <class E>
  static constexpr int kLength = kIsNumber<E> ? kMatrix : N;

  // Calls move(place in global memory, place in shared memory) for one piece of every record.
  template <int Length, class Move>
  INLINE void each(int start, int width, Move move) const {
    for (int step = 0; step < width; ++step) {
      const int at = step * kThreads + threadIdx.x, record = at / width, offset = at % width;
      if (record < count) move(record * Length + start + offset, record * Stride + offset);
    }
  }

  template <class E>
  INLINE void load(int input, E* data) const {
    constexpr int length = kLength<E>;
    const V* from = static_cast<const V*>(buffers.inputs[input]) + first * length;
    V* to = reinterpret_cast<V*>(data);
    for (int start = 0; start < length; start += kStaged) {
      const int width = length - start < kStaged ? length - start : kStaged;
      __syncthreads();
      each<length>(start, width, [&](int far, int near) { rows[near] = from[far]; });
      __syncthreads();
      const bool used = int(threadIdx.x) < count;
      for (int i = 0; i < width; ++i) to[start + i] = used ? rows[threadIdx.x * Stride + i] : 0;
    }
  }

  template <class E>
  INLINE void store(int output, const E* data) const {
    constexpr int length = kLength<E>;
    V* to = static_cast<V*>(buffers.outputs[output]) + first * length;
    const V* from = reinterpret_cast<const V*>(data);
    for (int start = 0; start < length; start += kStaged) {
      const int width = length - start < kStaged ? length - start : kStaged;
      for (int i = 0; i < width; ++i) rows[threadIdx.x * Stride + i] = from[start + i];
      __syncthreads();
      each<length>(start, width, [&](int far, int near) { to[far] = rows[near]; });
      __syncthreads();
    }
  }
};

// Calls work(row, port) for each of this block's shares of the batch.
template <int End, class Work>
INLINE void over_blocks(const Buffers& buffers, long long batch, Work work) {
  constexpr int kStride = End | 1;
  __shared__ V rows[kThreads * kStride];
  long long first = static_cast<long long>(blockIdx.x) * kThreads;
  while (first < batch) {
    const int count = batch - first < kThreads ? int(batch - first) : kThreads;
    work(rows + threadIdx.x * kStride, Port<kStride>{buffers, rows, first, count});
    first += static_cast<long long>(gridDim.x) * kThreads;
  }
}

#if DIAGON_MODE == 0
// At the small sizes the busiest arrays are in registers, and shared memory takes the others;
// `left` is idle while records move. At the rest it takes the busiest, as far as they fit.
INLINE void run(const Buffers& buffers, long long batch, bool) {
  using Left = Place<kMatrix, 0, DIAGON_UNROLLED>;
  using Right = Place<kMatrix, DIAGON_UNROLLED ? kMatrix : kStaged, DIAGON_UNROLLED>;
  using M = Place<kMatrix, Right::kEnd, DIAGON_UNROLLED>;
  using Kept = Place<2 * N, M::kEnd, DIAGON_UNROLLED>;
  using W = Place<kMatrix, Kept::kEnd, !DIAGON_UNROLLED>;
  using Sweep = Place<2 * N, W::kEnd, !DIAGON_UNROLLED>;
  using U = Place<kMatrix, Sweep::kEnd, N >= 4>;
  using A = Place<kMatrix, U::kEnd, true>;
  using Lists = Place<N * N + 5 * N, A::kEnd, !DIAGON_UNROLLED>;
  over_blocks<Lists::kEnd>(buffers, batch, [](V* row, const auto& port) {
    Left left;
    Right right;
    M m;
    Kept kept;
    W w;
    Sweep sweep;
    U v;
    A a;
    Lists lists;
    V values[N];
    Group<V, kComplex, N> g;
    g.m = m.in(row), g.w = w.in(row), g.v = v.in(row), g.a = a.in(row);
    g.left = left.in(row), g.right = right.in(row);
    g.kept_values = kept.in<V>(row), g.least_noise = g.kept_values + N;
    g.weight = sweep.in<V>(row), g.length = g.weight + N;
    g.values = values, g.row_step = lists.in<V>(row), g.column_step = g.row_step + N;
    g.pivots = g.column_step + N, g.noise = g.pivots + N, g.along_row = g.noise + N;
    g.terms = g.along_row + N;
    port.load(0, g.m);
    decompose(&g, 1, kKind);
    store_result(g, port, kKind);
  });
}
#else
// The same for a derivative, whose input and its moduli are used once, at the start.
INLINE void run(const Buffers& buffers, long long batch, bool freeze) {
  using K = Place<kMatrix, kStaged, !DIAGON_UNROLLED>;
  using U1 = Place<kMatrix, K::kEnd, true>;
  using U2 = Place<kMatrix, U1::kEnd, true>;
  using A = Place<kMatrix, U2::kEnd, !DIAGON_UNROLLED>;
  using Dm = Place<kMatrix, A::kEnd, !DIAGON_UNROLLED>;
  over_blocks<Dm::kEnd>(buffers, batch, [freeze](V* row, const auto& port) {
    K k;
    U1 u1;
    U2 u2;
    A a;
    Dm dm;
    Number<V, kComplex> m[N * N], du1[N * N], du2[N * N];
    Number<V, false> moduli[3 * N * N];
    V alpha[N * N], beta[N * N], s[N], ds[N], noise[N];
    Linearised<V, kComplex, N> d;
    d.kind = kKind;
    d.m = m, d.u[0] = u1.in(row), d.u[1] = u2.in(row), d.du[0] = du1, d.du[1] = du2;
    d.dm = dm.in(row), d.a = a.in(row), d.k = k.in(row), d.real_scratch = moduli;
    d.alpha = alpha, d.beta = beta, d.s = s, d.ds = ds, d.noise = noise;
    differentiate(d, port, Mode(DIAGON_MODE), freeze);
  });
}
#endif

}  // namespace

extern "C" __global__ void __launch_bounds__(kThreads)
    diagon_kernel(const Buffers buffers, const long long batch, const int freeze) {
  run(buffers, batch, freeze);
}
