// The one-sided Jacobi method (Hestenes, J. SIAM 6 (1958) 51; Demmel and Veselic, SIAM J. Matrix
// Anal. Appl. 13 (1992) 1204). It rotates pairs of columns until all are orthogonal. It works on M
// itself, as M adj(M) would square the hierarchy and lose the light masses.
//
// Let two columns x and y have the squared lengths a and b, and the overlap g = adj(x) y. The
// Jacobi rotation that makes them orthogonal is
//
//     x' = c (x - conj(t) y),    y' = c (y + t x),    c = 1 / sqrt(1 + |t|^2),
//     t = sign(d) g / (|d| + sqrt(d^2 + |g|^2)),      d = (b - a) / 2,
//
// and the squared lengths become a - Re(conj(t) g) and b + Re(conj(t) g).
//
// A rotation is applied without its cosine, as in the fast Givens method. That saves a third of the
// products and a square root. The cosines collect in a weight: the true column k is
// sqrt(weight[k]) w[k], and likewise for v. Its squared length is carried in length[k], and is
// computed anew in each sweep.
#pragma once

#include "algorithms/group.h"

namespace {

// One rotation, in three steps. Several rotations take each step before any takes the next,
// which hides the latency of the square root and the division.
template <class G>
struct JacobiRotation {
  using V = typename G::V;
  using Z = typename G::Z;
  using L = Limits<V>;

  // With r = sqrt(d^2 + |g|^2) and h = |d| + r, the shear factors are tangent / h times a weight.
  // The squared sine is sine2 / (h r), and the squared lengths move by shift / h.
  Z tangent;
  V sine2, shift, half_gap, r;
  V inverse;  // 1 / (h r), with the sign of half_gap

  INLINE void measure(G& g, int p, int q) {
    auto& convergence = g.convergence;
    const int n = g.size();
    const V a = g.length[p];
    const V b = g.length[q];
    const V both = g.weight[p] * g.weight[q];
    const int height = g.height();
    const Z overlap = inner_product(g.w + p * height, g.w + q * height, height);

    // Only ratios matter from here on, and fourth powers of the entries would overflow.
    const V scale = inverse_binade(larger(a, b));
    const Z scaled = overlap * scale;
    half_gap = (b - a) * (scale * splat<V>(0.5));
    const V gap2 = half_gap * half_gap;
    const V overlap2 = square(scaled) * both;
    r = square_root(larger(gap2 + overlap2, splat<V>(L::eps * L::eps)));
    // skew / bound is the squared cosine of the angle between the columns, over eps^2.
    const V skew = real_dot(scaled * splat<V>(1 / (L::eps * L::eps)), overlap) * both;
    const V bound = larger(a, b) * scale * smaller(a, b);

    // Columns of clearly different length are rotated however small their overlap is. That
    // makes the tiny entries of a light state accurate, which its derivatives need.
    const V least =
        gap2 > splat<V>(L::separated * L::separated) ? splat<V>(-1) : bound * splat<V>(4);
    const V threshold = convergence.live() ? least : infinity<V>();
    const V acting = skew > threshold ? skew : V{};
    tangent = select(skew > threshold, scaled, Z{});
    sine2 = skew > threshold ? overlap2 * splat<V>(0.5) : V{};
    shift = real_dot(tangent, overlap) * both;

    // A pair that was clearly skew, or whose rotation was large, starts its count anew.
    const V others = splat<V>(n * (n - 1) / 2 - 1);
    const V one = splat<V>(1);
    const auto was_skew = acting > bound * splat<V>(8 + height);
    const auto was_large = acting * splat<V>(L::eps * n) > bound * gap2;
    convergence.orthogonal = was_skew ? others : convergence.orthogonal - one;
    convergence.small = was_large ? others : convergence.small - one;
  }

  INLINE void divide() {
    inverse = times_sign_of(splat<V>(1), half_gap) / ((magnitude(half_gap) + r) * r);
  }

