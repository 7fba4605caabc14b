// The modified Gram-Schmidt method (Golub and Van Loan, "Matrix Computations", 4th ed., section
// 5.2.8). Unlike Householder reflections, it leaves the tiny entries of a graded vector accurate.
//
// It makes the vectors v orthonormal, and changes w so that A = sum_k w[k] adj(v[k]) still holds.
// Once v[k] has unit length, each earlier one with the overlap c = adj(v[k]) v[j] gives
//
//     v[j] -> v[j] - c v[k],    w[k] -> w[k] + conj(c) w[j].
#pragma once

#include "algorithms/group.h"

namespace {

// The step for v[k].
template <class G>
STAGE void orthonormalise(G& g, int k) {
  using V = typename G::V;
  using Z = typename G::Z;
  const int n = g.size();
  const int height = g.height();
  Z* __restrict w = g.w + k * height;
  Z* __restrict v = g.v + k * n;
  const V length = square_root(norm_squared(v, n));
  const V inverse = splat<V>(1) / length;
  // The overlaps do not wait for the root, or for each other. Elimination has left `a` free.
  for (int j = 0; j < k; ++j) {
    g.a[j] = inner_product(v, g.v + j * n, n);
  }
  INNERMOST(i, n) {
    v[i] = v[i] * inverse;
  }
  INNERMOST(i, height) {
    w[i] = w[i] * length;
  }
  for (int j = 0; j < k; ++j) {
    const Z overlap = g.a[j] * inverse;
    add_multiple(g.v + j * n, -overlap, v, n);
    add_multiple(w, conj(overlap), g.w + j * height, height);
  }
}

}  // namespace
