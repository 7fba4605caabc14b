// The CPU end: decomposition.h on SIMD vectors, for every size and type. The build compiles this
// file once per instruction set, named by ISA.
#include <cstdlib>
#include <initializer_list>

#include "cpu/cpu.h"
#include "algorithms/decomposition.h"
#include "cpu/hermitian_3x3.h"
#include "cpu/large_matrix.h"
#include "cpu/long_rectangle.h"
#include "cpu/rectangle.h"
#include "cpu/transpose.h"

namespace {

// As many groups as stay in a 32 KiB first-level cache.
constexpr int groups_in_flight(int n) { return n == 0 || n > 6 ? 1 : n > 4 ? 2 : kMaxGroups; }

// Points the arrays of a group into one block of memory, whose size `group_vectors` gives.
template <class V, bool Complex, int N>
void attach(Group<V, Complex, N>& g, V* memory, int n) {
  g.runtime_size = g.runtime_height = n;
  for (V** list : {&g.values, &g.row_step, &g.column_step, &g.pivots, &g.noise, &g.along_row,
                   &g.weight, &g.length, &g.kept_values, &g.least_noise}) {
    *list = memory;
    memory += n;
  }
  g.terms = memory;
  auto* next = reinterpret_cast<Number<V, Complex>*>(memory + n * n);
  for (auto** matrix : {&g.m, &g.a, &g.w, &g.v, &g.left, &g.right}) {
    *matrix = next;
    next += n * n;
  }
}
constexpr int64_t group_vectors(bool complex, int n) { return (complex ? 13 : 7) * n * n + 10 * n; }

// The same for a tall matrix. Its w comes last, and has room for so many `vectors`.
template <class V, bool Complex>
void attach_tall(Group<V, Complex, 0>& g, V* memory, int n, int height) {
  g.runtime_size = n;
  g.runtime_height = height;
  for (V** list :
       {&g.values, &g.column_step, &g.pivots, &g.noise, &g.along_row, &g.weight, &g.length}) {
    *list = memory;
    memory += n;
  }
  g.row_step = memory;
  g.terms = g.row_step + height;
  g.m = reinterpret_cast<Number<V, Complex>*>(g.terms + height * n);
  g.a = g.m + height * n;
  g.v = g.a + height * n;
  g.w = g.v + n * n;
}
constexpr int64_t tall_vectors(bool complex, int n, int height, int vectors) {
  return 7 * n + height * (n + 1) + (complex ? 2 : 1) * (height * (2 * n + vectors) + n * n);
}

template <class V, bool Complex, int N>
void attach(DerivativeState<V, Complex, N>& d, V* memory, int n) {
  d.runtime_size = n;
  for (V** list : {&d.s, &d.ds, &d.noise}) {
    *list = memory;
    memory += n;
  }
  for (V** matrix : {&d.alpha, &d.beta}) {
    *matrix = memory;
    memory += n * n;
  }
  d.real_scratch = reinterpret_cast<Number<V, false>*>(memory);
  auto* next = reinterpret_cast<Number<V, Complex>*>(memory + 3 * n * n);
  for (auto** matrix : {&d.m, &d.u[0], &d.u[1], &d.dm, &d.du[0], &d.du[1], &d.a, &d.k}) {
    *matrix = next;
    next += n * n;
  }
}
constexpr int64_t linear_vectors(bool complex, int n) {
  return (complex ? 21 : 13) * n * n + 3 * n;
}

// Vectors on the stack if their number is known at compile time, and otherwise on the heap.
template <class V, int64_t Known>
struct Scratch {
  static V* allocate(int64_t vectors) {
    const int64_t widest_vectors = (vectors * sizeof(V) + kVectorBytes - 1) / kVectorBytes;
    return static_cast<V*>(std::aligned_alloc(kVectorBytes, widest_vectors * kVectorBytes));
  }
  explicit Scratch(int64_t vectors) : memory(Known ? on_stack : allocate(vectors)) {}
  ~Scratch() { std::free(Known ? nullptr : memory); }
  V on_stack[Known ? Known : 1];
  V* const memory;
};

// Moves one vector of records, starting at matrix `at`, between buffers and lanes.
template <class V, bool Complex, int N>
struct Transfer {
  const Task& task;
  int64_t at, end;

