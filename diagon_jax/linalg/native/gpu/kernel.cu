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

#include "algorithms/decomposition.h"

namespace {

using V = DIAGON_REAL;
constexpr bool kComplex = DIAGON_COMPLEX;
constexpr int N = DIAGON_N;
constexpr int kMatrix = (kComplex ? 2 : 1) * N * N;
constexpr Kind kKind = Kind(DIAGON_KIND);

// Records pass through the first kStaged numbers of a row of shared memory: whole if they are
// short, and else in pieces of 128 bytes.
constexpr int kStaged = kMatrix <= 32 ? kMatrix : 128 / sizeof(V);
// Each thread has a row of shared memory, and a block may have 48 KiB of it on any device. From
// n = 5 on, a warp mostly waits, and room for further blocks gains more than longer rows. So those
// rows hold little more than the busiest matrix.
constexpr int room_in(int kib) { return kib * 1024 / (kThreads * sizeof(V)) - 1; }
constexpr int kBusiest = kStaged + kMatrix + 2 * N;
constexpr int kRoom = DIAGON_UNROLLED          ? room_in(48)
                      : kBusiest > room_in(48) ? room_in(24)
                      : kBusiest > room_in(24) ? kBusiest
                                               : room_in(24);
constexpr int kWorkspace = workspace_bytes(N, kComplex, sizeof(V)) / sizeof(V);

// How many numbers of each kind of memory are taken.
template <int Shared>
struct NothingStored {
  static constexpr int kSharedEnd = Shared;
  static constexpr int kOwnEnd = 0;
  static constexpr int kWorkspaceEnd = 0;
};

// A thread's row of shared memory, and its part of the workspace.
struct Places {
  V* row;
  V* workspace;
};

// An array of Size numbers, after the Previous one. It lies in shared memory if it is wanted there
// and fits. Otherwise it is the thread's own, in registers or local memory, as far as task.h
// allows.
template <int Size, class Previous, bool WantsShared>
struct Storage {
  static constexpr bool kShared = WantsShared && Previous::kSharedEnd + Size <= kRoom;
  static constexpr bool kOwn =
      !kShared && (Previous::kOwnEnd + Size) * sizeof(V) <= kMaxLocalBytes;
  static constexpr int kSharedEnd = Previous::kSharedEnd + (kShared ? Size : 0);
  static constexpr int kOwnEnd = Previous::kOwnEnd + (kOwn ? Size : 0);
  static constexpr int kWorkspaceEnd = Previous::kWorkspaceEnd + (kShared || kOwn ? 0 : Size);
  static_assert(kWorkspaceEnd <= kWorkspace);
  V own[kOwn ? Size : 1];

  template <class E = Number<V, kComplex>>
  INLINE E* in(Places places) {
    V* const elsewhere =
        kShared ? places.row + Previous::kSharedEnd : places.workspace + Previous::kWorkspaceEnd;
    return reinterpret_cast<E*>(kOwn ? own : elsewhere);
  }
};

// Moves the records of one block between the buffers and its threads. Neighbouring threads touch
// neighbouring numbers of global memory. The stride is odd, so rows begin in different banks.
template <int Stride>
struct Transfer {
  const Buffers& buffers;
  V* rows;
  long long first;
  int count;

  template <class E>
  static constexpr int kLength = kIsNumber<E> ? kMatrix : N;

  // Calls move(step, place in global memory, place in shared memory) for one piece of every record.
  template <int Length, int Width, class Move>
  INLINE void each(int start, Move move) const {
    INNERMOST(step, Width) {
      const int at = step * kThreads + threadIdx.x;
      const int record = at / Width;
      const int offset = at % Width;
      if (record < count) {
        move(step, record * Length + start + offset, record * Stride + offset);
      }
    }
  }

  // All loads are issued before the barrier, so that they wait for memory together.
  template <int Length, int Width>
  INLINE void load_piece(const V* from, V* to, int start) const {
    V arriving[Width] = {};
    each<Length, Width>(start, [&](int step, int far, int) { arriving[step] = from[far]; });
    __syncthreads();
    each<Length, Width>(start, [&](int step, int, int near) { rows[near] = arriving[step]; });
    __syncthreads();
    const bool used = int(threadIdx.x) < count;
    INNERMOST(i, Width) {
      to[start + i] = used ? rows[threadIdx.x * Stride + i] : 0;
    }
  }

  template <int Length, int Width>
  INLINE void store_piece(const V* from, V* to, int start) const {
    INNERMOST(i, Width) {
      rows[threadIdx.x * Stride + i] = from[start + i];
    }
    __syncthreads();
    each<Length, Width>(start, [&](int, int far, int near) { to[far] = rows[near]; });
    __syncthreads();
  }

  template <class E>
  INLINE void load(int input, E* data) const {
    constexpr int length = kLength<E>;
    constexpr int rest = length % kStaged;
    const V* from = static_cast<const V*>(buffers.inputs[input]) + first * length;
    V* to = reinterpret_cast<V*>(data);
    for (int start = 0; start < length - rest; start += kStaged) {
      load_piece<length, kStaged>(from, to, start);
    }
    if constexpr (rest > 0) {
      load_piece<length, rest>(from, to, length - rest);
    }
  }

