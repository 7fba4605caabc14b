// The decompositions, as one template over size and lane type. docs/method.md has the
// algorithm. The build compiles this file once per instruction set, named by ISA.
//
// No lane depends on its neighbours, so a matrix gives the same result in any batch.
#include <cstdlib>

#include "canonical.h"
#include "finish.h"
#include "linear.h"
#include "refine.h"
#include "task.h"
#include "transpose.h"

namespace {

using namespace diagon;

#if defined(__AVX512F__)
constexpr int kVectorBytes = 64;
#elif defined(__AVX2__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif

// Above this size a wide vector of matrices would not fit in cache.
constexpr int kWidest = 48;

// As many groups as stay in a 32 KiB first-level cache.
constexpr int groups_in_flight(int n) { return n == 0 || n > 6 ? 1 : n > 4 ? 2 : kMaxGroups; }

template <class G>
INLINE void decompose(G* groups, int count, Kind kind) {
  const bool two_sided = kind == kTakagi || kind == kHermitian;
  const int sets = two_sided ? 2 : matrices_of(kind);
  auto each = [&](auto stage) {
    for (int i = 0; i < count; ++i) stage(groups[i]);
  };

  if (two_sided) each([&](G& g) { symmetrise(g.m, g.size(), kind == kHermitian); });
  factorise(groups, count, sets, kFirstPass);
  each([](G& g) {
    if (any(g.doubtful)) refine(g);
  });
  each([&](G& g) { sort(g, sets); });
  if (kind == kHermitian) {
    each([](G& g) { form_blocks<false>(g); });
    each([](G& g) { diagonalise_blocks<false>(g); });
  }
  if constexpr (G::kComplex) {
    if (kind == kTakagi) {
      each([](G& g) { form_blocks<true>(g); });
      each([](G& g) { diagonalise_blocks<true>(g); });
    }
  }
  if (two_sided) each([](G& g) { sort(g, 1); });
  if (sets > 0) each([&](G& g) { fix_phases(g, two_sided ? 1 : sets, kind == kTakagi); });
  each([](G& g) { restore(g); });
}

// Vectors on the stack if their number is known at compile time, and otherwise on the heap.
template <class V, int64_t Known>
struct Scratch {
  explicit Scratch(int64_t vectors)
      : memory(Known ? on_stack
                     : static_cast<V*>(std::aligned_alloc(sizeof(V), vectors * sizeof(V)))) {}
  ~Scratch() { std::free(Known ? nullptr : memory); }
  V on_stack[Known ? Known : 1];
  V* const memory;
};

// Moves one vector of records, starting at matrix `at`, between buffers and lanes.
template <class V, bool Complex, int N>
struct Port {
  const Task& task;
  int64_t at, end;

  // A record is one matrix if `data` holds numbers, and its values if it holds plain vectors.
  template <class E>
  static constexpr int length(int n) {
    return std::is_same_v<E, V> ? n : (Complex ? 2 : 1) * n * n;
  }
  // Only the smallest sizes repay code of their own.
  template <class E>
  static constexpr int kKnown = N <= 4 ? length<E>(N) : 0;

