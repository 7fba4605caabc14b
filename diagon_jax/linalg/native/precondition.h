// From the input to graded, nearly orthogonal columns: scaling, pivoted elimination, QR.
#pragma once

#include "doubt.h"

namespace {

// Conjugates and scales the input, and marks lanes that are not finite.
template <class G>
STAGE void rescale(G& g, Pass pass) {
  using V = typename G::V;
  const int n = g.size();
  const V factor = choose_scale(g, pass);
  const auto* source = g.source(pass);
  V poison{};
  for (int i = 0; i < n; ++i) {
    typename G::Z sum{};
    for (int at = i * n; at < (i + 1) * n; ++at) {
      g.a[at] = conj_times(source[at], factor);
      sum = sum + g.a[at];
    }
    poison = add_square(poison, sum * V{});
  }
  g.failed = poison != poison;
}

// One step of Gaussian elimination with complete pivoting, without moving any entry.
// After all steps A = sum_k w[k] adj(v[k]): w[k] is a pivot's column, and v[k] its row
// over the pivot. The largest pivot goes last. Where only zeros are left, a pivot of
// size `floor` stands in, so the null vectors come out orthogonal with all the others;
// values[k] is 0 for those and 1 otherwise.
template <class G>
STAGE void eliminate(G& g, int k) {
  using V = typename G::V;
  using Z = typename G::Z;
  using L = Limits<V>;
  const int n = g.size();
  forget();
  Z* __restrict a = g.a;
  Z* __restrict w = g.w + k * n;
  Z* __restrict v = g.v + k * n;
  V* __restrict row_step = g.row_step;  // a used row or column holds zeros
  V* __restrict column_step = g.column_step;
  const V one = splat<V>(1), step = splat<V>(-k);

  V best = -one, column{}, row{};
  for (int j = 0; j < n; ++j) {
    V score = square(a[j]);
    for (int i = 1; i < n; ++i) score = larger(score, square(a[i * n + j]));
    score += column_step[j];
    const V index = splat<V>(j);
    column = score >= best ? index : column;
    best = larger(score, best);
  }
  best = -one;
  Z pivot{};
  for (int i = 0; i < n; ++i) {
    Z entry = a[i * n];
    for (int j = 1; j < n; ++j) entry = select(column == splat<V>(j), a[i * n + j], entry);
    w[i] = entry;
    const V score = square(entry) + row_step[i], index = splat<V>(i);
    row = score >= best ? index : row;
    pivot = select(score >= best, entry, pivot);
    best = larger(score, best);
  }

  const auto massive = best > splat<V>(L::floor * L::floor);
  const Z inverse = conj(pivot) * (massive ? one / best : V{});
  g.values[k] = massive ? one : V{};
  g.pivots[k] = larger(best, splat<V>(L::floor * L::floor));
  for (int j = 0; j < n; ++j) {
    Z entry = a[j];
    for (int i = 1; i < n; ++i) entry = select(row == splat<V>(i), a[i * n + j], entry);
    const auto here = column == splat<V>(j);
    v[j] = select(here, G::real(one), conj(entry * inverse));
    column_step[j] = here ? step : column_step[j];
  }
  for (int i = 0; i < n; ++i) {
    const auto here = row == splat<V>(i);
    const Z entry = w[i];
    for (int j = 0; j < n; ++j)
      a[i * n + j] = select(here, Z{}, subtract_product(a[i * n + j], entry, conj(v[j])));
    row_step[i] = here ? step : row_step[i];
    w[i] = select(massive, entry, G::real(here ? splat<V>(L::floor) : V{}));
  }
}

// The last step has one entry left, so it needs no search.
template <class G>
STAGE void take_last_pivot(G& g) {
  using V = typename G::V;
  const int n = g.size();
  const V floor = splat<V>(Limits<V>::floor);
  auto pivot = g.a[0];
  for (int i = 1; i < n * n; ++i) pivot = pivot + g.a[i];
  const auto massive = square(pivot) > floor * floor;
  pivot = select(massive, pivot, G::real(floor));
  g.values[0] = massive ? splat<V>(1) : V{};
  g.pivots[0] = square(pivot);
  for (int i = 0; i < n; ++i) {
    g.w[i] = select(g.row_step[i] == V{}, pivot, typename G::Z{});
    g.v[i] = G::real(g.column_step[i] == V{} ? splat<V>(1) : V{});
  }
}

// One step of modified Gram-Schmidt on v, which keeps sum_k w[k] adj(v[k]). Unlike
// reflections, it leaves the tiny entries of a graded vector accurate.
template <class G>
STAGE void orthonormalise(G& g, int k) {
  using V = typename G::V;
  using Z = typename G::Z;
  const int n = g.size();
  Z* __restrict w = g.w + k * n;
  Z* __restrict v = g.v + k * n;
  const V length = root(norm_squared(v, n)), inverse = splat<V>(1) / length;
  // The overlaps do not wait for the root, or for each other. Elimination has left `a` free.
  for (int j = 0; j < k; ++j) g.a[j] = inner(v, g.v + j * n, n);
  for (int i = 0; i < n; ++i) {
    v[i] = v[i] * inverse;
    w[i] = w[i] * length;
  }
  for (int j = 0; j < k; ++j) {
    const Z* __restrict other_w = g.w + j * n;
    Z* __restrict other_v = g.v + j * n;
    const Z overlap = g.a[j] * inverse;
    for (int i = 0; i < n; ++i) {
      other_v[i] = subtract_product(other_v[i], overlap, v[i]);
      w[i] = add_conj_product(w[i], overlap, other_w[i]);
    }
  }
}

// Each step runs over all groups before the next, so that their latencies overlap.
template <class G>
INLINE void precondition(G* groups, int count, Pass pass) {
  const int n = G::kSize ? G::kSize : groups[0].size();
  for (int i = 0; i < count; ++i) {
    rescale(groups[i], pass);
    for (int j = 0; j < n; ++j) groups[i].row_step[j] = groups[i].column_step[j] = typename G::V{};
  }
  for (int k = n - 1; k > 0; --k) {
    for (int i = 0; i < count; ++i) eliminate(groups[i], k);
  }
  for (int i = 0; i < count; ++i) take_last_pivot(groups[i]);
  for (int i = 0; i < count; ++i) assess(groups[i], pass);
  // The condition number of v is small as a rule, but can reach 2^n.
  const int rounds = n <= 4 ? 1 : n <= 16 ? 2 : 3;
  for (int round = 0; round < rounds; ++round)
    for (int k = n - 1; k >= 0; --k)
      for (int i = 0; i < count; ++i) orthonormalise(groups[i], k);
}

}  // namespace
