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

// The column with the largest entry. A used column has a negative score.
template <class G>
INLINE typename G::V column_of_pivot(const G& g) {
  using V = typename G::V;
  const int n = g.size();
  V best = splat<V>(-1);
  V column{};
  for (int j = 0; j < n; ++j) {
    V score = square(g.a[j]);
    INNERMOST(i, g.height() - 1) {
      score = larger(score, square(g.a[(i + 1) * n + j]));
    }
    score += g.column_step[j];
    column = score >= best ? splat<V>(j) : column;
    best = larger(score, best);
  }
  return column;
}

// row -> row - entry adj(v). The row of the pivot becomes zero exactly.
template <class Z, class M>
INLINE void update_row(Z* __restrict row, Z entry, const Z* __restrict v, int n, M has_pivot) {
  INNERMOST(j, n) {
    row[j] = select(has_pivot, Z{}, subtract_product(row[j], entry, conj(v[j])));
  }
}

// One step of the elimination, which finds w[k] and v[k].
template <class G>
STAGE void eliminate(G& g, int k) {
  using V = typename G::V;
  using Z = typename G::Z;
  using L = Limits<V>;
  const int n = g.size();
  const int height = g.height();
  compiler_barrier();
  Z* a = g.a;
  Z* __restrict w = g.w + k * height;
  Z* __restrict v = g.v + k * n;
  V* __restrict row_step = g.row_step;  // a used row or column holds zeros
  V* __restrict column_step = g.column_step;
  const V one = splat<V>(1);
  const V step = splat<V>(-k);

  // Take the column of the pivot as w, and find the pivot in it.
  const V column = column_of_pivot(g);
  V best = -one;
  V row{};
  Z pivot{};
  for (int i = 0; i < height; ++i) {
    const Z entry = entry_at(a + i * n, 1, n, column);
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
    const Z entry = entry_at(a + j, n, height, row);
    const auto here = column == splat<V>(j);
    v[j] = select(here, G::real(one), conj(entry * inverse));
    column_step[j] = here ? step : column_step[j];
  }

  // Subtract w adj(v), which leaves the Schur complement.
  for (int i = 0; i < height; ++i) {
    const auto here = row == splat<V>(i);
    const Z entry = w[i];
    update_row(a + i * n, entry, v, n, here);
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
