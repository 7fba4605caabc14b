// The Jacobi method for 3x3 matrices. The rotations are found in real arithmetic, and applied once.
//
// After pivoting, w is a well-conditioned matrix times a diagonal one. Its Gram matrix adj(w) w
// then determines every mass and rotation to full relative accuracy (Demmel and Veselic, SIAM J.
// Matrix Anal. Appl. 13 (1992) 1204). one_sided_jacobi.h has the formula of a rotation.
//
// One complex rotation clears one of the three overlaps, and two phases make the others real. Each
// later rotation clears one overlap and fills another, so only two are ever stored.
#pragma once

#include "algorithms/pivoted_lu_3x3.h"

namespace {

// The tangent of the smaller rotation that diagonalises [[a, g], [conj(g), b]].
// one_sided_jacobi.h says which pairs are left alone.
template <class V, bool C>
INLINE Number<V, C> tangent(V a, V b, Number<V, C> g) {
  using L = Limits<V>;
  const V scale = inverse_binade(larger(a, b));
  const V half_gap = (b - a) * (scale * splat<V>(0.5));
  g = g * scale;
  const V gap2 = half_gap * half_gap;
  const V g2 = square(g);
  constexpr auto least = 4 * L::eps * L::eps;
  const auto active = gap2 * splat<V>(least / (L::separated * L::separated)) + g2 > least;
  const V h = times_sign_of(magnitude(half_gap) + square_root(gap2 + g2), half_gap);
  if constexpr (C) {
    return g * (active ? splat<V>(1) / h : V{});
  } else {
    return {active ? g.re / h : V{}};
  }
}

// Returns p with |p| = 1 and p z = |z|, and sets `modulus` to |z|.
template <class V, bool C>
INLINE Number<V, C> remove_phase(Number<V, C> z, V& modulus) {
  if constexpr (C) {
    const V size = largest_part(z);
    const V tiny = splat<V>(Limits<V>::tiny);
    const auto scaled = select(size > tiny, z * inverse_binade(size), from_real<V, C>(splat<V>(1)));
    const auto phase = scaled * inverse_square_root(square(scaled));
    modulus = real_dot(phase, z);
    return conj(phase);
  } else {
    modulus = z.re;
    return {splat<V>(1)};
  }
}

template <class G>
struct Jacobi3x3 : PivotedLu3x3<G> {
  using V = typename G::V;
  using Z = typename G::Z;
  using R = Number<V, false>;
  using PivotedLu3x3<G>::w;

  V lengths[3];  // squared
  V due_overlap,
      other_overlap;  // the overlaps of column p with p + 2, which is rotated next, and with p + 1
  Z with_first[2];    // the overlaps of column 0 with columns 1 and 2
  Z t;                // the tangent of the rotation under way
  Z block[2][2];      // the complex rotation and the phases, on columns 1 and 2
  V rotations[3][3];  // the product of the real rotations

  // The Gram matrix, and the complex rotation of columns 1 and 2.
  STAGE void form_gram_matrix() {
    UNROLL for (int k = 0; k < 3; ++k) lengths[k] = norm_squared(w[k], k + 1);
    UNROLL for (int k = 0; k < 2; ++k) with_first[k] = conj(w[0][0]) * w[k + 1][0];
    const Z overlap = inner_product(w[1], w[2], 2);
    t = tangent(lengths[1], lengths[2], overlap);
    const V shift = real_dot(t, overlap);
    lengths[1] -= shift;
    lengths[2] += shift;
  }

  // Rotates the two other overlaps, and takes their phases out.
  STAGE void make_real() {
    const V c = inverse_square_root(add_square(splat<V>(1), t));
    const Z s = t * c;
    const Z x = with_first[0];
    const Z y = with_first[1];
    const Z first = remove_phase(subtract_product(x * c, conj(s), y), other_overlap);
    const Z second = remove_phase(add_product(y * c, s, x), due_overlap);
    block[0][0] = first * c;
    block[0][1] = subtract_product(Z{}, first, conj(s));
    block[1][0] = second * s;
    block[1][1] = second * c;
    UNROLL for (int i = 0; i < 9; ++i) rotations[i / 3][i % 3] = splat<V>(i % 4 == 0);
  }

  STAGE void find_tangent(int p, int q) {
    t.re = tangent(lengths[p], lengths[q], R{due_overlap}).re;
  }

  // A real rotation of the Gram matrix, which clears the overlap of columns p and q.
  STAGE void rotate(int p, int q) {
    const V c = inverse_square_root(splat<V>(1) + t.re * t.re);
    const V s = t.re * c;
    const V shift = t.re * due_overlap;
    lengths[p] -= shift;
    lengths[q] += shift;
    due_overlap = c * other_overlap;
    other_overlap = s * other_overlap;
    UNROLL for (int i = 0; i < 3; ++i) {
      const V x = rotations[p][i];
      const V y = rotations[q][i];
      rotations[p][i] = c * x - s * y;
      rotations[q][i] = s * x + c * y;
    }
  }