  int count() const { return int(end - at < kLanes<V> ? end - at : kLanes<V>); }
  // Small matrices come in bursts too short for the processor to fetch ahead by itself.
  INLINE void prefetch(const Scalar<V>* records, int size) const {
    constexpr int W = kLanes<V>, kLine = 64 / sizeof(Scalar<V>);
    if (N == 0 || N > 4 || at + (kMaxGroups + 1) * W > end) return;
    for (int i = 0; i < size * W; i += kLine)
      __builtin_prefetch(records + kMaxGroups * W * size + i, 0, 2);
  }
  template <class E>
  void load(int input, E* data) const {
    const int size = length<E>(task.n);
    const auto* from = static_cast<const Scalar<V>*>(task.inputs[input]) + at * size;
    prefetch(from, size);
    load_lanes<kKnown<E>>(from, size, count(), reinterpret_cast<V*>(data));
  }
  template <class E>
  void store(int output, const E* data) const {
    const int size = length<E>(task.n);
    if (auto* to = static_cast<Scalar<V>*>(task.outputs[output])) {
      prefetch(to + at * size, size);
      store_lanes<kKnown<E>>(reinterpret_cast<const V*>(data), size, count(), to + at * size);
    }
  }
};

template <class V, bool Complex, int N>
STAGE bool run_decomposition(const Task& task, int64_t begin, int64_t end) {
  using G = Group<V, Complex, N>;
  constexpr int W = kLanes<V>, kGroups = groups_in_flight(N);
  const int n = task.n;
  Scratch<V, kGroups * G::vectors_needed(N)> scratch(G::vectors_needed(n));
  if (!scratch.memory) return false;
  G groups[kGroups];
  for (int i = 0; i < kGroups; ++i) groups[i].attach(scratch.memory + i * G::vectors_needed(n), n);

  for (; begin < end; begin += kGroups * W) {
    int count = 0;
    for (; count < kGroups && begin + count * W < end; ++count)
      Port<V, Complex, N>{task, begin + count * W, end}.load(0, groups[count].m);
    decompose(groups, count, task.kind);
    for (int i = 0; i < count; ++i) {
      const Port<V, Complex, N> port{task, begin + i * W, end};
      port.store(0, groups[i].values);
      port.store(1, groups[i].w);
      port.store(2, groups[i].v);
    }
  }
  return true;
}

template <class V, bool Complex, int N>
STAGE bool run_derivative(const Task& task, int64_t begin, int64_t end) {
  using D = Linearised<V, Complex, N>;
  const int n = task.n, sets = matrices_of(task.kind);
  Scratch<V, D::vectors_needed(N)> scratch(D::vectors_needed(n));
  if (!scratch.memory) return false;
  D d(scratch.memory, n, task.kind);

  for (Port<V, Complex, N> port{task, begin, end}; port.at < end; port.at += kLanes<V>) {
    port.load(0, d.m);
    port.load(1, d.s);
    port.load(2, d.u[0]);
    port.load(3, d.u[1]);
    d.prepare(task.freeze);
    if (task.mode == kForward) {
      port.load(4, d.dm);
      d.forward(sets);
      port.store(0, d.ds);
      for (int i = 0; i < sets; ++i) port.store(1 + i, d.du[i]);
    } else {
      port.load(4, d.ds);
      for (int i = 0; i < sets; ++i) port.load(5 + i, d.du[i]);
      d.transposed(sets);
      port.store(0, d.dm);
    }
  }
  return true;
}

// Derivatives are specialised for fewer sizes, to keep the build short.
template <class V, bool Complex, int N>
bool run_sized(const Task& task, int64_t begin, int64_t end) {
  return task.mode == kDecompose ? run_decomposition<V, Complex, N>(task, begin, end)
                                 : run_derivative<V, Complex, N <= 3 ? N : 0>(task, begin, end);
}

template <class T, bool Complex, int N = 2>
bool run_typed(const Task& task, int64_t begin, int64_t end) {
  using Wide = typename VectorOf<T, kVectorBytes>::type;
  using Narrow = typename VectorOf<T, 16>::type;
  if constexpr (N <= 9) {
    return task.n == N ? run_sized<Wide, Complex, N>(task, begin, end)
                       : run_typed<T, Complex, N + 1>(task, begin, end);
  } else {
    return task.n <= kWidest ? run_sized<Wide, Complex, 0>(task, begin, end)
                             : run_sized<Narrow, Complex, 0>(task, begin, end);
  }
}

}  // namespace

bool diagon::ISA::run(const Task& task, int64_t begin, int64_t end) {
  if (task.is_double) {
    return (task.is_complex ? run_typed<double, true> : run_typed<double, false>)(task, begin, end);
  }
  return (task.is_complex ? run_typed<float, true> : run_typed<float, false>)(task, begin, end);
}
