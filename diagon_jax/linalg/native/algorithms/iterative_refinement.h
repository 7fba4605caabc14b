// Iterative refinement in extended precision, for the matrices that cancellation.h has marked.
//
// B = u1 M adj(u2) has the masses of M, however wrong the vectors are, as long as they are
// orthonormal. It is nearly diagonal, so little cancels when it is decomposed in turn. From
// x B adj(y) = diag(masses), the better vectors are
//
//     u1' = x u1,    u2' = y u2.
//
// The cancellation moves into forming B, which is therefore done in twice the precision.
#pragma once

#include "algorithms/cancellation.h"
#include "algorithms/canonical_form.h"
#include "algorithms/jacobi_3x3.h"
#include "algorithms/one_sided_jacobi.h"
#include "algorithms/precondition.h"

namespace {

// One pass. It finds the first `sets` of w and v, or both if a pivot has cancelled.
template <class G>
INLINE void factorise(G* groups, int count, int sets, Pass pass) {
  if constexpr (G::kSize == 3) {
    decompose_3x3(groups, count, sets, pass);
  } else {
    precondition(groups, count, pass);
    sets = sets_needed(groups, count, sets);
    one_sided_jacobi(groups, count, sets == 2);
    for (int i = 0; i < count; ++i) {
      normalise(groups[i], sets);
    }
  }
}

// A compensated dot product, as high + low (Ogita, Rump and Oishi, SIAM J. Sci. Comput. 26 (2005)
// 1955). A fused multiply-add gives the rounding error of each product, and Knuth's TwoSum that of
// each sum. Both collect in `low`.
template <class V, bool C>
struct CompensatedSum {
  Number<V, C> high, low;

  static INLINE void add(V& high, V& low, V x, V y) {
    const V product = fused_multiply_add(x, y, V{});
    const V sum = high + product;
    const V taken = sum - high;
    low += (high - (sum - taken)) + (product - taken) + fused_multiply_add(x, y, -product);
    high = sum;
  }
  INLINE void add(Number<V, C> x, Number<V, C> y) {
    add(high.re, low.re, x.re, y.re);
    if constexpr (C) {
      add(high.im, low.im, x.re, y.im);
      add(high.re, low.re, -x.im, y.im);
      add(high.im, low.im, x.im, y.re);
    }
  }
};

// a = left m adj(right). The first rows of w and v hold the two parts of a row of `left m`.
template <class G>
STAGE void form_b_accurately(G& g) {
  using Sum = CompensatedSum<typename G::V, G::kComplex>;
  const int n = g.size();
  ROLLED(i, n) {
    for (int j = 0; j < n; ++j) {
      Sum sum{};
      INNERMOST(k, n) {
        sum.add(g.left[i * n + k], g.m[k * n + j] * g.factor);
      }
      g.w[j] = sum.high;
      g.v[j] = sum.low;
    }
    ROLLED(l, n) {
      Sum sum{};
      INNERMOST(k, n) {
        sum.add(g.w[k], conj(g.right[l * n + k]));
        sum.low = add_conj_product(sum.low, g.right[l * n + k], g.v[k]);
      }
      g.a[i * n + l] = sum.high + sum.low;
    }
  }
}

// kept = update kept, in the lanes of `mask`.
template <class G, class Z>
STAGE void update_vectors(G& g, const Z* update, Z* kept, Mask<typename G::V> mask) {
  const int n = g.size();
  ROLLED(j, n) {
    INNERMOST(i, n) {
      g.a[i] = kept[i * n + j];
    }
    for (int i = 0; i < n; ++i) {
      Z sum{};
      INNERMOST(k, n) {
        sum = add_product(sum, update[i * n + k], g.a[k]);
      }
      kept[i * n + j] = select(mask, sum, g.a[i]);
    }
  }
}

// Sets the first pass's results aside, so that w and v are free for the next.
template <class G>
STAGE void begin_refinement(G& g) {
  using V = typename G::V;
  const int n = g.size();
  const V settled = splat<V>(Limits<V>::settled);
  for (int i = 0; i < n * n; ++i) {
    g.left[i] = g.w[i];
    g.right[i] = g.v[i];
  }
  for (int k = 0; k < n; ++k) {
    g.kept_values[k] = g.values[k];
    // Vectors that are right to rounding leave eps^2 of the first noise, and no pass does better.
    g.least_noise[k] = g.noise[k] * settled * settled;
  }
  g.kept_failed = g.failed;
}

// Takes a later pass's results in, and leaves `needs_pass` set where there is more to gain.
template <class G>
STAGE void accept_pass(G& g, bool last) {
  using V = typename G::V;
  using L = Limits<V>;
  const int n = g.size();
  update_vectors(g, g.w, g.left, g.needs_pass);
  update_vectors(g, g.v, g.right, g.needs_pass);
  Mask<V> unsettled{};
  for (int k = 0; k < n; ++k) {
    const Mask<V> lost = g.cancelled & (g.noise[k] * splat<V>(L::lost * L::lost) > g.pivots[k]);
    const V value = lost ? V{} : g.values[k];  // a mass without a correct digit counts as zero
    g.kept_values[k] = g.needs_pass ? value : g.kept_values[k];
    unsettled |= has_cancelled(g.pivots[k], g.noise[k]) & (g.noise[k] > g.least_noise[k]);
  }
  g.kept_failed |= g.needs_pass & g.failed;
  g.failed = g.kept_failed;
  g.needs_pass &= last ? Mask<V>{} : g.cancelled & unsettled;
  for (int i = 0; i < n * n; ++i) {
    g.w[i] = g.left[i];
    g.v[i] = g.right[i];
  }
  for (int k = 0; k < n; ++k) {
    g.values[k] = g.kept_values[k];
  }
}

// The first pass takes all groups, and later ones each group with a cancellation in turn.
// They share one call of `factorise`, because CUDA inlines it.
template <class G>
INLINE void decompose_and_refine(G* groups, int count, int sets) {
  int group_number = 0;
  int passes = 0;
  Pass pass = kFirstPass;
  while (true) {
    compiler_barrier();
    G* const current = kMaxGroups == 1 ? groups : groups + group_number;
    factorise(current, kMaxGroups == 1 || pass == kLaterPass ? 1 : count, sets, pass);
    if (pass == kLaterPass) {
      ++passes;
      accept_pass(*current, /*last=*/passes == Limits<typename G::V>::refinements);
    }
    for (int i = 0; i < count && pass == kFirstPass; ++i) {
      groups[i].needs_pass = groups[i].cancelled & negated(groups[i].failed);
      if (any(groups[i].needs_pass)) {
        begin_refinement(groups[i]);
      }
    }
    while (!any(groups[kMaxGroups == 1 ? 0 : group_number].needs_pass)) {
      ++group_number;
      if (group_number == count) {
        return;
      }
      passes = 0;
    }
    form_b_accurately(groups[kMaxGroups == 1 ? 0 : group_number]);
    pass = kLaterPass;
    sets = 2;
  }
}

}  // namespace