  // Drops the overlaps once they are below the rounding of the lightest state.
  INLINE Mask<V> drop_negligible_overlaps() {
    const V lightest = smaller(smaller(lengths[0], lengths[1]), lengths[2]);
    const auto live = magnitude(due_overlap) > lightest * splat<V>(Limits<V>::eps / 2);
    due_overlap = live ? due_overlap : V{};
    other_overlap = live ? other_overlap : V{};
    return live;
  }

  // Applies all rotations. What rounding leaves of the overlaps is projected out, heaviest
  // state first, and the masses are the lengths of the columns themselves.
  STAGE void apply(G& g, int sets) {
    Z u[3][3], v[3][3];
    V inverse[3];
    UNROLL for (int k = 2; k >= 0; --k) {
      const V x = rotations[k][0];
      const Z y = block[0][0] * rotations[k][1] + block[1][0] * rotations[k][2];
      const Z z = block[0][1] * rotations[k][1] + block[1][1] * rotations[k][2];
      u[k][0] = add_product(add_product(w[0][0] * x, w[1][0], y), w[2][0], z);
      u[k][1] = add_product(w[1][1] * y, w[2][1], z);
      u[k][2] = w[2][2] * z;
      const V length = square_root(norm_squared(u[k], 3));
      g.failed |= negated(length < infinity<V>());  // no step drops a NaN or Inf
      g.values[k] *= length;
      inverse[k] = splat<V>(1) / length;
      if (sets < 2) {
        continue;
      }
      UNROLL for (int i = 0; i < 3; ++i) {
        v[k][i] = add_product(add_product(g.v[i] * x, g.v[3 + i], y), g.v[6 + i], z);
      }
    }
    if (sets < 1) {
      return;
    }
    if (sets > 1) {
      UNROLL for (int i = 0; i < 9; ++i) g.v[i] = v[i / 3][i % 3];
    }
    UNROLL for (int i = 0; i < 9; ++i) u[i / 3][i % 3] = u[i / 3][i % 3] * inverse[i / 3];
    UNROLL for (int k = 2; k >= 0; --k) {
      UNROLL for (int j = 0; j < k; ++j) {
        const Z overlap = inner_product(u[k], u[j], 3);
        UNROLL for (int i = 0; i < 3; ++i) u[j][i] = subtract_product(u[j][i], overlap, u[k][i]);
      }
      this->rows.undo(u[k]);
      UNROLL for (int i = 0; i < 3; ++i) g.w[3 * k + i] = u[k][i];
    }
  }
};

// From the input to masses and the first `sets` of w and v, normalised. Each step runs
// over all groups before the next, so that their latencies overlap.
template <class G>
STAGE void decompose_3x3(G* groups, int count, int sets, Pass pass) {
  using V = typename G::V;
  Jacobi3x3<G> states[kMaxGroups];
  for (int i = 0; i < count; ++i) {
    states[i].first_pivot(groups[i], pass);
  }
  for (int i = 0; i < count; ++i) {
    states[i].other_pivots(groups[i]);
  }
  for (int i = 0; i < count; ++i) {
    states[i].detect_cancellation(groups[i], pass);
  }
  sets = sets_needed(groups, count, sets);
  for (int i = 0; i < count; ++i) {
    states[i].orthonormalise(groups[i]);
  }
  for (int i = 0; i < count; ++i) {
    states[i].form_gram_matrix();
  }
  for (int i = 0; i < count; ++i) {
    states[i].make_real();
  }

  bool live = true;
  int sweep = 0;
  while (live && sweep++ < Limits<V>::sweeps) {
    for (int p = 0; p < 3; ++p) {
      if (!live) {
        continue;
      }
      for (int i = 0; i < count; ++i) {
        states[i].find_tangent(p, (p + 2) % 3);
      }
      for (int i = 0; i < count; ++i) {
        states[i].rotate(p, (p + 2) % 3);
      }
      if (sweep == 1) {
        continue;  // every pair is rotated, however small its overlap
      }
      Mask<V> unsettled{};
      for (int i = 0; i < count; ++i) {
        unsettled |= states[i].drop_negligible_overlaps();
      }
      live = any(unsettled);
    }
  }
  for (int i = 0; i < count; ++i) {
    groups[i].failed = states[i].drop_negligible_overlaps();
    states[i].apply(groups[i], sets);
  }
}

}  // namespace
