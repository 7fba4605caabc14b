// The order of the steps, for SIMD lanes and CUDA threads alike; docs/method.md has the algorithm.
// No lane depends on its neighbours, so a matrix gives the same result in any batch.
//
// A port moves records between the buffers of task.h and the lanes.
#pragma once

#include "canonical.h"
#include "finish.h"
#include "linear.h"
#include "refine.h"
#include "task.h"

namespace {

using namespace diagon;

template <class G>
INLINE void decompose(G* groups, int count, Kind kind) {
  const bool two_sided = kind == kTakagi || kind == kHermitian;
  const int sets = two_sided ? 2 : matrices_of(kind);
  auto each = [&](auto stage) {
    for (int i = 0; i < count; ++i) stage(groups[i]);
  };

  if (two_sided) each([&](G& g) { symmetrise(g.m, g.size(), kind == kHermitian); });
  find_states(groups, count, sets);
  each([&](G& g) { sort(g, sets); });
  if (kind == kHermitian) {
    each([](G& g) { form_blocks<false>(g); });
    each([](G& g) { diagonalise_blocks<false>(g); });
  }
  if constexpr (G::kComplex) {
    if (kind == kTakagi) {
      each([](G& g) { form_blocks<true>(g); });
      each([](G& g) { diagonalise_blocks<true>(g); });
    }
  }
  if (two_sided) each([](G& g) { sort(g, 1); });
  if (sets > 0) each([&](G& g) { fix_phases(g, two_sided ? 1 : sets, kind == kTakagi); });
  each([](G& g) { restore(g); });
}

template <class G, class Port>
INLINE void store_result(const G& g, const Port& port, Kind kind) {
  port.store(0, g.values);
  if (matrices_of(kind) > 0) port.store(1, g.w);
  if (matrices_of(kind) > 1) port.store(2, g.v);
}

template <class D, class Port>
INLINE void differentiate(D& d, const Port& port, Mode mode, bool freeze) {
  const int sets = matrices_of(d.kind);
  if (sets > 0) port.load(0, d.m), port.load(1, d.s);
  port.load(2, d.u[0]);
  port.load(3, d.u[1]);
  d.prepare(freeze);
  if (mode == kForward) {
    port.load(4, d.dm);
    d.forward(sets);
    port.store(0, d.ds);
    for (int i = 0; i < sets; ++i) port.store(1 + i, d.du[i]);
  } else {
    port.load(4, d.ds);
    for (int i = 0; i < sets; ++i) port.load(5 + i, d.du[i]);
    d.transposed(sets);
    port.store(0, d.dm);
  }
}

}  // namespace
