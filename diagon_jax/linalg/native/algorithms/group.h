// The working state of a group of matrices, one in each lane of a SIMD vector.
//
// Throughout the kernel, V is such a vector of real numbers, Z a real or complex number in each
// lane, and G a Group. A matrix is stored by rows, so its entry (i, j) is at i * n + j.
#pragma once

#include "limits.h"
#include "algorithms/numbers.h"

namespace {

template <class V>
using Limits = LimitsOf<Scalar<V>>;

// A rotation leaves its own pair orthogonal. So a lane has converged once each of the other
// pairs in turn was orthogonal to rounding, or once each needed a rotation so small that its
// second-order remainder is below rounding. These count the pairs still to be seen so.
template <class V>
struct Convergence {
  V orthogonal, small;

  INLINE Mask<V> live() const { return smaller(orthogonal, small) > V{}; }
};

// The first pass decomposes the input, and later ones the matrix B of iterative_refinement.h.
enum Pass { kFirstPass, kLaterPass };

// With A = conj(M) scaled, every stage keeps A v[k] = w[k]. In the end w[k], normalised,
// is row k of u1, and v[k] is row k of u2.
//
// N is the size when it is known at compile time, and 0 otherwise. With N = 0 the matrix may be
// tall: m, a, terms, row_step and each vector of w then have `height()` rows. Those are not
// refined.
template <class Vector, bool Complex, int N>
struct Group {
  using V = Vector;
  using Z = Number<V, Complex>;
  static constexpr bool kComplex = Complex;
  static constexpr int kSize = N;

  V factor, unit;     // the power of two that scales the input, and its reciprocal
  Mask<V> failed;     // not finite, or not converged
  Mask<V> cancelled;  // see cancellation.h
  Convergence<V> convergence;

  Z* m;       // n x n: the input
  Z* a;       // n x n: the matrix that a stage is working on
  Z *w, *v;   // n vectors of n entries
  V* values;  // n, as are the rest

  V *row_step, *column_step;  // pivoted_lu.h: minus the step that used it, or 0
  V* pivots;                  // pivoted_lu.h: their squared moduli
  V *noise, *along_row;       // cancellation.h
  V* terms;                   // cancellation.h: n x n
  V *weight, *length;         // one_sided_jacobi.h
  Z *left, *right;            // iterative_refinement.h: u1 and u2 so far, n x n
  V *kept_values, *least_noise;
  Mask<V> needs_pass, kept_failed;
  int runtime_size, runtime_height;

  INLINE int size() const { return N ? N : runtime_size; }
  INLINE int height() const { return N ? N : runtime_height; }
  static INLINE Z real(V x) { return from_real<V, Complex>(x); }
  INLINE const Z* source(Pass pass) const { return pass == kFirstPass ? m : a; }
};

// Refinement needs both sets of vectors.
template <class G>
INLINE int sets_needed(const G* groups, int count, int sets) {
  for (int i = 0; i < count; ++i) {
    sets = any(groups[i].cancelled) ? 2 : sets;
  }
  return sets;
}

// The power of two that brings the largest entry near `top`. For the very smallest matrices
// it would overflow; the largest power there is still lifts every entry above `floor`.
template <class G>
INLINE typename G::V choose_scale(G& g, Pass pass) {
  using V = typename G::V;
  using L = Limits<V>;
  const int n = g.size();
  if (pass != kFirstPass) {
    return splat<V>(1);
  }
  const auto top = L::top(g.height());
  V largest = splat<V>(top * L::tiny);
  for (int i = 0; i < g.height(); ++i) {
    V row = largest_part(g.m[i * n]);
    INNERMOST(j, n - 1) {
      row = larger(row, largest_part(g.m[i * n + j + 1]));
    }
    largest = larger(largest, row);
  }
  g.unit = binade(largest) * splat<V>(1 / top);
  g.factor = inverse_binade(g.unit);
  return g.factor;
}

template <class Z>
INLINE auto norm_squared(const Z* x, int n) {
  auto sum = square(x[0]);
  INNERMOST(i, n - 1) {
    sum = add_square(sum, x[i + 1]);
  }
  return sum;
}

// Many rotations let the length of a unit vector drift; one Newton step brings it back.
template <class V, bool C>
INLINE void renormalise(Number<V, C>* x, int n) {
  const V correction = splat<V>(1.5) - splat<V>(0.5) * norm_squared(x, n);
  INNERMOST(i, n) {
    x[i] = x[i] * correction;
  }
}

// sum of conj(x) y
template <class Z>
INLINE Z inner_product(const Z* x, const Z* y, int n) {
  Z sum = conj(x[0]) * y[0];
  if (n < 4) {
    for (int i = 1; i < n; ++i) {
      sum = add_conj_product(sum, x[i], y[i]);
    }
    return sum;
  }
  Z odd = conj(x[1]) * y[1];  // two sums halve the latency
  INNERMOST(pair, n / 2 - 1) {
    const int i = 2 + 2 * pair;
    sum = add_conj_product(sum, x[i], y[i]);
    odd = add_conj_product(odd, x[i + 1], y[i + 1]);
  }
  if (n % 2) {
    sum = add_conj_product(sum, x[n - 1], y[n - 1]);
  }
  return sum + odd;
}

// x -> x + factor y
template <class Z>
INLINE void add_multiple(Z* __restrict x, Z factor, const Z* __restrict y, int n) {
  INNERMOST(i, n) {
    x[i] = add_product(x[i], factor, y[i]);
  }
}

// x, y -> x - conj(from_y) y, y + from_x x
template <class Z>
INLINE void shear(Z from_x, Z from_y, Z* __restrict x, Z* __restrict y, int n) {
  INNERMOST(i, n) {
    const Z old_x = x[i];
    const Z old_y = y[i];
    x[i] = subtract_product(old_x, conj(from_y), old_y);
    y[i] = add_product(old_y, from_x, old_x);
  }
}

// Of `count` entries that lie `stride` apart, the one whose number each lane names.
template <class Z, class V>
INLINE Z entry_at(const Z* entries, int stride, int count, V number) {
  Z entry = entries[0];
  INNERMOST(i, count - 1) {
    entry = select(number == splat<V>(i + 1), entries[(i + 1) * stride], entry);
  }
  return entry;
}

// Replaces a by its symmetric or its Hermitian part.
template <class V, bool C>
INLINE void symmetrise(Number<V, C>* a, int n, bool hermitian) {
  const V half = splat<V>(0.5);
  for (int i = 0; i < n; ++i) {
    for (int j = i; j < n; ++j) {
      const auto mirror = a[j * n + i] * half;
      const auto mean = a[i * n + j] * half + (hermitian ? conj(mirror) : mirror);
      a[i * n + j] = mean;
      a[j * n + i] = hermitian ? conj(mean) : mean;
    }
  }
}

// The anchor of a row, which fixes its phase: the first entry that ties with the largest.
template <class V, bool C>
struct Anchor {
  Number<V, C> entry;
  V place;
};

template <class V, bool C>
INLINE Anchor<V, C> find_anchor(const Number<V, C>* row, int n) {
  V threshold = square(row[0]);
  INNERMOST(i, n - 1) {
    threshold = larger(threshold, square(row[i + 1]));
  }
  threshold *= splat<V>(1 - Limits<V>::tie);
  Anchor<V, C> anchor{row[n - 1], splat<V>(n - 1)};
  INNERMOST(back, n - 1) {
    const int i = n - 2 - back;
    const auto ties = square(row[i]) >= threshold;
    anchor = {select(ties, row[i], anchor.entry), ties ? splat<V>(i) : anchor.place};
  }
  return anchor;
}

}  // namespace
