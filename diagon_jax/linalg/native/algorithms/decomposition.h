// The order of the steps, for SIMD lanes and CUDA threads alike. docs/method.md has the algorithm.
// No lane depends on its neighbours, so a matrix gives the same result in any batch.
//
// A "set" of vectors is a whole unitary matrix. A `transfer` moves matrices between the buffers of
// task.h and the lanes; kernel.cc and kernel.cu each define one.
#pragma once

#include "algorithms/canonical_form.h"
#include "algorithms/first_derivatives.h"
#include "algorithms/iterative_refinement.h"
#include "task.h"
#include "algorithms/two_sided_jacobi.h"

namespace {

using namespace diagon;

// From the input in each group's `m` to the result in its `values`, `w` and `v`.
template <class G>
INLINE void decompose(G* groups, int count, Kind kind) {
  const bool two_sided = kind == kTakagi || kind == kHermitian;
  const int sets = two_sided ? 2 : matrices_of(kind);
  auto each = [&](auto stage) {
    for (int i = 0; i < count; ++i) {
      stage(groups[i]);
    }
  };

  if (two_sided) {
    each([&](G& g) { symmetrise(g.m, g.size(), kind == kHermitian); });
  }
  decompose_and_refine(groups, count, sets);
  each([&](G& g) { sort(g, sets); });
  if (kind == kHermitian) {
    each([](G& g) { form_blocks<false>(g); });
    each([](G& g) { two_sided_jacobi<false>(g); });
  }
  if constexpr (G::kComplex) {
    if (kind == kTakagi) {
      each([](G& g) { form_blocks<true>(g); });
      each([](G& g) { two_sided_jacobi<true>(g); });
    }
  }
  if (two_sided) {
    each([](G& g) { sort(g, 1); });
  }
  if (sets > 0) {
    each([&](G& g) { fix_phases(g, two_sided ? 1 : sets, kind == kTakagi); });
  }
  each([](G& g) { undo_scaling(g); });
}

template <class G, class Transfer>
INLINE void store_result(const G& g, const Transfer& transfer, Kind kind) {
  transfer.store(0, g.values);
  if (matrices_of(kind) > 0) {
    transfer.store(1, g.w);
  }
  if (matrices_of(kind) > 1) {
    transfer.store(2, g.v);
  }
}

// A forward derivative, or its transpose for reverse mode.
template <class D, class Transfer>
INLINE void differentiate(D& d, const Transfer& transfer, Mode mode, bool freeze) {
  const int sets = matrices_of(d.kind);
  if (sets > 0) {
    transfer.load(kMatrixInput, d.m);
    transfer.load(kValues, d.s);
  }
  transfer.load(kU1, d.u[0]);
  transfer.load(kU2, d.u[1]);
  d.prepare(freeze);
  if (mode == kForward) {
    transfer.load(kPointBuffers, d.dm);
    d.forward(sets);
    transfer.store(0, d.ds);
    for (int i = 0; i < sets; ++i) {
      transfer.store(1 + i, d.du[i]);
    }
  } else {
    transfer.load(kPointBuffers, d.ds);
    for (int i = 0; i < sets; ++i) {
      transfer.load(kPointBuffers + 1 + i, d.du[i]);
    }
    d.transposed(sets);
    transfer.store(0, d.dm);
  }
}

}  // namespace
