// Gaussian elimination with complete pivoting, or LU decomposition (Golub and Van Loan, "Matrix
// Computations", 4th ed., section 3.4). It is rank revealing, and forms a seesaw's light block as a
// Schur complement (Demmel et al., Linear Algebra Appl. 299 (1999) 21).
//
// Each step takes the largest entry of A as its pivot. With w its column, and adj(v) its row over
// the pivot,
//
//     A -> A - w adj(v),    so that in the end    A = sum_k w[k] adj(v[k]).
//
// No entry is moved, and k counts downwards, so the largest pivot goes last. Where only zeros are
// left, a pivot of the size `floor` stands in. The null vectors then come out orthogonal with all
// the others. values[k] is 0 for those, and 1 otherwise.
#pragma once

#include "algorithms/group.h"

namespace {

// One step of the elimination, which finds w[k] and v[k].
template <class G>
STAGE void eliminate(G& g, int k) {
  using V = typename G::V;
  using Z = typename G::Z;
  using L = Limits<V>;
  const int n = g.size();
  const int height = g.height();
  compiler_barrier();
  Z* __restrict a = g.a;
  Z* __restrict w = g.w + k * height;
  Z* __restrict v = g.v + k * n;
  V* __restrict row_step = g.row_step;  // a used row or column holds zeros
  V* __restrict column_step = g.column_step;
  const V one = splat<V>(1);
  const V step = splat<V>(-k);

  // Find the column with the largest entry. A used column has a negative score.
  V best = -one;
  V column{};
  V row{};
  for (int j = 0; j < n; ++j) {
    V score = square(a[j]);
    INNERMOST(i, height - 1) {
      score = larger(score, square(a[(i + 1) * n + j]));
    }
    score += column_step[j];
    const V index = splat<V>(j);
    column = score >= best ? index : column;
    best = larger(score, best);
  }

  // Take that column as w, and find the pivot in it.
  best = -one;
  Z pivot{};
  for (int i = 0; i < height; ++i) {
    Z entry = a[i * n];
    INNERMOST(j, n - 1) {
      entry = select(column == splat<V>(j + 1), a[i * n + j + 1], entry);
    }
    w[i] = entry;
    const V score = square(entry) + row_step[i];
    const V index = splat<V>(i);
    row = score >= best ? index : row;
    pivot = select(score >= best, entry, pivot);
    best = larger(score, best);
  }

  // Take the row of the pivot, over the pivot, as adj(v).
  const auto massive = best > splat<V>(L::floor * L::floor);
  const Z inverse = conj(pivot) * (massive ? one / best : V{});
  g.values[k] = massive ? one : V{};
  g.pivots[k] = larger(best, splat<V>(L::floor * L::floor));
  for (int j = 0; j < n; ++j) {
    Z entry = a[j];
    INNERMOST(i, height - 1) {
      entry = select(row == splat<V>(i + 1), a[(i + 1) * n + j], entry);
    }
    const auto here = column == splat<V>(j);
    v[j] = select(here, G::real(one), conj(entry * inverse));
    column_step[j] = here ? step : column_step[j];
  }

  // Subtract w adj(v), which leaves the Schur complement.
  for (int i = 0; i < height; ++i) {
    const auto here = row == splat<V>(i);
    const Z entry = w[i];
    INNERMOST(j, n) {
      a[i * n + j] = select(here, Z{}, subtract_product(a[i * n + j], entry, conj(v[j])));
    }
    row_step[i] = here ? step : row_step[i];
    w[i] = select(massive, entry, G::real(here ? splat<V>(L::floor) : V{}));
  }
}

// The last step of a square matrix has one entry left, so it needs no search.
template <class G>
STAGE void take_last_pivot(G& g) {
  using V = typename G::V;
  const int n = g.size();
  const V floor = splat<V>(Limits<V>::floor);
  auto pivot = g.a[0];
  INNERMOST(i, n * n - 1) {
    pivot = pivot + g.a[i + 1];
  }
  const auto massive = square(pivot) > floor * floor;
  pivot = select(massive, pivot, G::real(floor));
  g.values[0] = massive ? splat<V>(1) : V{};
  g.pivots[0] = square(pivot);
  INNERMOST(i, n) {
    g.w[i] = select(g.row_step[i] == V{}, pivot, typename G::Z{});
    g.v[i] = G::real(g.column_step[i] == V{} ? splat<V>(1) : V{});
  }
}

}  // namespace
