// Whether elimination has lost digits that the entries determine.
//
// A step subtracts a term from each entry that is left, and rounds. Where the term is not much
// larger than the input's entry, that is like rounding the input, and harmless. Elsewhere, as in
// a seesaw's block of zeros, it leaves an error of eps times the term, which later steps carry on.
// The noise of a pivot is the largest such term that reaches its row or column. A pivot far below
// its noise is in doubt, and refine.h then decomposes the matrix again. All sizes here are squared.
#pragma once

#include "group.h"

namespace {

template <class V>
INLINE Mask<V> drowned(V pivot, V noise) {
  return noise * splat<V>(1 / (Limits<V>::cancellation * Limits<V>::cancellation)) > pivot;
}

// The term, or zero if subtracting it from this entry of the input is harmless.
template <class V>
INLINE V harmful(V term, V entry) {
  return term * splat<V>(1 / (Limits<V>::growth * Limits<V>::growth)) > entry ? term : V{};
}

// Fills `terms` with the largest harmful term of each entry, and returns a bound on them all.
template <class G>
INLINE typename G::V find_terms(const G& g, Pass pass) {
  using V = typename G::V;
  const int n = g.size();
  V* __restrict terms = g.terms;
  for (int i = 0; i < n * n; ++i) terms[i] = V{};
  for (int k = 1; k < n; ++k) {
    forget();
    for (int j = 0; j < n; ++j) g.along_row[j] = square(g.v[k * n + j]);
    for (int i = 0; i < n; ++i) {
      const V entry = square(g.w[k * n + i]);
      for (int j = 0; j < n; ++j)
        terms[i * n + j] = larger(terms[i * n + j], entry * g.along_row[j]);
    }
  }
  if (pass != kFirstPass) return infinity<V>();  // our own entries, whose rounding counts
  V largest{};
  for (int i = 0; i < n * n; ++i) {
    terms[i] = harmful(terms[i], square(g.m[i] * g.factor));
    largest = larger(largest, terms[i]);
  }
  return largest;
}

// Sets the noise of pivot k, and passes it on to the entries that are left.
template <class G>
INLINE void carry_terms(G& g, int k) {
  using V = typename G::V;
  const int n = g.size();
  V* __restrict terms = g.terms;
  const V step = splat<V>(-k);
  forget();
  V noise{}, own{};
  for (int j = 0; j < n; ++j) {
    V term{};
    for (int i = 0; i < n; ++i) term = g.row_step[i] == step ? terms[i * n + j] : term;
    g.along_row[j] = term = g.column_step[j] >= step ? term : V{};
    own = g.column_step[j] == step ? term : own;
    noise = larger(noise, term);
  }
  const V inverse = splat<V>(1) / g.pivots[k];
  for (int i = 0; i < n && k > 0; ++i) {
    V term{};
    for (int j = 0; j < n; ++j) term = g.column_step[j] == step ? terms[i * n + j] : term;
    const V ratio = square(g.w[k * n + i]) * inverse;
    term = larger(g.row_step[i] >= step ? term : V{}, ratio * own);
    noise = larger(noise, term);
    for (int j = 0; j < n; ++j) {
      const V carried = larger(ratio * g.along_row[j], term * square(g.v[k * n + j]));
      terms[i * n + j] = larger(terms[i * n + j], carried);
    }
  }
  g.noise[k] = noise;
}

template <class G>
STAGE void follow_terms(G& g, Pass pass, typename G::V least, Mask<typename G::V> graded) {
  graded &= drowned(least, find_terms(g, pass));  // no term grows as it is carried
  if (!any(graded)) return;
  for (int k = g.size() - 1; k >= 0; --k) {
    carry_terms(g, k);
    g.doubtful |= graded & drowned(g.pivots[k], g.noise[k]);
  }
}

// Sets `doubtful`, and for those lanes `noise`. No term is much larger than the first pivot.
template <class G>
INLINE void assess(G& g, Pass pass) {
  using V = typename G::V;
  const int n = g.size();
  forget();
  V least = g.pivots[0];
  for (int k = 1; k < n; ++k) least = smaller(least, g.pivots[k]);
  const Mask<V> graded = drowned(least, g.pivots[n - 1]);
  g.doubtful = Mask<V>{};
  if (any(graded)) follow_terms(g, pass, least, graded);
}

}  // namespace
