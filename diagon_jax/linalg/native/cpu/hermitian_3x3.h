// A direct method for Hermitian 3x3 matrices whose eigenvalues and mixing entries are all of one
// size, as those of a random matrix are. Any other matrix takes the way of decomposition.h.
//
//  1. The eigenvalue that lies furthest from the other two is a root of the characteristic cubic.
//  2. Its eigenvector is a column of the adjugate of H minus that root (Kopp, Int. J. Mod. Phys. C
//     19 (2008) 523).
//  3. One Jacobi rotation diagonalises H in the plane that is orthogonal to this vector.
//  4. Each eigenvalue is the Rayleigh quotient adj(u) H u. Its rounding error is like that of the
//     entries of H, and the error of u enters only squared.
#pragma once

#include "algorithms/decomposition.h"

namespace {

// A result stands if these are at least that large. The first two are shares of the largest entry.
constexpr double kLeastGap = 1.0 / 16;
constexpr double kLeastEigenvalue = 1.0 / 256;
constexpr double kLeastMixing = 1.0 / 64;

// The steps above, in which several groups take turns so that their latencies overlap.
template <class G>
struct DirectHermitian {
  using V = typename G::V;
  using Z = typename G::Z;

  V unit;  // the power of two that H was divided by
  V diagonal[3];
  Z h01, h02, h12;
  V root;
  Z u[3][3];  // three eigenvectors, the isolated one last
  V values[3];
  Mask<V> stands;

  // H is the Hermitian part of the input.
  STAGE void scale(const G& g) {
    h01 = g.m[1] + conj(g.m[3]);
    h02 = g.m[2] + conj(g.m[6]);
    h12 = g.m[5] + conj(g.m[7]);
    V largest = 0.5 * larger(largest_part(h01), larger(largest_part(h02), largest_part(h12)));
    for (int i = 0; i < 3; ++i) {
      largest = larger_magnitude(largest, g.m[4 * i].re);
    }
    const V ignored = g.m[0].im + g.m[4].im + g.m[8].im;
    stands = (largest > 1e-280) & (largest < 1e280) & (magnitude(ignored) < infinity<V>());

    unit = binade(largest);
    const V factor = inverse_binade(largest);
    h01 = h01 * (0.5 * factor);
    h02 = h02 * (0.5 * factor);
    h12 = h12 * (0.5 * factor);
    for (int i = 0; i < 3; ++i) {
      diagonal[i] = g.m[4 * i].re * factor;
    }
  }

  // Let B = H - mean have the trace 0, and s^2 = tr(B^2) / 6. Its isolated eigenvalue is
  // sign(det B) s x, where x is the largest root of x^3 - 3 x = 2 r, with r = |det B| / (2 s^3).
  STAGE void solve_cubic() {
    const V mean = (diagonal[0] + diagonal[1] + diagonal[2]) * (1.0 / 3);
    const V b0 = diagonal[0] - mean;
    const V b1 = diagonal[1] - mean;
    const V b2 = diagonal[2] - mean;
    const V off_diagonal = square(h01) + square(h02) + square(h12);
    const V s2 = (b0 * b0 + b1 * b1 + b2 * b2) * (1.0 / 6) + off_diagonal * (1.0 / 3);
    const V s = square_root(s2);
    const V determinant = b0 * b1 * b2 - b0 * square(h12) - b1 * square(h02) - b2 * square(h01) +
                          2 * real_dot(h02, h01 * h12);
    const V r = magnitude(determinant) / (2 * s2 * s);

    // The parabola is right at r = 0, in value and slope, and at r = 1. Each step of Halley's
    // method cubes its error, which is below 0.005.
    constexpr double kRootOfThree = 1.7320508075688772;
    V x = kRootOfThree + r * (1.0 / 3 + r * (5.0 / 3 - kRootOfThree));
    for (int step = 0; step < 2; ++step) {
      const V value = x * (x * x - 3) - 2 * r;
      const V slope = 3 * (x * x - 1);
      x -= value * slope / (slope * slope - 3 * value * x);
    }
    root = mean + times_sign_of(s * x, determinant);
  }

  // The adjugate is a positive multiple of u adj(u). Its longest column is the most accurate.
  STAGE void find_isolated_vector() {
    const V b0 = diagonal[0] - root;
    const V b1 = diagonal[1] - root;
    const V b2 = diagonal[2] - root;
    const V a00 = b1 * b2 - square(h12);
    const V a11 = b0 * b2 - square(h02);
    const V a22 = b0 * b1 - square(h01);
    const Z a01 = add_conj_product(h01 * -b2, h12, h02);
    const Z a02 = add_product(h02 * -b1, h01, h12);
    const Z a12 = add_conj_product(h12 * -b0, h01, h02);

    const Mask<V> first = a00 > larger(a11, a22);
    const Mask<V> second = a11 > a22;
    Z* isolated = u[2];
    isolated[0] = select(first, G::real(a00), select(second, a01, a02));
    isolated[1] = select(first, conj(a01), select(second, G::real(a11), a12));
    isolated[2] = select(first, conj(a02), select(second, conj(a12), G::real(a22)));
    const V inverse_length = inverse_square_root(norm_squared(isolated, 3));
    for (int i = 0; i < 3; ++i) {
      isolated[i] = isolated[i] * inverse_length;
    }
  }

