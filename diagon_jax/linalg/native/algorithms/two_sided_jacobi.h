// The two-sided Jacobi method, which turns a biunitary decomposition into a Takagi or Hermitian one
// (Golub and Van Loan, "Matrix Computations", 4th ed., section 8.5; for the Takagi form,
// Bunse-Gerstner and Gragg, J. Comput. Appl. Math. 21 (1988) 41).
//
// B = u1 M u1^T, or u1 M adj(u1), is diagonal but for blocks of equal masses. Each rotation R
// annihilates one entry of it,
//
//     B -> R B R^T  or  R B adj(R),    u1 -> R u1.
//
// The diagonal of B is kept real, in `values`, and the rest is in `a`. Rotations act wherever an
// entry is above rounding, so no threshold decides what is degenerate.
#pragma once

#include "algorithms/group.h"

namespace {

template <class V, bool C>
struct PlaneRotation {
  V cosine;
  Number<V, C> sine;
};

// The smaller rotation that diagonalises [[a, g], [conj(g), b]], from half_gap = (b - a)/2.
// The arguments must be scaled to at most about 1. Idle lanes get the exact identity.
template <class V, bool C>
INLINE PlaneRotation<V, C> rotation(V half_gap, Number<V, C> g, Mask<V> active) {
  const V one = splat<V>(1);
  const V g2 = square(g);
  const V h = magnitude(half_gap) + square_root(half_gap * half_gap + g2);
  const V inverse = one / square_root(h * h + g2);
  return {active ? h * inverse : one,
          select(active, g * times_sign_of(inverse, half_gap), Number<V, C>{})};
}

// x, y = c x - conj(s) y, s x + c y
template <class V, bool C>
INLINE void rotate(PlaneRotation<V, C> r, Number<V, C>* __restrict x, Number<V, C>* __restrict y,
                   int n) {
  INNERMOST(i, n) {
    const auto old_x = x[i];
    const auto old_y = y[i];
    x[i] = subtract_product(old_x * r.cosine, conj(r.sine), old_y);
    y[i] = add_product(old_y * r.cosine, r.sine, old_x);
  }
}

// Returns p with |p| = 1 and p^2 z = |z|, and sets `modulus` to |z|.
template <class V>
INLINE Number<V, true> half_phase(Number<V, true> z, V& modulus) {
  using Z = Number<V, true>;
  const V size = larger(largest_part(z), splat<V>(Limits<V>::tiny));
  z = z * inverse_binade(size);
  const V r = square_root(square(z));
  modulus = r * binade(size);
  Z p = select(z.re >= V{}, Z{r + z.re, -z.im}, Z{z.im, z.re - r});
  p = select(r > V{}, p, Z{splat<V>(1), V{}});
  return p / square_root(square(p));
}

// Multiplies row k of u1 by `phase`, and B to match.
template <class G>
INLINE void rephase(G& g, int k, typename G::Z phase) {
  const int n = g.size();
  INNERMOST(i, n) {
    g.w[k * n + i] = g.w[k * n + i] * phase;
    g.a[i * n + k] = g.a[k * n + i] = g.a[k * n + i] * phase;
  }
}

// Whether an entry is more than the rounding error of the diagonal one `beside` it.
template <class V, bool C>
INLINE Mask<V> is_above_rounding(Number<V, C> entry, V beside) {
  return largest_part(entry) > beside * splat<V>(4 * Limits<V>::eps);
}

// u1 M = diag(masses) u2 gives row i of B from mass i alone. Each pair takes its entry
// from the lighter state, whose rounding error is the smaller.
//
// The symmetry of M lets u1 and u2 change places first. The tiny entries of u2 are the more
// accurate, as a light state takes almost no part in the rotations of v.
template <bool Takagi, class G>
STAGE void form_blocks(G& g) {
  using Z = typename G::Z;
  const int n = g.size();
  for (int i = 0; i < n * n; ++i) {
    const Z left = g.w[i];
    const Z right = g.v[i];
    g.w[i] = Takagi ? conj(right) : right;
    g.v[i] = Takagi ? conj(left) : left;
  }
  for (int i = 0; i < n; ++i) {
    for (int j = i; j < n; ++j) {
      Z sum{};
      INNERMOST(k, n) {
        const Z u = g.w[j * n + k];
        sum = add_product(sum, g.v[i * n + k], Takagi ? u : conj(u));
      }
      sum = sum * g.values[i];
      // Both diagonal entries may be zero, and then even rounding would call for 45 degrees.
      if (j > i) {
        sum = select(is_above_rounding(sum, g.values[j]), sum, Z{});
      }
      g.a[j * n + i] = Takagi ? sum : conj(sum);
      g.a[i * n + j] = sum;
    }
  }
  for (int i = 0; i < n; ++i) {
    if constexpr (Takagi) {
      rephase(g, i, half_phase(g.a[i * n + i], g.values[i]));
    } else {
      g.values[i] = g.a[i * n + i].re;
    }
  }
}

// The rotation that diagonalises [[a, g], [g, b]], for a, b >= 0. With sine = e sin(t),
// the condition is tan(2t) (b e - a conj(e)) = 2 g, which fixes the phase e first.
template <class V>
INLINE PlaneRotation<V, true> takagi_rotation(V a, V b, Number<V, true> g, Mask<V> active) {
  using Z = Number<V, true>;
  Z e{g.re * (a + b), g.im * (b - a)};
  e = select(square(e) > splat<V>(Limits<V>::tiny / Limits<V>::eps), e, g);
  e = e / square_root(square(e));
  const V modulus = square_root(square(g));
  const V half_gap = real_dot(Z{e.re * (b - a), e.im * (a + b)}, g) / (modulus + modulus);
  const auto r = rotation(half_gap, Number<V, false>{modulus}, active);
  return {r.cosine, select(active, e * r.sine.re, Z{})};
}

// One Jacobi rotation, which makes entry (p, q) of B zero.
template <bool Takagi, class G>
STAGE void annihilate(G& g, int p, int q, Mask<typename G::V> active) {
  using V = typename G::V;
  using Z = typename G::Z;
  const int n = g.size();
  const V a = g.values[p];
  const V b = g.values[q];
  const Z off = g.a[p * n + q];
  const V scale = inverse_binade(larger(larger(magnitude(a), magnitude(b)), largest_part(off)));
  PlaneRotation<V, G::kComplex> r;
  if constexpr (Takagi) {
    r = takagi_rotation(a * scale, b * scale, off * scale, active);
  } else {
    r = rotation((b - a) * scale * splat<V>(0.5), off * scale, active);
  }

  const Z tangent = r.sine / r.cosine;
  r.sine = conj(r.sine);
  rotate(r, g.w + p * n, g.w + q * n, n);
  rotate(r, g.a + p * n, g.a + q * n, n);
  g.a[p * n + q] = select(active, Z{}, off);
  g.a[q * n + p] = select(active, Z{}, Takagi ? off : conj(off));
  if constexpr (Takagi) {
    rephase(g, p, half_phase(subtract_product(G::real(a), tangent, off), g.values[p]));
    rephase(g, q, half_phase(add_conj_product(G::real(b), tangent, off), g.values[q]));
  } else {
    g.values[p] = a - real_dot(tangent, off);
    g.values[q] = b + real_dot(tangent, off);
    for (int i = 0; i < n; ++i) {
      g.a[i * n + p] = conj(g.a[p * n + i]);
      g.a[i * n + q] = conj(g.a[q * n + i]);
    }
  }
}

// Cyclic sweeps, until no entry is above rounding.
template <bool Takagi, class G>
STAGE void two_sided_jacobi(G& g) {
  using V = typename G::V;
  const int n = g.size();
  Mask<V> moved{};
  int sweep = 0;
  while (sweep++ < Limits<V>::sweeps) {
    moved = Mask<V>{};
    for (int p = 0; p < n; ++p) {
      for (int q = p + 1; q < n; ++q) {
        const V diagonal = larger(magnitude(g.values[p]), magnitude(g.values[q]));
        const auto active = negated(g.failed) & is_above_rounding(g.a[p * n + q], diagonal);
        if (any(active)) {
          annihilate<Takagi>(g, p, q, active);
        }
        moved |= active;
      }
    }
    if (!any(moved)) {
      break;
    }
  }
  g.failed |= moved;
  for (int k = 0; k < n && n > 4; ++k) {
    renormalise(g.w + k * n, n);
  }
}

}  // namespace
