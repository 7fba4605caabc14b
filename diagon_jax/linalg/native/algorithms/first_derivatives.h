// First derivatives of a decomposition, forward and transposed. ../rules.py derives them,
// and holds the same map in plain JAX; ../degeneracy.py explains the noise of a mass.
#pragma once

#include "algorithms/group.h"
#include "task.h"

namespace {

// With a = u1 dm adj(u2), the values change by Re diag(a), and the vectors by du = K u, where
//
//     K1 = alpha a + beta adj(a),    K2 = beta a + alpha adj(a)
//
// entry by entry. `k` holds a generator K, or an intermediate product.
template <class Vector, bool Complex, int N>
struct DerivativeState {
  using V = Vector;
  using Z = Number<V, Complex>;
  using R = Number<V, false>;

  int runtime_size;
  diagon::Kind kind;
  Z *m, *u[2], *dm, *du[2], *a, *k;
  R* real_scratch;
  V *alpha, *beta, *s, *ds, *noise;

  INLINE int size() const { return N ? N : runtime_size; }
  INLINE bool two_sided() const { return kind == diagon::kTakagi || kind == diagon::kHermitian; }

  // out = x y, where each factor may be taken as its adjoint.
  template <bool AdjointX, bool AdjointY, class E>
  STAGE void multiply(const E* __restrict x, const E* __restrict y, E* __restrict out) const {
    const int n = size();
    for (int i = 0; i < n; ++i) {
      for (int j = 0; j < n; ++j) {
        E sum{};
        INNERMOST(l, n) {
          sum = add_product(sum, AdjointX ? conj(x[l * n + i]) : x[i * n + l],
                            AdjointY ? conj(y[j * n + l]) : y[l * n + j]);
        }
        out[i * n + j] = sum;
      }
    }
  }

  INLINE void moduli(const Z* x, R* out) const {
    INNERMOST(i, size() * size()) {
      out[i].re = magnitude(x[i].re);
      if constexpr (Complex) {
        out[i].re += magnitude(x[i].im);
      }
    }
  }

  // The noise of each value, times the margin.
  INLINE void find_noise() {
    const int n = size();
    R* left = real_scratch;
    R* entries = left + n * n;
    R* spread = entries + n * n;
    moduli(u[0], left);
    moduli(m, entries);
    multiply<false, false>(left, entries, spread);
    moduli(u[1], entries);
    multiply<false, false>(u[0], m, k);
    for (int i = 0; i < n; ++i) {
      const V sensitivity = inner_product(spread + i * n, entries + i * n, n).re;
      const V confirmed = inner_product(u[1] + i * n, k + i * n, n).re;
      const V value = magnitude(s[i]);
      const V trace = magnitude(confirmed) < value * splat<V>(0.5) ? value : V{};
      noise[i] =
          (sensitivity * splat<V>(2 * n * Limits<V>::eps) + trace) * splat<V>(Limits<V>::margin);
    }
  }

  // alpha and beta for a biunitary decomposition, and otherwise D and P.
  STAGE void prepare(bool freeze) {
    const int n = size();
    const V one = splat<V>(1);
    const V half = splat<V>(0.5);
    if (kind == diagon::kTakagi) {
      INNERMOST(i, n * n) {
        u[1][i] = conj(u[1][i]);
      }
    }
    if (kind == diagon::kMasses) {
      return;
    }
    if (two_sided()) {
      symmetrise(m, n, kind == diagon::kHermitian);
    }
    for (int i = 0; i < n; ++i) {
      noise[i] = V{};
    }
    if (freeze) {
      find_noise();
    }
    for (int i = 0; i < n; ++i) {
      for (int j = i; j < n; ++j) {
        const V margin = noise[i] + noise[j];
        const auto frozen = magnitude(s[i] - s[j]) <= margin;
        const auto massless = frozen & (larger(magnitude(s[i]), magnitude(s[j])) <= margin);
        const V d = frozen ? V{} : one / (s[i] - s[j]);
        const V p = massless ? V{} : one / (s[i] + s[j]);
        if (two_sided()) {
          alpha[i * n + j] = d;
          alpha[j * n + i] = -d;
          beta[i * n + j] = beta[j * n + i] = p;
        } else {
          const V x = frozen ? -half * p : s[j] * p * d;
          const V y = frozen ? half * p : s[i] * p * d;
          alpha[i * n + j] = x;
          alpha[j * n + i] = -y;
          beta[i * n + j] = y;
          beta[j * n + i] = -x;
        }
      }
    }
  }