  // A record is one matrix if `data` holds numbers, and its values if it holds plain vectors.
  template <class E>
  static constexpr int length(int n) {
    return kIsNumber<E> ? (Complex ? 2 : 1) * n * n : n;
  }
  // Only the smallest sizes repay code of their own.
  template <class E>
  static constexpr int kKnown = N <= 4 ? length<E>(N) : 0;

  int count() const { return int(end - at < kLanes<V> ? end - at : kLanes<V>); }
  // Small matrices come in bursts too short for the processor to fetch ahead by itself.
  INLINE void prefetch(const Scalar<V>* records, int size) const {
    constexpr int W = kLanes<V>;
    constexpr int kLine = 64 / sizeof(Scalar<V>);
    if (N == 0 || N > 4 || at + (kMaxGroups + 1) * W > end) {
      return;
    }
    for (int i = 0; i < size * W; i += kLine) {
      __builtin_prefetch(records + kMaxGroups * W * size + i, 0, 2);
    }
  }
  template <int Known>
  INLINE void read(int input, void* data, int size) const {
    const auto* from = static_cast<const Scalar<V>*>(task.buffers.inputs[input]) + at * size;
    prefetch(from, size);
    if constexpr (kOneLane<V>) {
      __builtin_memcpy(data, from, size * sizeof(V));
    } else {
      load_lanes<Known>(from, size, count(), static_cast<V*>(data));
    }
  }
  template <int Known>
  INLINE void write(int output, const void* data, int size) const {
    auto* to = static_cast<Scalar<V>*>(task.buffers.outputs[output]) + at * size;
    prefetch(to, size);
    if constexpr (kOneLane<V>) {
      __builtin_memcpy(to, data, size * sizeof(V));
    } else {
      store_lanes<Known>(static_cast<const V*>(data), size, count(), to);
    }
  }
  template <class E>
  void load(int input, E* data) const {
    read<kKnown<E>>(input, data, length<E>(task.n));
  }
  template <class E>
  void store(int output, const E* data) const {
    write<kKnown<E>>(output, data, length<E>(task.n));
  }