  INLINE void apply(const G& g, int p, int q, bool accumulate) const {
    const int n = g.size();
    V* weight = g.weight;
    V* length = g.length;
    const V over_h = inverse * r;
    const V loss = sine2 * magnitude(inverse);
    const Z from_x = tangent * (over_h * weight[p]);
    const Z from_y = tangent * (over_h * weight[q]);
    length[p] = magnitude(length[p] - shift * over_h);
    length[q] = magnitude(length[q] + shift * over_h);
    weight[p] -= weight[p] * loss;
    weight[q] -= weight[q] * loss;
    shear(from_x, from_y, g.w + p * g.height(), g.w + q * g.height(), g.height());
    if (accumulate) {
      shear(from_x, from_y, g.v + p * n, g.v + q * n, n);
    }
  }
};

// Moves a power of two, which changes no result, from a small weight into its column.
template <class G>
INLINE void prevent_overflow(G& g, int k) {
  using V = typename G::V;
  const int n = g.size();
  const auto low = g.weight[k] < splat<V>(1.0 / 16);
  if (!any(low)) {
    return;
  }
  const V factor = low ? splat<V>(0.25) : splat<V>(1);
  g.weight[k] /= factor * factor;
  auto* w = g.w + k * g.height();
  auto* v = g.v + k * n;
  INNERMOST(i, g.height()) {
    w[i] = w[i] * factor;
  }
  INNERMOST(i, n) {
    v[i] = v[i] * factor;
  }
}

template <class G>
STAGE void prevent_overflow(G& g) {
  for (int k = 0; k < g.size(); ++k) {
    prevent_overflow(g, k);
  }
}

// Rotates the pairs with p + q = sum. They share no column.
template <class G>
INLINE void rotate_round(G* const* groups, int count, int sum, bool accumulate) {
  constexpr int kInFlight = kMaxGroups == 1 || G::kSize == 2 || G::kSize == 3 ? 1 : 4;
  const int n = groups[0]->size();
  const int lowest = sum < n ? 0 : sum - n + 1;
  const int last = (sum - 1) / 2;
  for (int done = 0; done < n / 2; done += kInFlight) {
    if (G::kSize > 4 && kInFlight == 1 && lowest + done > last) {
      break;
    }
    compiler_barrier();
    const int first = lowest + done;
    JacobiRotation<G> steps[kInFlight][kMaxGroups];
    const auto each = [&](auto stage) FLAT {
      for (int k = 0; k < kInFlight; ++k) {
        for (int i = 0; i < count && first + k <= last; ++i) {
          stage(steps[k][i], *groups[i], first + k);
        }
      }
    };
    each([&](JacobiRotation<G>& step, G& g, int p) FLAT { step.measure(g, p, sum - p); });
    each([&](JacobiRotation<G>& step, G&, int) FLAT { step.divide(); });
    each([&](JacobiRotation<G>& step, G& g, int p) FLAT { step.apply(g, p, sum - p, accumulate); });
  }
}

// Sweeps until every lane has converged. With `accumulate`, v takes the same rotations as w.
template <class G>
STAGE void one_sided_jacobi(G* groups, int count, bool accumulate) {
  using V = typename G::V;
  const int n = groups[0].size();
  G* pending[kMaxGroups];
  for (int i = 0; i < count; ++i) {
    const V pairs = groups[i].failed ? V{} : splat<V>(n * (n - 1) / 2);
    groups[i].convergence = {pairs, pairs};
    pending[i] = groups + i;
    for (int k = 0; k < n; ++k) {
      groups[i].weight[k] = splat<V>(1);
    }
  }

  int sweep = 0;
  int round = 1;
  while (n > 1 && sweep++ < Limits<V>::sweeps) {
    for (int i = 0; i < count; ++i) {
      const G& g = *pending[i];
      for (int k = 0; k < n; ++k) {
        g.length[k] = g.weight[k] * norm_squared(g.w + k * g.height(), g.height());
      }
    }
    // In this order the rounds give exactly the row-cyclic sweep, from the heaviest column.
    for (int sum = 2 * n - 3; sum > 0; --sum, ++round) {
      rotate_round(pending, count, sum, accumulate);
      int kept = 0;
      for (int i = 0; i < count; ++i) {
        if (round % 4 == 0) {
          prevent_overflow(*pending[i]);  // a round at most halves a weight
        }
        if (kMaxGroups > 1) {
          pending[kept] = pending[i];
        }
        kept += any(pending[i]->convergence.live());
      }
      if (!kept) {
        return;
      }
      if (kMaxGroups > 1) {
        count = kept;
      }
    }
  }
  for (int i = 0; i < count; ++i) {
    pending[i]->failed |= pending[i]->convergence.live();
  }
}

}  // namespace
