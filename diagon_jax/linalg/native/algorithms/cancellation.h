// Detects catastrophic cancellation in Gaussian elimination, by a running error analysis (Higham,
// "Accuracy and Stability of Numerical Algorithms", 2nd ed., sections 3.3 and 9.3).
//
// A step of the elimination replaces a_ij by a_ij - w_i conj(v_j), and rounds. That leaves an error
// of eps |w_i v_j|. Where this term is not much larger than the input's own entry, the error is
// like rounding the input, and does no harm. Elsewhere, as in a seesaw's block of zeros, it is an
// excess term, and later steps carry its error on to other entries.
//
// The noise of a pivot is the largest excess term that reaches its row or column. A pivot has
// cancelled if
//
//     |pivot| < noise / Limits::cancellation,
//
// and iterative_refinement.h then decomposes the matrix again. All sizes here are squared.
#pragma once

#include "algorithms/group.h"

namespace {

// The inequality above, for squared sizes.
template <class V>
INLINE Mask<V> has_cancelled(V pivot, V noise) {
  return noise * splat<V>(1 / (Limits<V>::cancellation * Limits<V>::cancellation)) > pivot;
}

// The term, or zero if subtracting it from this entry of the input is harmless.
template <class V>
INLINE V excess_term(V term, V entry) {
  return term * splat<V>(1 / (Limits<V>::growth * Limits<V>::growth)) > entry ? term : V{};
}

// Fills `terms` with the largest excess term of each entry, and returns a bound on them all.
template <class G>
INLINE typename G::V find_excess_terms(const G& g, Pass pass) {
  using V = typename G::V;
  const int n = g.size();
  const int height = g.height();
  V* __restrict terms = g.terms;
  for (int i = 0; i < height * n; ++i) {
    terms[i] = V{};
  }
  for (int k = 1; k < n; ++k) {
    compiler_barrier();
    INNERMOST(j, n) {
      g.along_row[j] = square(g.v[k * n + j]);
    }
    for (int i = 0; i < height; ++i) {
      const V entry = square(g.w[k * height + i]);
      INNERMOST(j, n) {
        terms[i * n + j] = larger(terms[i * n + j], entry * g.along_row[j]);
      }
    }
  }
  if (pass != kFirstPass) {
    return infinity<V>();  // our own entries, whose rounding counts
  }
  V largest{};
  for (int i = 0; i < height * n; ++i) {
    terms[i] = excess_term(terms[i], square(g.m[i] * g.factor));
    largest = larger(largest, terms[i]);
  }
  return largest;
}

// Sets the noise of pivot k, and passes it on to the entries that are left.
template <class G>
INLINE void propagate_noise(G& g, int k) {
  using V = typename G::V;
  const int n = g.size();
  V* __restrict terms = g.terms;
  const int height = g.height();
  const V step = splat<V>(-k);
  compiler_barrier();
  V noise{};
  V own{};  // the term of the pivot itself
  // The terms in the row of the pivot.
  for (int j = 0; j < n; ++j) {
    V term{};
    INNERMOST(i, height) {
      term = g.row_step[i] == step ? terms[i * n + j] : term;
    }
    term = g.column_step[j] >= step ? term : V{};
    g.along_row[j] = term;
    own = g.column_step[j] == step ? term : own;
    noise = larger(noise, term);
  }
  // Those in its column. The step spreads both over the entries that are left.
  const V inverse = splat<V>(1) / g.pivots[k];
  for (int i = 0; i < height && (k > 0 || height > n); ++i) {
    V term{};
    INNERMOST(j, n) {
      term = g.column_step[j] == step ? terms[i * n + j] : term;
    }
    const V ratio = square(g.w[k * height + i]) * inverse;
    term = larger(g.row_step[i] >= step ? term : V{}, ratio * own);
    noise = larger(noise, term);
    INNERMOST(j, n) {
      const V carried = larger(ratio * g.along_row[j], term * square(g.v[k * n + j]));
      terms[i * n + j] = larger(terms[i * n + j], carried);
    }
  }
  g.noise[k] = noise;
}

// Goes through the elimination again, for the `graded` lanes, whose pivots differ widely in size.
template <class G>
STAGE void find_cancelled_pivots(G& g, Pass pass, typename G::V least, Mask<typename G::V> graded) {
  graded &= has_cancelled(least, find_excess_terms(g, pass));  // no term grows as it is carried
  if (!any(graded)) {
    return;
  }
  for (int k = g.size() - 1; k >= 0; --k) {
    propagate_noise(g, k);
    g.cancelled |= graded & has_cancelled(g.pivots[k], g.noise[k]);
  }
}

// Sets `cancelled`, and for those lanes `noise`. No term is much larger than the first pivot.
template <class G>
INLINE void detect_cancellation(G& g, Pass pass) {
  using V = typename G::V;
  const int n = g.size();
  compiler_barrier();
  V least = g.pivots[0];
  for (int k = 1; k < n; ++k) {
    least = smaller(least, g.pivots[k]);
  }
  const Mask<V> graded = has_cancelled(least, g.pivots[n - 1]);
  g.cancelled = Mask<V>{};
  if (any(graded)) {
    find_cancelled_pivots(g, pass, least, graded);
  }
}

}  // namespace