  using G = Group<V, Complex, N>;
  void load_matrices(G& g) const {
    if (task.rows == task.columns) {
      return load(0, g.m);
    }
    read<0>(0, g.m, length<typename G::Z>(1) * task.rows * task.columns);
    pad(g, task.rows, task.columns);
  }
  void store_results(G& g) const {
    if (task.rows == task.columns) {
      return store_result(g, *this, task.kind);
    }
    const int kept = task.rows + task.columns - task.n;
    if (task.kind == kMasses) {
      return write<0>(0, g.values + task.n - kept, kept);
    }
    cut(g, task.rows, task.columns);
    store_rectangle(g.values, g.w, g.v);
  }
  void store_rectangle(const V* values, const typename G::Z* u1, const typename G::Z* u2) const {
    const int kept = task.rows + task.columns - task.n;
    const int parts = Complex ? 2 : 1;
    write<0>(0, values, kept);
    if (task.kind != kMasses) {
      write<0>(1, u1, parts * (task.is_thin ? kept : task.rows) * task.rows);
      write<0>(2, u2, parts * (task.is_thin ? kept : task.columns) * task.columns);
    }
  }
};

template <class V, bool Complex, int N>
STAGE bool run_decomposition(const Task& task, int64_t begin, int64_t end) {
  using G = Group<V, Complex, N>;
  constexpr int W = kLanes<V>;
  constexpr int kGroups = groups_in_flight(N);
  const int n = task.n;
  Scratch<V, kGroups * group_vectors(Complex, N)> scratch(group_vectors(Complex, n));
  if (!scratch.memory) {
    return false;
  }
  G groups[kGroups];
  for (int i = 0; i < kGroups; ++i) {
    attach(groups[i], scratch.memory + i * group_vectors(Complex, n), n);
  }

  for (; begin < end; begin += kGroups * W) {
    int count = 0;
    for (; count < kGroups && begin + count * W < end; ++count) {
      Transfer<V, Complex, N>{task, begin + count * W, end}.load_matrices(groups[count]);
    }
    if constexpr (N == 3 && Complex && kDouble<V>) {
      task.kind == kHermitian ? decompose_hermitian_3x3(groups, count)
                              : decompose(groups, count, task.kind);
    } else {
      decompose(groups, count, task.kind);
    }
    for (int i = 0; i < count; ++i) {
      Transfer<V, Complex, N>{task, begin + i * W, end}.store_results(groups[i]);
    }
  }
  return true;
}

// A matrix that needs refinement goes through the padded square.
template <class V, bool Complex>
STAGE bool run_long_rectangles(const Task& task, int64_t begin, int64_t end) {
  const bool is_wide = task.rows < task.columns;
  const int height = task.n;
  const int n = task.rows + task.columns - height;
  const int sets = matrices_of(task.kind);
  const int vectors = sets > 0 && !task.is_thin ? height : n;
  Scratch<V, 0> scratch(tall_vectors(Complex, n, height, vectors));
  if (!scratch.memory) {
    return false;
  }
  Group<V, Complex, 0> g;
  attach_tall(g, scratch.memory, n, height);

  for (Transfer<V, Complex, 0> transfer{task, begin, end}; transfer.at < end;
       transfer.at += kLanes<V>) {
    transfer.template read<0>(0, is_wide ? g.a : g.m, (Complex ? 2 : 1) * height * n);
    if (is_wide) {
      take_adjoint(g);
    }
    decompose_tall(g, sets, is_wide);
    if (vectors > n) {
      add_null_vectors(g);
    }
    spoil_failed(g, g.w, vectors * height);
    spoil_failed(g, g.v, n * n);
    transfer.store_rectangle(g.values, is_wide ? g.v : g.w, is_wide ? g.w : g.v);

    const Mask<V> needs_refinement = g.cancelled & negated(g.failed);
    for (int lane = 0; lane < transfer.count(); ++lane) {
      const int64_t at = transfer.at + lane;
      if (needs_refinement[lane] && !run_decomposition<Scalar<V>, Complex, 0>(task, at, at + 1)) {
        return false;
      }
    }
  }
  return true;
}

template <class V, bool Complex, int N>
STAGE bool run_derivative(const Task& task, int64_t begin, int64_t end) {
  Scratch<V, linear_vectors(Complex, N)> scratch(linear_vectors(Complex, task.n));
  if (!scratch.memory) {
    return false;
  }
  DerivativeState<V, Complex, N> d;
  d.kind = task.kind;
  attach(d, scratch.memory, task.n);
  for (Transfer<V, Complex, N> transfer{task, begin, end}; transfer.at < end;
       transfer.at += kLanes<V>) {
    differentiate(d, transfer, task.mode, task.freeze);
  }
  return true;
}

// Derivatives are specialised for fewer sizes, to keep the build short.
template <class V, bool Complex, int N>
bool run_sized(const Task& task, int64_t begin, int64_t end) {
  return task.mode == kDecompose ? run_decomposition<V, Complex, N>(task, begin, end)
                                 : run_derivative<V, Complex, N <= 3 ? N : 0>(task, begin, end);
}

// The sizes from 2 to 9 each have their own code. N = 0 stands for any size.
template <class T, bool Complex, int N = 2>
bool run_typed(const Task& task, int64_t begin, int64_t end) {
  using Wide = typename VectorOf<T, kVectorBytes>::type;
  using Narrow = typename VectorOf<T, 16>::type;
  if constexpr (N <= 9) {
    return task.n == N ? run_sized<Wide, Complex, N>(task, begin, end)
                       : run_typed<T, Complex, N + 1>(task, begin, end);
  } else if (is_long(task)) {
    return run_long_rectangles<Wide, Complex>(task, begin, end);
  } else if (task.n <= kWidest) {
    return run_sized<Wide, Complex, 0>(task, begin, end);
  } else {
    return task.mode == kDecompose ? run_decomposition<T, Complex, 0>(task, begin, end)
                                   : run_derivative<Narrow, Complex, 0>(task, begin, end);
  }
}

}  // namespace

bool diagon::ISA::run(const Task& task, int64_t begin, int64_t end) {
  if (task.is_double) {
    return (task.is_complex ? run_typed<double, true> : run_typed<double, false>)(task, begin, end);
  }
  return (task.is_complex ? run_typed<float, true> : run_typed<float, false>)(task, begin, end);
}