  // Two orthonormal vectors that are orthogonal to the isolated one. The first ends in a zero.
  STAGE void span_plane() {
    const Z* isolated = u[2];
    const V upper = norm_squared(isolated, 2);
    const V inverse = inverse_square_root(upper);
    u[0][0] = conj_times(isolated[1], -inverse);
    u[0][1] = conj_times(isolated[0], inverse);
    u[0][2] = Z{};
    const Z along = conj_times(isolated[2], -inverse);
    u[1][0] = isolated[0] * along;
    u[1][1] = isolated[1] * along;
    u[1][2] = G::real(upper * inverse);
  }

  STAGE void rotate_plane() {
    const Z* x = u[0];
    const Z* y = u[1];
    const Z h_x[3] = {add_product(x[0] * diagonal[0], h01, x[1]),
                      add_conj_product(x[1] * diagonal[1], h01, x[0]),
                      add_conj_product(conj(h02) * x[0], h12, x[1])};
    const V x_h_x = real_dot(x[0], h_x[0]) + real_dot(x[1], h_x[1]);
    const V half_gap = 0.5 * (expectation(y) - x_h_x);
    rotate(rotation(half_gap, inner_product(h_x, y, 3), stands), u[0], u[1], 3);
  }

  // adj(x) H x
  INLINE V expectation(const Z* x) const {
    const V upper = real_dot(x[0], add_product(h01 * x[1], h02, x[2])) + real_dot(x[1], h12 * x[2]);
    V sum = 2 * upper;
    for (int i = 0; i < 3; ++i) {
      sum += diagonal[i] * square(x[i]);
    }
    return sum;
  }

  // A comparison with NaN is false, so a lane that has gone wrong does not stand.
  STAGE void find_eigenvalues() {
    for (int k = 0; k < 3; ++k) {
      // The rounding of the vector's length drops out, as 1 / (1 + e) = 1 - e.
      values[k] = expectation(u[k]) * (2 - norm_squared(u[k], 3));
      for (int i = 0; i < 3; ++i) {
        stands &= square(u[k][i]) > kLeastMixing * kLeastMixing;
      }
    }
    for (int k = 0; k < 3; ++k) {
      stands &= magnitude(values[k]) > kLeastEigenvalue;
      stands &= magnitude(values[k] - values[(k + 1) % 3]) > kLeastGap;
    }
  }

  // Puts the result into its canonical form, and then into the lanes of g where it stands.
  STAGE void finish(G& g) {
    Z rows[9];
    for (int i = 0; i < 9; ++i) {
      rows[i] = conj(u[i / 3][i % 3]);
    }
    G own{};
    own.values = values;
    own.w = own.v = rows;
    sort(own, 1);
    fix_phases(own, 1, /*sign_only=*/false);
    for (int k = 0; k < 3; ++k) {
      g.values[k] = stands ? values[k] * unit : g.values[k];
      for (int i = 0; i < 3; ++i) {
        g.w[3 * k + i] = select(stands, rows[3 * k + i], g.w[3 * k + i]);
      }
    }
  }
};

// A lane keeps its direct result whatever its neighbours need, so the bits are those of any batch.
template <class G>
INLINE void decompose_hermitian_3x3(G* groups, int count) {
  using Direct = DirectHermitian<G>;
  Direct direct[kMaxGroups];
  const auto each = [&](auto stage) FLAT {
    for (int i = 0; i < count; ++i) {
      stage(direct[i], groups[i]);
    }
  };
  each([](Direct& d, G& g) FLAT { d.scale(g); });
  each([](Direct& d, G&) FLAT { d.solve_cubic(); });
  each([](Direct& d, G&) FLAT { d.find_isolated_vector(); });
  each([](Direct& d, G&) FLAT { d.span_plane(); });
  each([](Direct& d, G&) FLAT { d.rotate_plane(); });
  each([](Direct& d, G&) FLAT { d.find_eigenvalues(); });

  G unfinished[kMaxGroups];  // the copy of a group shares its arrays
  int unfinished_count = 0;
  each([&](Direct& d, G& g) FLAT {
    if (any(negated(d.stands))) {
      unfinished[unfinished_count++] = g;
    }
  });
  if (unfinished_count > 0) {
    decompose(unfinished, unfinished_count, kHermitian);
  }
  each([](Direct& d, G& g) FLAT {
    if (any(d.stands)) {
      d.finish(g);
    }
  });
}

}  // namespace