  // K from a, for the two-sided kinds. This map is its own transpose.
  INLINE Z divide(Z x, int at) const {
    if constexpr (Complex) {
      if (kind == diagon::kTakagi) {
        return {x.re * alpha[at], -x.im * beta[at]};
      }
    }
    return x * alpha[at];
  }

  // (ds, du) from dm.
  STAGE void forward(int sets) {
    const int n = size();
    if (two_sided()) {
      symmetrise(dm, n, kind == diagon::kHermitian);
    }
    multiply<false, false>(u[0], dm, k);
    multiply<false, true>(k, u[1], a);
    for (int i = 0; i < n; ++i) {
      ds[i] = a[i * n + i].re;
    }
    for (int set = 0; set < sets; ++set) {
      const V* own = set ? beta : alpha;
      const V* mirrored = set ? alpha : beta;
      for (int i = 0; i < n; ++i) {
        INNERMOST(j, n) {
          const int at = i * n + j;
          k[at] =
              two_sided() ? divide(a[at], at) : a[at] * own[at] + conj(a[j * n + i]) * mirrored[at];
        }
        if (!two_sided()) {
          k[i * n + i] = k[i * n + i] * splat<V>(2 * set);
        }
      }
      multiply<false, false>(k, u[set], du[set]);
    }
    // Each row is free to turn by a phase, which is chosen to keep its anchor real.
    if constexpr (Complex) {
      for (int i = 0; i < n && sets > 0 && kind != diagon::kTakagi; ++i) {
        const auto anchor = find_anchor(u[0] + i * n, n);
        V drift{};
        INNERMOST(j, n) {
          drift = anchor.place == splat<V>(j) ? du[0][i * n + j].im : drift;
        }
        const V phi = drift / anchor.entry.re;
        for (int set = 0; set < sets; ++set) {
          INNERMOST(j, n) {
            const int at = i * n + j;
            du[set][at] = du[set][at] + Z{u[set][at].im, -u[set][at].re} * phi;
          }
        }
      }
    }
  }

  // The steps of `forward` backwards: dm from (ds, du). JAX pairs a cotangent with a tangent
  // without conjugating, hence the conjugates at both ends.
  STAGE void transposed(int sets) {
    const int n = size();
    for (int set = 0; set < sets; ++set) {
      INNERMOST(i, n * n) {
        du[set][i] = conj(du[set][i]);
      }
    }
    if constexpr (Complex) {
      for (int i = 0; i < n && sets > 0 && kind != diagon::kTakagi; ++i) {
        const auto anchor = find_anchor(u[0] + i * n, n);
        V turn{};
        for (int set = 0; set < sets; ++set) {
          turn += inner_product(du[set] + i * n, u[set] + i * n, n).im;
        }
        turn /= anchor.entry.re;
        INNERMOST(j, n) {
          du[0][i * n + j].im += anchor.place == splat<V>(j) ? turn : V{};
        }
      }
    }
    INNERMOST(i, n * n) {
      a[i] = Z{};
    }
    for (int set = 0; set < sets; ++set) {
      multiply<false, true>(du[set], u[set], k);
      const V* own = set ? beta : alpha;
      for (int i = 0; i < n; ++i) {
        if (!two_sided()) {
          k[i * n + i] = k[i * n + i] * splat<V>(2 * set);
        }
        INNERMOST(j, n) {
          const int at = i * n + j;
          a[at] = two_sided() ? divide(k[at], at) : a[at] + (k[at] - conj(k[j * n + i])) * own[at];
        }
      }
    }
    for (int i = 0; i < n; ++i) {
      a[i * n + i].re += ds[i];
    }
    multiply<true, false>(u[0], a, k);
    multiply<false, false>(k, u[1], dm);
    if (two_sided()) {
      symmetrise(dm, n, kind == diagon::kHermitian);
    }
    INNERMOST(i, n * n) {
      dm[i] = conj(dm[i]);
    }
  }
};

}  // namespace
