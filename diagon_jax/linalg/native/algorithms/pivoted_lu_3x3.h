// The steps of pivoted_lu.h and gram_schmidt.h for 3x3 matrices, in closed form.
//
// Each pivot is moved to the last free place. So both factors are triangular, and a third of their
// entries need no work.
#pragma once

#include "algorithms/cancellation.h"

namespace {

// A permutation of three things, as the exchanges of places (0, 1), (1, 2) and (0, 1).
template <class V>
struct Permutation {
  Mask<V> swaps[3];

  // The first two exchanges move the last of the highest scores to the end.
  INLINE void choose(V first, V second, V third) {
    swaps[0] = first > larger(second, third);
    swaps[1] = larger(first, second) > third;
  }
  template <class Z>
  INLINE void move(Z& x, Z& y, Z& z) const {
    exchange(swaps[0], x, y);
    exchange(swaps[1], y, z);
  }
  template <class Z>
  INLINE void undo(Z* x) const {
    exchange(swaps[2], x[0], x[1]);
    exchange(swaps[1], x[1], x[2]);
    exchange(swaps[0], x[0], x[1]);
  }
};

// In the order of the pivots, A = w[2] (r[0], r[1], 1) + w[1] (y, 1, 0) + w[0] (1, 0, 0).
// After `orthonormalise`, A v[k] = w[k] as in every group, but w stays in that order.
template <class G>
struct PivotedLu3x3 {
  using V = typename G::V;
  using Z = typename G::Z;

  Z w[3][3];  // w[k][i] is zero for i > k, and is not stored
  Z r[2], y;
  Permutation<V> rows, columns;

  // Lets `floor` stand in for a zero pivot, and returns the pivot's reciprocal.
  static INLINE Z invert(G& g, int k, Z& pivot) {
    const V floor = splat<V>(Limits<V>::floor);
    const V size = square(pivot);
    const auto zero = size <= floor * floor;
    g.values[k] = zero ? V{} : splat<V>(1);
    g.pivots[k] = larger(floor * floor, size);
    pivot = select(zero, G::real(floor), pivot);
    return conj_times(pivot, splat<V>(1) / g.pivots[k]);
  }

  // Moves the largest entry to (2, 2), and leaves its Schur complement in w[0] and w[1].
  STAGE void first_pivot(G& g, Pass pass) {
    Z a[3][3];
    V score[3];
    const V factor = choose_scale(g, pass);
    const Z* source = g.source(pass);
    UNROLL for (int i = 0; i < 9; ++i) a[i / 3][i % 3] = conj_times(source[i], factor);
    UNROLL for (int j = 0; j < 3; ++j) {
      score[j] = larger(larger(square(a[0][j]), square(a[1][j])), square(a[2][j]));
    }
    columns.choose(score[0], score[1], score[2]);
    UNROLL for (int i = 0; i < 3; ++i) columns.move(a[i][0], a[i][1], a[i][2]);
    rows.choose(square(a[0][2]), square(a[1][2]), square(a[2][2]));
    UNROLL for (int j = 0; j < 3; ++j) rows.move(a[0][j], a[1][j], a[2][j]);
    const Z inverse = invert(g, 2, a[2][2]);
    UNROLL for (int i = 0; i < 3; ++i) w[2][i] = a[i][2];
    UNROLL for (int j = 0; j < 2; ++j) {
      r[j] = a[2][j] * inverse;
      UNROLL for (int i = 0; i < 2; ++i) w[j][i] = subtract_product(a[i][j], a[i][2], r[j]);
    }
  }

