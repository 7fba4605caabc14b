// The twin of ../rectangles.py, for a CPU: it pads and cuts while the matrices are in cache.
#pragma once

#include "algorithms/group.h"

namespace {

// Spreads the rows x columns entries at the start of m over the square.
template <class G>
STAGE void pad(G& g, int rows, int columns) {
  const int n = g.size();
  for (int i = n - 1; i >= 0; --i) {
    for (int j = n - 1; j >= 0; --j) {
      g.m[i * n + j] = i < rows && j < columns ? g.m[i * columns + j] : typename G::Z{};
    }
  }
}

// Returns the phase that the row was multiplied by.
template <class V, bool C>
INLINE Number<V, C> make_anchor_real(Number<V, C>* row, int n) {
  const auto [anchor, place] = find_anchor(row, n);
  const V modulus = square_root(square(anchor));
  const auto phase = conj(anchor) / modulus;
  for (int i = 0; i < n; ++i) {
    row[i] = select(place == splat<V>(i), from_real<V, C>(modulus), row[i] * phase);
  }
  return phase;
}

// Mixes the massless rows of u so that the first ones hold all of the padded columns. Each step is
// a Householder reflection, a -> a - 2 x adj(x) a / |x|^2.
template <class G>
STAGE void separate_padding(G& g, typename G::Z* u, int extra, bool anchored,
                            Mask<typename G::V> mixed) {
  using V = typename G::V;
  using Z = typename G::Z;
  const int n = g.size();
  Z* a = g.a;
  Z* x = g.left;
  for (int i = 0; i < n * n; ++i) {
    a[i] = u[i];
  }
  for (int k = 0; k < extra; ++k) {
    for (int i = 0; i < n; ++i) {
      x[i] = a[i * n + n - 1 - k];
    }
    const V own = square(x[k]);
    const V one = splat<V>(1);
    x[k] = x[k] + select(own > splat<V>(Limits<V>::tiny), x[k] / square_root(own), G::real(one));
    const V weight = (one + one) / norm_squared(x, n);
    for (int j = 0; j < n; ++j) {
      Z overlap{};
      for (int i = 0; i < n; ++i) {
        overlap = add_conj_product(overlap, x[i], a[i * n + j]);
      }
      for (int i = 0; i < n; ++i) {
        a[i * n + j] = subtract_product(a[i * n + j], x[i], overlap * weight);
      }
    }
  }
  for (int i = extra; i < n && anchored; ++i) {
    make_anchor_real(a + i * n, n - extra);
  }
  for (int i = extra * n; i < n * n; ++i) {
    u[i] = select(mixed, a[i], u[i]);
  }
}

// Leaves the rectangle's result at the start of values, w and v.
template <class G>
STAGE void cut(G& g, int rows, int columns) {
  using V = typename G::V;
  const bool tall = rows > columns;
  const int n = g.size();
  const int kept = tall ? columns : rows;
  const int extra = n - kept;
  auto* shorter = tall ? g.v : g.w;
  auto* longer = tall ? g.w : g.v;

  Mask<V> mixed{};
  for (int i = extra; i < n; ++i) {
    for (int j = kept; j < n; ++j) {
      mixed |= square(shorter[i * n + j]) > splat<V>(Limits<V>::eps * Limits<V>::eps);
    }
  }
  if (any(mixed)) {
    separate_padding(g, shorter, extra, !tall, mixed);
  }
  for (int i = 0; i < kept; ++i) {
    g.values[i] = g.values[extra + i];
    for (int j = 0; j < kept; ++j) {
      shorter[i * kept + j] = shorter[(extra + i) * n + j];
    }
  }

  for (int i = 0; i < extra && !tall; ++i) {
    make_anchor_real(longer + i * n, n);
  }
  for (int i = 0; i < extra * n; ++i) {
    g.a[i] = longer[i];
  }
  for (int i = 0; i < kept * n; ++i) {
    longer[i] = longer[extra * n + i];
  }
  for (int i = 0; i < extra * n; ++i) {
    longer[kept * n + i] = g.a[i];
  }
}

}  // namespace
