// The canonical form of a result: unit vectors, ascending values and fixed phases.
// The anchor of a row is its largest entry, or the first of those that tie.
#pragma once

#include "algorithms/group.h"

namespace {

// Takes the masses from the lengths of w and the weights of one_sided_jacobi.h, and normalises the
// first `sets` of w and v.
template <class G>
STAGE void normalise(G& g, int sets) {
  using V = typename G::V;
  const int n = g.size();
  const int height = g.height();
  for (int k = 0; k < n; ++k) {
    auto* w = g.w + k * height;
    auto* v = g.v + k * n;
    const V length = square_root(norm_squared(w, height));
    g.failed |= negated(length > V{});
    const V weight = square_root(g.weight[k]);
    g.values[k] *= length * weight;
    if (sets < 1) {
      continue;
    }
    const V inverse = splat<V>(1) / length;
    INNERMOST(i, height) {
      w[i] = w[i] * inverse;
    }
    if (sets < 2) {
      continue;
    }
    INNERMOST(i, n) {
      v[i] = v[i] * weight;
    }
    if (n > 4) {
      renormalise(v, n);
    }
  }
}

// A stable insertion sort. Pivoting leaves the values nearly in order.
template <class G>
STAGE void sort(G& g, int sets) {
  const int n = g.size();
  const int height = g.height();
  for (int end = 1; end < n; ++end) {
    bool moving = true;
    for (int k = end; k > 0; --k) {
      if (!moving) {
        continue;  // a break would keep CUDA from unrolling
      }
      const auto low = g.values[k - 1];
      const auto high = g.values[k];
      const auto swap = low > high;
      moving = any(swap);
      if (!moving) {
        continue;
      }
      g.values[k - 1] = swap ? high : low;
      g.values[k] = swap ? low : high;
      if (sets > 0) {
        INNERMOST(i, height) {
          exchange(swap, g.w[(k - 1) * height + i], g.w[k * height + i]);
        }
      }
      if (sets > 1) {
        INNERMOST(i, n) {
          exchange(swap, g.v[(k - 1) * n + i], g.v[k * n + i]);
        }
      }
    }
  }
}

constexpr double kInversePi = 0.3183098861837907;

// The anchor of each row becomes real and positive; or, where only the sign is free, its
// Re + Im / pi becomes positive.
template <class G>
STAGE void fix_phases(G& g, int sets, bool sign_only) {
  using V = typename G::V;
  using Z = typename G::Z;
  const int n = g.size();
  for (int k = 0; k < n; ++k) {
    Z* w = g.w + k * n;
    Z* v = g.v + k * n;
    const auto [anchor, place] = find_anchor(w, n);
    if constexpr (G::kComplex) {
      if (sign_only) {
        const V side = anchor.re + anchor.im * splat<V>(kInversePi);
        const V sign = times_sign_of(splat<V>(1), side);
        INNERMOST(i, n) {
          w[i] = w[i] * sign;
        }
        continue;
      }
    }
    const V modulus = square_root(square(anchor));
    const Z phase = conj(anchor) / modulus;
    INNERMOST(i, n) {
      w[i] = select(place == splat<V>(i), G::real(modulus), w[i] * phase);
    }
    if (sets < 2) {
      continue;
    }
    INNERMOST(i, n) {
      v[i] = v[i] * phase;
    }
  }
}

// Undoes the scaling, and fills failed lanes with NaN.
template <class G>
INLINE void undo_scaling(G& g) {
  using V = typename G::V;
  const int n = g.size();
  for (int k = 0; k < n; ++k) {
    g.values[k] *= g.unit;
  }
  if (!any(g.failed)) {
    return;
  }
  const V nan = not_a_number<V>();
  for (int k = 0; k < n; ++k) {
    g.values[k] = g.failed ? nan : g.values[k];
  }
  const auto spoilt = G::real(nan) * nan;
  for (int i = 0; i < n * n; ++i) {
    g.w[i] = select(g.failed, spoilt, g.w[i]);
    g.v[i] = select(g.failed, spoilt, g.v[i]);
  }
}

}  // namespace