  // The same for the 2x2 matrix that is left.
  STAGE void other_pivots(G& g) {
    // [[a, b], [c, d]] is left
    Z a = w[0][0];
    Z b = w[1][0];
    Z c = w[0][1];
    Z d = w[1][1];
    const auto left = larger(square(a), square(c)) > larger(square(b), square(d));
    exchange(left, a, b);
    exchange(left, c, d);
    exchange(left, r[0], r[1]);
    const auto up = square(b) > square(d);
    exchange(up, a, c);
    exchange(up, b, d);
    exchange(up, w[2][0], w[2][1]);
    columns.swaps[2] = left;
    rows.swaps[2] = up;
    y = c * invert(g, 1, d);
    a = subtract_product(a, b, y);
    invert(g, 0, a);
    w[0][0] = a;
    w[1][0] = b;
    w[1][1] = d;
  }

  // As `detect_cancellation` in cancellation.h.
  INLINE void detect_cancellation(G& g, Pass pass) const {
    g.cancelled = has_cancelled(smaller(g.pivots[0], g.pivots[1]), g.pivots[2]);
    if (!any(g.cancelled)) {
      return;
    }
    V terms[2][2];
    UNROLL for (int i = 0; i < 4; ++i) terms[i / 2][i % 2] = square(w[2][i / 2]) * square(r[i % 2]);
    terms[0][0] = larger(terms[0][0], square(w[1][0]) * square(y));
    const V ratio = square(w[1][0]) / g.pivots[1];
    const auto carry = [&]() {
      g.noise[2] = V{};
      g.noise[1] = larger(larger(terms[0][1], terms[1][0]), terms[1][1]);
      const V beside = larger(terms[0][1], ratio * terms[1][1]) * square(y);
      g.noise[0] = larger(larger(terms[0][0], ratio * terms[1][0]), beside);
      g.cancelled &=
          has_cancelled(g.pivots[0], g.noise[0]) | has_cancelled(g.pivots[1], g.noise[1]);
    };
    carry();
    if (pass != kFirstPass || !any(g.cancelled)) {
      return;
    }
    const Z rest[2][2] = {{add_product(w[0][0], w[1][0], y), w[1][0]}, {w[1][1] * y, w[1][1]}};
    UNROLL for (int i = 0; i < 4; ++i) {
      const Z entry = add_product(rest[i / 2][i % 2], w[2][i / 2], r[i % 2]);
      terms[i / 2][i % 2] = excess_term(terms[i / 2][i % 2], square(entry));
    }
    carry();
  }

  // v[2] lies along the first pivot's row, v[0] is orthogonal to both pivots' rows, and v[1]
  // is their cross product.
  STAGE void orthonormalise(G& g) {
    const V one = splat<V>(1);
    const Z z = subtract_product(r[0], r[1], y);
    const Z overlap = add_conj_product(r[1], y, r[0]);
    const V heavy2 = add_square(add_square(one, r[0]), r[1]);
    const V light2 = add_square(add_square(one, y), z);
    const V heavy = inverse_square_root(heavy2);
    const V light = inverse_square_root(light2);
    const V both = heavy * light;
    Z v[3][3] = {{G::real(light), y * -light, z * -light},
                 {subtract_product(conj(y), r[1], conj(z)) * both,
                  add_conj_product(G::real(one), z, r[0]) * both, overlap * -both},
                 {conj_times(r[0], heavy), conj_times(r[1], heavy), G::real(heavy)}};

    const V length = heavy2 * heavy;
    const V middle = light2 * both;
    const Z across = conj_times(overlap, heavy);
    w[2][0] = add_product(add_product(w[2][0] * length, w[1][0], across), w[0][0], v[2][0]);
    w[2][1] = add_product(w[2][1] * length, w[1][1], across);
    w[2][2] = w[2][2] * length;
    w[1][0] = add_product(w[1][0] * middle, w[0][0], v[1][0]);
    w[1][1] = w[1][1] * middle;
    w[0][0] = w[0][0] * light;
    UNROLL for (int k = 0; k < 3; ++k) {
      columns.undo(v[k]);
      UNROLL for (int i = 0; i < 3; ++i) g.v[3 * k + i] = v[k][i];
    }
  }
};

}  // namespace
