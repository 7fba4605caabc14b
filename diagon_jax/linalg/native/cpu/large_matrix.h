// One large matrix at a time. It goes through the same algorithms as a vector of small ones, as a
// group with a single lane, and along_rows.h puts the SIMD lanes to work on its rows.
//
// These are the steps that gain from doing otherwise: a single lane can look an entry up where many
// must search for it, and it can choose its own order of rotations.
#pragma once

#include "algorithms/one_sided_jacobi.h"
#include "cpu/along_rows.h"

namespace {

template <class T, bool C, IfOneLane<T> = true>
INLINE Number<T, C> entry_at(const Number<T, C>* entries, int stride, int, T number) {
  return entries[int(number) * stride];
}

template <class T, bool C, IfOneLane<T> = true>
INLINE T column_of_pivot(const Group<T, C, 0>& g) {
  const int n = g.size();
  Number<T, C> largest[Limits<T>::largest];
  for (int j = 0; j < n; ++j) {
    largest[j] = {};
  }
  for (int i = 0; i < n; ++i) {
    if (g.row_step[i] == 0) {
      raise_to_squares(largest, g.a + i * n, n);
    }
  }
  T best = -1;
  int column = 0;
  for (int j = 0; j < n; ++j) {
    const T score = largest[j].re + g.column_step[j];
    column = score >= best ? j : column;
    best = larger(score, best);
  }
  return column;
}

template <class T, bool C, IfOneLane<T> = true>
INLINE void update_row(Number<T, C>* row, Number<T, C> entry, const Number<T, C>* v, int n,
                       bool has_pivot) {
  if (has_pivot) {
    for (int j = 0; j < n; ++j) {
      row[j] = {};
    }
  } else if (largest_part(entry) != 0) {
    add_multiple(row, -entry, v, n, /*conjugates=*/true);
  }
}

// So many columns stay in the first-level cache, while each of the lighter ones passes by.
constexpr int kStrip = 4;

// Rotates the columns at the places top, top - 1, ... of `order` with all that come before them.
// The pairs of one round share no column, and the rounds give exactly the row-cyclic sweep.
template <class G>
INLINE void rotate_strip(G& g, const int* order, int top, bool accumulate) {
  for (int sum = 2 * top - 1; sum > 0 && sum > top - kStrip; --sum) {
    JacobiRotation<G> steps[kStrip];
    const auto each = [&](auto stage) FLAT {
      for (int k = 0; k < kStrip; ++k) {
        const int heavy = top - k;
        const int light = sum - heavy;
        if (0 <= light && light < heavy) {
          stage(steps[k], order[light], order[heavy]);
        }
      }
    };
    each([&](JacobiRotation<G>& step, int p, int q) FLAT { step.measure(g, p, q); });
    each([&](JacobiRotation<G>& step, int, int) FLAT { step.divide(); });
    each([&](JacobiRotation<G>& step, int p, int q) FLAT {
      if (largest_part(step.tangent) != 0) {
        step.apply(g, p, q, accumulate);
        prevent_overflow(g, p);
        prevent_overflow(g, q);
      }
    });
  }
}

// Sorts the numbers of the columns by their lengths, and returns whether any has moved.
template <class T>
INLINE bool reorder(int* order, const T* length, int n) {
  bool has_moved = false;
  for (int end = 1; end < n; ++end) {
    for (int k = end; k > 0 && length[order[k - 1]] > length[order[k]]; --k) {
      std::swap(order[k - 1], order[k]);
      has_moved = true;
    }
  }
  return has_moved;
}

// Each sweep takes the columns in the order of their lengths, which saves sweeps (de Rijk, SIAM J.
// Sci. Stat. Comput. 10 (1989) 359).
template <class T, bool C, IfOneLane<T> = true>
STAGE void one_sided_jacobi(Group<T, C, 0>* group, int, bool accumulate) {
  auto& g = *group;
  const int n = g.size();
  const T pairs = n * (n - 1) / 2;
  int order[Limits<T>::largest];
  for (int k = 0; k < n; ++k) {
    order[k] = k;
    g.weight[k] = 1;
  }
  g.convergence = {pairs, pairs};

  for (int sweep = 0; sweep < Limits<T>::sweeps && !g.failed; ++sweep) {
    for (int k = 0; k < n; ++k) {
      g.length[k] = g.weight[k] * norm_squared(g.w + k * n, n);
    }
    if (reorder(order, g.length, n)) {
      g.convergence = {pairs, pairs};  // in a new order, the pairs must be counted anew
    }
    for (int top = n - 1; top > 0; top -= kStrip) {
      rotate_strip(g, order, top, accumulate);
      if (!g.convergence.live()) {
        return;
      }
    }
  }
  g.failed = true;
}

}  // namespace
