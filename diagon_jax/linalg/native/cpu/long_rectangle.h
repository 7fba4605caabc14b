// Rectangles with one long side, as for towers of states, in time that is linear in that side.
//
// A wide matrix is first turned into its adjoint, which is tall. Elimination and rotations then
// work on its few long columns. If a pivot cancels, the caller pads the matrix instead, as
// rectangle.h does, so that it can be refined. The accuracy is therefore the same on both ways.
#pragma once

#include "algorithms/canonical_form.h"
#include "algorithms/one_sided_jacobi.h"
#include "algorithms/precondition.h"
#include "cpu/rectangle.h"

namespace {

// From the wide matrix in `a` to its adjoint in `m`.
template <class G>
STAGE void take_adjoint(G& g) {
  const int n = g.size();
  for (int i = 0; i < g.height(); ++i) {
    for (int j = 0; j < n; ++j) {
      g.m[i * n + j] = conj(g.a[j * g.height() + i]);
    }
  }
}

// Makes the anchors of the rows of u1 real, and turns the rows of u2 by the same phases.
template <class Z>
STAGE void fix_phases_of_pairs(Z* u1, int rows, Z* u2, int columns, int count) {
  for (int k = 0; k < count; ++k) {
    const Z phase = make_anchor_real(u1 + k * rows, rows);
    for (int i = 0; i < columns; ++i) {
      u2[k * columns + i] = u2[k * columns + i] * phase;
    }
  }
}

// Adds the null vectors after the n rows of w, by Householder reflections (Golub and Van Loan,
// "Matrix Computations", 4th ed., section 5.2). Reflection k, in the direction x[k], takes row k to
// the axis of its largest entry. The axes that are left, reflected back, are orthogonal to all
// rows.
template <class G>
STAGE void add_null_vectors(G& g) {
  using V = typename G::V;
  using Z = typename G::Z;
  const int n = g.size();
  const int height = g.height();
  const V one = splat<V>(1);
  Z* x = g.a;
  V* axis = g.pivots;
  V* weight = g.weight;  // 2 / |x|^2
  const auto reflect = [&](Z* row, int k) {
    const Z overlap = inner_product(x + k * height, row, height) * weight[k];
    for (int i = 0; i < height; ++i) {
      row[i] = subtract_product(row[i], overlap, x[k * height + i]);
    }
  };

  for (int k = 0; k < n; ++k) {
    Z* row = x + k * height;
    for (int i = 0; i < height; ++i) {
      row[i] = g.w[k * height + i];
    }
    for (int earlier = 0; earlier < k; ++earlier) {
      reflect(row, earlier);
    }
    const auto [entry, place] = find_anchor(row, height);
    const Z shift = entry * square_root(norm_squared(row, height) / square(entry));
    for (int i = 0; i < height; ++i) {
      row[i] = select(place == splat<V>(i), row[i] + shift, row[i]);
    }
    axis[k] = place;
    weight[k] = (one + one) / norm_squared(row, height);
  }

  V free_axis = -one;
  for (int null = n; null < height; ++null) {
    free_axis += one;
    for (bool moved = true; moved;) {
      Mask<V> taken{};
      for (int k = 0; k < n; ++k) {
        taken |= axis[k] == free_axis;
      }
      free_axis += taken ? one : V{};
      moved = any(taken);
    }
    Z* row = g.w + null * height;
    for (int i = 0; i < height; ++i) {
      row[i] = G::real(free_axis == splat<V>(i) ? one : V{});
    }
    for (int k = n - 1; k >= 0; --k) {
      reflect(row, k);
    }
    make_anchor_real(row, height);
  }
}

// From the tall matrix in `m` to its masses, and with two `sets` to the vectors of its n states in
// w and v. The results of the lanes that are `cancelled` are of no use.
template <class G>
STAGE void decompose_tall(G& g, int sets, bool was_wide) {
  using V = typename G::V;
  const int n = g.size();
  const int height = g.height();
  precondition(&g, 1, kFirstPass);
  one_sided_jacobi(&g, 1, sets == 2);
  normalise(g, sets);
  sort(g, sets);
  if (sets > 0 && was_wide) {
    fix_phases_of_pairs(g.v, n, g.w, height, n);
  } else if (sets > 0) {
    fix_phases_of_pairs(g.w, height, g.v, n, n);
  }
  for (int k = 0; k < n; ++k) {
    g.values[k] = g.failed ? not_a_number<V>() : g.values[k] * g.unit;
  }
}

// Fills the vectors of the lanes that have failed with NaN.
template <class G>
STAGE void spoil_failed(const G& g, typename G::Z* vectors, int entries) {
  const auto nan = not_a_number<typename G::V>();
  for (int i = 0; i < entries && any(g.failed); ++i) {
    vectors[i] = select(g.failed, G::real(nan) * nan, vectors[i]);
  }
}

}  // namespace
