// The working state of one vector of matrices.
#pragma once

#include "limits.h"
#include "numbers.h"

namespace {

template <class V>
using Limits = LimitsOf<Scalar<V>>;

// A rotation leaves its own pair orthogonal. So a lane has converged once each of the other
// pairs in turn was orthogonal to rounding, or once each needed a rotation so small that its
// second-order remainder is below rounding. These count the pairs still to be seen so.
template <class V>
struct Progress {
  V orthogonal, small;

  INLINE Mask<V> live() const { return smaller(orthogonal, small) > V{}; }
};

// The first pass decomposes the input, and later ones the matrix B of refine.h.
enum Pass { kFirstPass, kLaterPass };

// With A = conj(M) scaled, every stage keeps A v[k] = w[k]. In the end w[k], normalised,
// is row k of u1, and v[k] is row k of u2.
//
// N is the size when it is known at compile time, and 0 otherwise.
template <class Vector, bool Complex, int N>
struct Group {
  using V = Vector;
  using Z = Number<V, Complex>;
  static constexpr bool kComplex = Complex;
  static constexpr int kSize = N;

  V factor, unit;    // the power of two that scales the input, and its reciprocal
  Mask<V> failed;    // not finite, or not converged
  Mask<V> doubtful;  // see doubt.h
  Progress<V> progress;

  Z* m;       // n x n: the input
  Z* a;       // n x n: the matrix that a stage is working on
  Z *w, *v;   // n vectors of n entries
  V* values;  // n, as are the rest

  V *row_step, *column_step;  // precondition.h: minus the step that used it, or 0
  V* pivots;                  // precondition.h: their squared moduli
  V *noise, *along_row;       // doubt.h
  V* terms;                   // doubt.h: n x n
  V *weight, *length;         // jacobi.h
  Z *left, *right;            // refine.h: u1 and u2 so far, n x n
  V *kept_values, *least_noise;
  Mask<V> again, kept_failed;
  int runtime_size;

  INLINE int size() const { return N ? N : runtime_size; }
  static INLINE Z real(V x) { return from_real<V, Complex>(x); }
  INLINE const Z* source(Pass pass) const { return pass == kFirstPass ? m : a; }
};

// Refinement needs both sets of vectors.
template <class G>
INLINE int sets_needed(const G* groups, int count, int sets) {
  for (int i = 0; i < count; ++i) sets = any(groups[i].doubtful) ? 2 : sets;
  return sets;
}

// The power of two that brings the largest entry near `top`. For the very smallest matrices
// it would overflow; the largest power there is still lifts every entry above `floor`.
template <class G>
INLINE typename G::V choose_scale(G& g, Pass pass) {
  using V = typename G::V;
  using L = Limits<V>;
  const int n = g.size();
  if (pass != kFirstPass) return splat<V>(1);
  const auto top = L::top(n);
  V largest = splat<V>(top * L::tiny);
  for (int i = 0; i < n; ++i) {
    V row = largest_part(g.m[i * n]);
    for (int j = 1; j < n; ++j) row = larger(row, largest_part(g.m[i * n + j]));
    largest = larger(largest, row);
  }
  g.unit = binade(largest) * splat<V>(1 / top);
  return g.factor = inverse_binade(g.unit);
}

template <class Z>
INLINE auto norm_squared(const Z* x, int n) {
  auto sum = square(x[0]);
  for (int i = 1; i < n; ++i) sum = add_square(sum, x[i]);
  return sum;
}

// Many rotations let the length of a unit vector drift; one Newton step brings it back.
template <class V, bool C>
INLINE void undo_drift(Number<V, C>* x, int n) {
  const V correction = splat<V>(1.5) - splat<V>(0.5) * norm_squared(x, n);
  for (int i = 0; i < n; ++i) x[i] = x[i] * correction;
}

// sum of conj(x) y
template <class Z>
INLINE Z inner(const Z* x, const Z* y, int n) {
  Z sum = conj(x[0]) * y[0];
  if (n < 4) {
    for (int i = 1; i < n; ++i) sum = add_conj_product(sum, x[i], y[i]);
    return sum;
  }
  Z odd = conj(x[1]) * y[1];  // two sums halve the latency
  for (int i = 2; i + 1 < n; i += 2) {
    sum = add_conj_product(sum, x[i], y[i]);
    odd = add_conj_product(odd, x[i + 1], y[i + 1]);
  }
  if (n % 2) sum = add_conj_product(sum, x[n - 1], y[n - 1]);
  return sum + odd;
}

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

// The first entry of a row that ties with the largest, and its index.
template <class V, bool C>
struct Anchor {
  Number<V, C> entry;
  V place;
};

template <class V, bool C>
INLINE Anchor<V, C> find_anchor(const Number<V, C>* row, int n) {
  V threshold = square(row[0]);
  for (int i = 1; i < n; ++i) threshold = larger(threshold, square(row[i]));
  threshold *= splat<V>(1 - Limits<V>::tie);
  Anchor<V, C> found{row[n - 1], splat<V>(n - 1)};
  for (int i = n - 2; i >= 0; --i) {
    const auto ties = square(row[i]) >= threshold;
    found = {select(ties, row[i], found.entry), ties ? splat<V>(i) : found.place};
  }
  return found;
}

}  // namespace
