// One-sided Jacobi: rotates pairs of columns until all are orthogonal. It works on M itself, as
// M adj(M) would square the hierarchy and lose the light masses.
//
// A rotation is applied without its cosine, which saves a third of the products and a square
// root. The cosines collect in a weight: the true column k is sqrt(weight[k]) w[k], and
// likewise for v. Its squared length is carried in length[k], and renewed in each sweep.
#pragma once

#include "group.h"

namespace {

// One rotation, in three steps. Several rotations take each step before any takes the next,
// which hides the latency of the square root and the division.
template <class G>
struct Step {
  using V = typename G::V;
  using Z = typename G::Z;
  using L = Limits<V>;

  // With h = |half_gap| + r, the shear factors are tangent / h times a weight, the squared
  // sine is sine2 / (h r), and the squared lengths move by shift / h.
  Z tangent;
  V sine2, shift, half_gap, r;
  V inverse;  // 1 / (h r), with the sign of half_gap

  INLINE void measure(G& g, int p, int q) {
    auto& progress = g.progress;
    const int n = g.size();
    const V a = g.length[p], b = g.length[q], both = g.weight[p] * g.weight[q];
    const Z overlap = inner(g.w + p * n, g.w + q * n, n);

    // Only ratios matter from here on, and fourth powers of the entries would overflow.
    const V scale = inverse_binade(larger(a, b));
    const Z scaled = overlap * scale;
    half_gap = (b - a) * (scale * splat<V>(0.5));
    const V gap2 = half_gap * half_gap, overlap2 = square(scaled) * both;
    r = root(larger(gap2 + overlap2, splat<V>(L::eps * L::eps)));
    // skew / bound is the squared cosine of the angle between the columns, over eps^2.
    const V skew = real_dot(scaled * splat<V>(1 / (L::eps * L::eps)), overlap) * both;
    const V bound = larger(a, b) * scale * smaller(a, b);

    // Columns of clearly different length are rotated however small their overlap is. That
    // makes the tiny entries of a light state accurate, which its derivatives need.
    const V least =
        gap2 > splat<V>(L::separated * L::separated) ? splat<V>(-1) : bound * splat<V>(4);
    const V threshold = progress.live() ? least : infinity<V>();
    const V acting = skew > threshold ? skew : V{};
    tangent = select(skew > threshold, scaled, Z{});
    sine2 = skew > threshold ? overlap2 * splat<V>(0.5) : V{};
    shift = real_dot(tangent, overlap) * both;

    const V others = splat<V>(n * (n - 1) / 2 - 1), one = splat<V>(1);
    progress = {acting > bound * splat<V>(8 + n) ? others : progress.orthogonal - one,
                acting * splat<V>(L::eps * n) > bound * gap2 ? others : progress.small - one};
  }

  INLINE void divide() {
    inverse = times_sign_of(splat<V>(1), half_gap) / ((magnitude(half_gap) + r) * r);
  }

  INLINE void apply(const G& g, int p, int q, bool accumulate) const {
    const int n = g.size();
    V *weight = g.weight, *length = g.length;
    const V over_h = inverse * r, loss = sine2 * magnitude(inverse);
    const Z from_x = tangent * (over_h * weight[p]), from_y = tangent * (over_h * weight[q]);
    length[p] = magnitude(length[p] - shift * over_h);
    length[q] = magnitude(length[q] + shift * over_h);
    weight[p] -= weight[p] * loss;
    weight[q] -= weight[q] * loss;
    shear(from_x, from_y, g.w + p * n, g.w + q * n, n);
    if (accumulate) shear(from_x, from_y, g.v + p * n, g.v + q * n, n);
  }

  static INLINE void shear(Z from_x, Z from_y, Z* __restrict x, Z* __restrict y, int n) {
    for (int i = 0; i < n; ++i) {
      const Z old_x = x[i], old_y = y[i];
      x[i] = subtract_product(old_x, conj(from_y), old_y);
      y[i] = add_product(old_y, from_x, old_x);
    }
  }
};

// Moves powers of two, which change no result, from small weights into their columns.
template <class G>
STAGE void prevent_overflow(G& g) {
  using V = typename G::V;
  const int n = g.size();
  for (int k = 0; k < n; ++k) {
    const auto low = g.weight[k] < splat<V>(1.0 / 16);
    if (!any(low)) continue;
    const V factor = low ? splat<V>(0.25) : splat<V>(1);
    g.weight[k] /= factor * factor;
    for (int i = k * n; i < (k + 1) * n; ++i) g.w[i] = g.w[i] * factor, g.v[i] = g.v[i] * factor;
  }
}

// Rotates the pairs with p + q = sum. They share no column.
template <class G>
INLINE void play_round(G* const* groups, int count, int sum, bool accumulate) {
  constexpr int kInFlight = kMaxGroups == 1 || G::kSize == 2 || G::kSize == 3 ? 1 : 4;
  const int n = groups[0]->size(), lowest = sum < n ? 0 : sum - n + 1, last = (sum - 1) / 2;
  for (int done = 0; done < n / 2; done += kInFlight) {
    forget();
    const int first = lowest + done;
    Step<G> steps[kInFlight][kMaxGroups];
    const auto each = [&](auto stage) FLAT {
      for (int k = 0; k < kInFlight; ++k)
        for (int i = 0; i < count && first + k <= last; ++i)
          stage(steps[k][i], *groups[i], first + k);
    };
    each([&](Step<G>& step, G& g, int p) FLAT { step.measure(g, p, sum - p); });
    each([&](Step<G>& step, G&, int) FLAT { step.divide(); });
    each([&](Step<G>& step, G& g, int p) FLAT { step.apply(g, p, sum - p, accumulate); });
  }
}

template <class G>
STAGE void orthogonalise(G* groups, int count, bool accumulate) {
  using V = typename G::V;
  const int n = groups[0].size();
  G* pending[kMaxGroups];
  for (int i = 0; i < count; ++i) {
    const V pairs = groups[i].failed ? V{} : splat<V>(n * (n - 1) / 2);
    groups[i].progress = {pairs, pairs};
    pending[i] = groups + i;
    for (int k = 0; k < n; ++k) groups[i].weight[k] = splat<V>(1);
  }

  int sweep = 0, round = 1;
  while (n > 1 && sweep++ < Limits<V>::sweeps) {
    for (int i = 0; i < count; ++i) {
      const G& g = *pending[i];
      for (int k = 0; k < n; ++k) g.length[k] = g.weight[k] * norm_squared(g.w + k * n, n);
    }
    // In this order the rounds give exactly the row-cyclic sweep, from the heaviest column.
    for (int sum = 2 * n - 3; sum > 0; --sum, ++round) {
      play_round(pending, count, sum, accumulate);
      int kept = 0;
      for (int i = 0; i < count; ++i) {
        if (round % 4 == 0) prevent_overflow(*pending[i]);  // a round at most halves a weight
        if (kMaxGroups > 1) pending[kept] = pending[i];
        kept += any(pending[i]->progress.live());
      }
      if (!kept) return;
      if (kMaxGroups > 1) count = kept;
    }
  }
  for (int i = 0; i < count; ++i) pending[i]->failed |= pending[i]->progress.live();
}

}  // namespace
