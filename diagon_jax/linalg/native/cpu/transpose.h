// Moves between XLA's layout, a matrix after a matrix, and ours, a matrix a lane.
#pragma once

#include "cpu/simd.h"

namespace {

// Exchanges bit `Bit` of the lane index with the choice between x and y.
template <int Bit, class V, int... I>
INLINE void butterfly(V& x, V& y, std::integer_sequence<int, I...>) {
  constexpr int W = kLanes<V>;
#if defined(__clang__)
  const V low = __builtin_shufflevector(x, y, (I & Bit ? W + I - Bit : I)...);
  y = __builtin_shufflevector(x, y, (I & Bit ? W + I : I + Bit)...);
#else
  const V low = __builtin_shuffle(x, y, Mask<V>{(I & Bit ? W + I - Bit : I)...});
  y = __builtin_shuffle(x, y, Mask<V>{(I & Bit ? W + I : I + Bit)...});
#endif
  x = low;
}

template <class V, int Bit = 1>
INLINE void transpose(V* tile) {
  if constexpr (Bit < kLanes<V>) {
    UNROLL for (int i = 0; i < kLanes<V>; ++i) {
      if (!(i & Bit)) {
        butterfly<Bit>(tile[i], tile[i + Bit], std::make_integer_sequence<int, kLanes<V>>{});
      }
    }
    transpose<V, 2 * Bit>(tile);
  }
}

// Whole tiles cover a record; the last may overlap the one before. It is left out where
// moving the rest of the record in pairs, or singly, takes fewer instructions.
template <class V>
constexpr int covered_by_tiles(int length) {
  const int rest = length % kLanes<V>;
  return length < kLanes<V> || 4 * rest <= kLanes<V> ? length - rest : length;
}

// Reads `count` records of `length` scalars into `length` vectors. Spare lanes are zero.
// Length is the length if that is known at compile time, and 0 otherwise.
template <int Length, class V>
STAGE void load_lanes(const Scalar<V>* from, int length, int count, V* to) {
  constexpr int W = kLanes<V>;
  if (Length) {
    length = Length;
  }
  if (count < W || length < W) {
    for (int i = 0; i < length; ++i) {
      to[i] = V{};
    }
    for (int lane = 0; lane < count; ++lane) {
      for (int i = 0; i < length; ++i) {
        to[i][lane] = from[lane * length + i];
      }
    }
    return;
  }
  const auto move_tile = [&](int at, int skipped) FLAT {
    V tile[W];
    UNROLL for (int i = 0; i < W; ++i) {
      __builtin_memcpy(&tile[i], from + i * length + at, sizeof(V));
    }
    transpose(tile);
    UNROLL for (int i = 0; i < W; ++i) {
      if (i >= skipped) {
        to[at + i] = tile[i];
      }
    }
  };
  for (int at = 0; at + W <= length; at += W) {
    move_tile(at, 0);
  }
  if (length % W) {
    move_tile(length - W, W - length % W);
  }
}

template <int Length, class V>
STAGE void store_lanes(const V* from, int length, int count, Scalar<V>* to) {
  constexpr int W = kLanes<V>;
  if (Length) {
    length = Length;
  }
  const int tiled = count < W ? 0 : covered_by_tiles<V>(length);
  for (int next = 0; next < tiled; next += W) {
    const int at = next + W <= length ? next : length - W;
    V tile[W];
    UNROLL for (int i = 0; i < W; ++i) tile[i] = from[at + i];
    transpose(tile);
    UNROLL for (int i = 0; i < W; ++i) __builtin_memcpy(to + i * length + at, &tile[i], sizeof(V));
  }
  int at = tiled;
  for (; count == W && at + 2 <= length; at += 2) {
    V pairs[2] = {from[at], from[at + 1]};
    butterfly<1>(pairs[0], pairs[1], std::make_integer_sequence<int, W>{});
    UNROLL for (int lane = 0; lane < W; ++lane) {
      const auto* pair = reinterpret_cast<const Scalar<V>*>(&pairs[lane % 2]) + lane / 2 * 2;
      __builtin_memcpy(to + lane * length + at, pair, 2 * sizeof(Scalar<V>));
    }
  }
  for (; at < length; ++at) {
    for (int lane = 0; lane < count; ++lane) {
      to[lane * length + at] = from[at][lane];
    }
  }
}

}  // namespace