  template <class E>
  INLINE void store(int output, const E* data) const {
    constexpr int length = kLength<E>;
    constexpr int rest = length % kStaged;
    V* to = static_cast<V*>(buffers.outputs[output]) + first * length;
    const V* from = reinterpret_cast<const V*>(data);
    for (int start = 0; start < length - rest; start += kStaged) {
      store_piece<length, kStaged>(from, to, start);
    }
    if constexpr (rest > 0) {
      store_piece<length, rest>(from, to, length - rest);
    }
  }
};

// Calls work(places, transfer) for each of this block's shares of the batch.
template <int End, class Work>
INLINE void over_blocks(const Buffers& buffers, long long batch, V* workspace, Work work) {
  constexpr int kStride = End | 1;
  __shared__ V rows[kThreads * kStride];
  long long first = static_cast<long long>(blockIdx.x) * kThreads;
  const Places places{rows + threadIdx.x * kStride, workspace + (first + threadIdx.x) * kWorkspace};
  while (first < batch) {
    const int count = batch - first < kThreads ? int(batch - first) : kThreads;
    work(places, Transfer<kStride>{buffers, rows, first, count});
    first += static_cast<long long>(gridDim.x) * kThreads;
  }
}

#if DIAGON_MODE == 0
// At the small sizes the busiest arrays are in registers, and shared memory takes the others;
// `left` is idle while records move. At the rest it takes the busiest, as far as they fit.
INLINE void run(const Buffers& buffers, long long batch, V* workspace, bool) {
#if DIAGON_UNROLLED
  using Left = Storage<kMatrix, NothingStored<0>, true>;
  using Right = Storage<kMatrix, Left, true>;
  using M = Storage<kMatrix, Right, true>;
  using Kept = Storage<2 * N, M, N != 3>;
  using W = Storage<kMatrix, Kept, false>;
  using Sweep = Storage<2 * N, W, false>;
  using U = Storage<kMatrix, Sweep, N >= 4>;
  using A = Storage<kMatrix, U, true>;
  using Lists = Storage<5 * N, A, N >= 4>;
  using Terms = Storage<N * N, Lists, false>;
  using Last = Terms;
#else
  using W = Storage<kMatrix, NothingStored<kStaged>, true>;
  using Sweep = Storage<2 * N, W, true>;
  using U = Storage<kMatrix, Sweep, true>;
  using Lists = Storage<5 * N, U, true>;
  using A = Storage<kMatrix, Lists, true>;
  using Kept = Storage<2 * N, A, false>;
  using M = Storage<kMatrix, Kept, false>;
  using Terms = Storage<N * N, M, false>;
  using Left = Storage<kMatrix, Terms, false>;
  using Right = Storage<kMatrix, Left, false>;
  using Last = Right;
#endif
  over_blocks<Last::kSharedEnd>(buffers, batch, workspace, [](Places places, const auto& transfer) {
    Left left;
    Right right;
    M m;
    Kept kept;
    W w;
    Sweep sweep;
    U v;
    A a;
    Lists lists;
    Terms terms;
    V values[N];
    Group<V, kComplex, N> g;
    g.m = m.in(places);
    g.w = w.in(places);
    g.v = v.in(places);
    g.a = a.in(places);
    g.left = left.in(places);
    g.right = right.in(places);
    g.kept_values = kept.in<V>(places);
    g.least_noise = g.kept_values + N;
    g.weight = sweep.in<V>(places);
    g.length = g.weight + N;
    g.values = values;
    g.row_step = lists.in<V>(places);
    g.column_step = g.row_step + N;
    g.pivots = g.column_step + N;
    g.noise = g.pivots + N;
    g.along_row = g.noise + N;
    g.terms = terms.in<V>(places);
    transfer.load(0, g.m);
    decompose(&g, 1, kKind);
    store_result(g, transfer, kKind);
  });
}
#else
// The same for a derivative. The input is used only at the start, and dm only before or after the
// first du, so the three share an array.
INLINE void run(const Buffers& buffers, long long batch, V* workspace, bool freeze) {
  using K = Storage<kMatrix, NothingStored<kStaged>, !DIAGON_UNROLLED>;
  using U1 = Storage<kMatrix, K, true>;
  using U2 = Storage<kMatrix, U1, true>;
  using A = Storage<kMatrix, U2, !DIAGON_UNROLLED>;
  using Du1 = Storage<kMatrix, A, !DIAGON_UNROLLED>;
  using Du2 = Storage<kMatrix, Du1, false>;
  using Weights = Storage<2 * N * N, Du2, false>;
  using Moduli = Storage<3 * N * N, Weights, false>;
  over_blocks<Moduli::kSharedEnd>(buffers, batch, workspace,
                                  [freeze](Places places, const auto& transfer) {
                                    K k;
                                    U1 u1;
                                    U2 u2;
                                    A a;
                                    Du1 du1;
                                    Du2 du2;
                                    Weights weights;
                                    Moduli moduli;
                                    V s[N], ds[N], noise[N];
                                    DerivativeState<V, kComplex, N> d;
                                    d.kind = kKind;
                                    d.m = d.dm = d.du[0] = du1.in(places);
                                    d.u[0] = u1.in(places);
                                    d.u[1] = u2.in(places);
                                    d.du[1] = du2.in(places);
                                    d.a = a.in(places);
                                    d.k = k.in(places);
                                    d.real_scratch = moduli.in<Number<V, false>>(places);
                                    d.alpha = weights.in<V>(places);
                                    d.beta = d.alpha + N * N;
                                    d.s = s;
                                    d.ds = ds;
                                    d.noise = noise;
                                    differentiate(d, transfer, Mode(DIAGON_MODE), freeze);
                                  });
}
#endif

}  // namespace

extern "C" __global__ void __launch_bounds__(kThreads)
    diagon_kernel(const Buffers buffers, const long long batch, const int freeze,
                  V* const workspace) {
  run(buffers, batch, workspace, freeze);
}
