// Preconditioning for the Jacobi method (Drmac and Veselic, SIAM J. Matrix Anal. Appl. 29 (2008)
// 1322). Scaling, elimination and orthonormalisation give graded, nearly orthogonal columns.
#pragma once

#include "algorithms/cancellation.h"
#include "algorithms/gram_schmidt.h"
#include "algorithms/pivoted_lu.h"

namespace {

// Conjugates and scales the input, and marks lanes that are not finite.
template <class G>
STAGE void rescale(G& g, Pass pass) {
  using V = typename G::V;
  const int n = g.size();
  const V factor = choose_scale(g, pass);
  const auto* source = g.source(pass);
  V poison{};  // zero times an entry is NaN if that is not finite
  for (int i = 0; i < g.height(); ++i) {
    typename G::Z sum{};
    INNERMOST(j, n) {
      const int at = i * n + j;
      g.a[at] = conj_times(source[at], factor);
      sum = sum + g.a[at];
    }
    poison = add_square(poison, sum * V{});
  }
  g.failed = poison != poison;
}

// Each step runs over all groups before the next, so that their latencies overlap.
template <class G>
INLINE void precondition(G* groups, int count, Pass pass) {
  const int n = G::kSize ? G::kSize : groups[0].size();
  const int height = G::kSize ? G::kSize : groups[0].height();
  for (int i = 0; i < count; ++i) {
    rescale(groups[i], pass);
    INNERMOST(j, height) {
      groups[i].row_step[j] = typename G::V{};
    }
    INNERMOST(j, n) {
      groups[i].column_step[j] = typename G::V{};
    }
  }
  for (int k = n - 1; k >= (height > n ? 0 : 1); --k) {
    for (int i = 0; i < count; ++i) {
      eliminate(groups[i], k);
    }
  }
  for (int i = 0; i < count && height == n; ++i) {
    take_last_pivot(groups[i]);
  }
  for (int i = 0; i < count; ++i) {
    detect_cancellation(groups[i], pass);
  }
  // The condition number of v is small as a rule, but can reach 2^n.
  const int rounds = n <= 4 ? 1 : n <= 16 ? 2 : 3;
  for (int round = 0; round < rounds; ++round) {
    for (int k = n - 1; k >= 0; --k) {
      for (int i = 0; i < count; ++i) {
        orthonormalise(groups[i], k);
      }
    }
  }
}

}  // namespace
