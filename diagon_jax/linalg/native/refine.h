// From the input to masses and unit vectors, in as many passes as its doubts need.
//
// B = u1 M adj(u2) has the masses of M, however wrong the vectors are, as long as they are
// orthonormal. It is nearly diagonal, so little cancels when it is decomposed in turn. Forming it
// cancels instead, which is why that is done in twice the precision.
#pragma once

#include "canonical.h"
#include "doubt.h"
#include "jacobi.h"
#include "precondition.h"
#include "three.h"

namespace {

// One pass. It finds the first `sets` of w and v, or both if there is doubt.
template <class G>
INLINE void factorise(G* groups, int count, int sets, Pass pass) {
  if constexpr (G::kSize == 3) {
    decompose_three(groups, count, sets, pass);
  } else {
    precondition(groups, count, pass);
    sets = sets_needed(groups, count, sets);
    orthogonalise(groups, count, sets == 2);
    for (int i = 0; i < count; ++i) normalise(groups[i], sets);
  }
}

// A sum of products as high + low, which carries what rounding drops (Ogita, Rump and Oishi, 2005).
template <class V, bool C>
struct LongSum {
  Number<V, C> high, low;

  static INLINE void add(V& high, V& low, V x, V y) {
    const V product = fused(x, y, V{}), sum = high + product, taken = sum - high;
    low += (high - (sum - taken)) + (product - taken) + fused(x, y, -product);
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
STAGE void transform(G& g) {
  using Sum = LongSum<typename G::V, G::kComplex>;
  const int n = g.size();
  ROLLED(i, n) {
    for (int j = 0; j < n; ++j) {
      Sum sum{};
      for (int k = 0; k < n; ++k) sum.add(g.left[i * n + k], g.m[k * n + j] * g.factor);
      g.w[j] = sum.high, g.v[j] = sum.low;
    }
    ROLLED(l, n) {
      Sum sum{};
      for (int k = 0; k < n; ++k) {
        sum.add(g.w[k], conj(g.right[l * n + k]));
        sum.low = add_conj_product(sum.low, g.right[l * n + k], g.v[k]);
      }
      g.a[i * n + l] = sum.high + sum.low;
    }
  }
}

// kept = found kept, in the lanes of `mask`.
template <class G, class Z>
STAGE void compose(G& g, const Z* found, Z* kept, Mask<typename G::V> mask) {
  const int n = g.size();
  ROLLED(j, n) {
    for (int i = 0; i < n; ++i) g.a[i] = kept[i * n + j];
    for (int i = 0; i < n; ++i) {
      Z sum{};
      for (int k = 0; k < n; ++k) sum = add_product(sum, found[i * n + k], g.a[k]);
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
  for (int i = 0; i < n * n; ++i) g.left[i] = g.w[i], g.right[i] = g.v[i];
  for (int k = 0; k < n; ++k) {
    g.kept_values[k] = g.values[k];
    // Vectors that are right to rounding leave eps^2 of the first noise, and no pass does better.
    g.least_noise[k] = g.noise[k] * settled * settled;
  }
  g.kept_failed = g.failed;
}

// Takes a later pass's results in, and leaves `again` set where there is more to gain.
template <class G>
STAGE void absorb(G& g, bool last) {
  using V = typename G::V;
  using L = Limits<V>;
  const int n = g.size();
  compose(g, g.w, g.left, g.again);
  compose(g, g.v, g.right, g.again);
  Mask<V> unsettled{};
  for (int k = 0; k < n; ++k) {
    const Mask<V> lost = g.doubtful & (g.noise[k] * splat<V>(L::lost * L::lost) > g.pivots[k]);
    g.kept_values[k] = g.again ? lost ? V{} : g.values[k] : g.kept_values[k];
    unsettled |= drowned(g.pivots[k], g.noise[k]) & (g.noise[k] > g.least_noise[k]);
  }
  g.failed = g.kept_failed |= g.again & g.failed;
  g.again &= last ? Mask<V>{} : g.doubtful & unsettled;
  for (int i = 0; i < n * n; ++i) g.w[i] = g.left[i], g.v[i] = g.right[i];
  for (int k = 0; k < n; ++k) g.values[k] = g.kept_values[k];
}

// The first pass takes all groups, and later ones each doubtful group in turn. They share one
// call of `factorise`, because CUDA inlines it.
template <class G>
INLINE void find_states(G* groups, int count, int sets) {
  int turn = 0, passes = 0;
  Pass pass = kFirstPass;
  while (true) {
    forget();
    G* const at = kMaxGroups == 1 ? groups : groups + turn;
    factorise(at, kMaxGroups == 1 || pass == kLaterPass ? 1 : count, sets, pass);
    if (pass == kLaterPass) absorb(*at, ++passes == Limits<typename G::V>::refinements);
    for (int i = 0; i < count && pass == kFirstPass; ++i) {
      groups[i].again = groups[i].doubtful & negated(groups[i].failed);
      if (any(groups[i].again)) begin_refinement(groups[i]);
    }
    while (!any(groups[kMaxGroups == 1 ? 0 : turn].again)) {
      if (++turn == count) return;
      passes = 0;
    }
    transform(groups[kMaxGroups == 1 ? 0 : turn]);
    pass = kLaterPass, sets = 2;
  }
}

}  // namespace
