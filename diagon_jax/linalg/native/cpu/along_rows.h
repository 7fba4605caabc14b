// Operations on the rows of one large matrix, with the SIMD lanes along each row.
//
// They take the place of their namesakes in algorithms/ where a group has a single lane, so that T
// is a plain number. In a complex row, the lanes alternate between real and imaginary parts.
#pragma once

#include "algorithms/group.h"

namespace {

// As many neighbouring entries of a row as fill a SIMD vector.
template <class T, bool C>
struct Stretch {
  using Z = Number<T, C>;
  using Lanes = typename VectorOf<T, kVectorBytes>::type;
  static constexpr int kEntries = kVectorBytes / sizeof(Z);

  static INLINE Lanes load(const Z* from) {
    Lanes lanes;
    __builtin_memcpy(&lanes, from, sizeof(Lanes));
    return lanes;
  }
  static INLINE void store(Lanes lanes, Z* to) { __builtin_memcpy(to, &lanes, sizeof(Lanes)); }

  // The same two numbers in each pair of lanes.
  static INLINE Lanes alternating(T even, T odd) {
    Lanes is_odd;
    UNROLL for (int lane = 0; lane < kLanes<Lanes>; ++lane) is_odd[lane] = lane % 2;
    return is_odd > 0 ? splat<Lanes>(odd) : splat<Lanes>(even);
  }

  // Exchanges the real and the imaginary part of each entry.
  template <int... Lane>
  static INLINE Lanes swapped(Lanes x, std::integer_sequence<int, Lane...>) {
#if defined(__clang__)
    return __builtin_shufflevector(x, x, (Lane ^ 1)...);
#else
    return __builtin_shuffle(x, Mask<Lanes>{(Lane ^ 1)...});
#endif
  }
  static INLINE Lanes swapped(Lanes x) {
    return swapped(x, std::make_integer_sequence<int, kLanes<Lanes>>{});
  }

  static INLINE T total(Lanes x) {
    UNROLL for (int half = kLanes<Lanes> / 2; half > 0; half /= 2) {
      UNROLL for (int lane = 0; lane < half; ++lane) x[lane] += x[lane + half];
    }
    return x[0];
  }

  // Multiplies each entry, or its conjugate, by one number.
  struct Factor {
    Lanes straight, crossed;

    INLINE explicit Factor(Z factor, bool conjugates = false) {
      straight = splat<Lanes>(factor.re);
      if constexpr (C) {
        straight = conjugates ? alternating(factor.re, -factor.re) : straight;
        crossed = alternating(conjugates ? factor.im : -factor.im, factor.im);
      }
    }
    INLINE Lanes added_to(Lanes sum, Lanes x) const {
      if constexpr (C) {
        return sum + straight * x + crossed * swapped(x);
      } else {
        return sum + straight * x;
      }
    }
  };
};

template <class T>
using IfOneLane = std::enable_if_t<kOneLane<T>, bool>;

template <class T, bool C, IfOneLane<T> = true>
INLINE Number<T, C> inner_product(const Number<T, C>* x, const Number<T, C>* y, int n) {
  using S = Stretch<T, C>;
  constexpr int kSums = 4;  // which do not wait for each other
  typename S::Lanes straight[kSums] = {};
  typename S::Lanes crossed[kSums] = {};
  int i = 0;
  const auto add_stretch = [&](int sum) FLAT {
    straight[sum] += S::load(x + i) * S::load(y + i);
    crossed[sum] += S::load(x + i) * S::swapped(S::load(y + i));
    i += S::kEntries;
  };
  while (i + kSums * S::kEntries <= n) {
    UNROLL for (int sum = 0; sum < kSums; ++sum) add_stretch(sum);
  }
  while (i + S::kEntries <= n) {
    add_stretch(0);
  }

  Number<T, C> result;
  result.re = S::total((straight[0] + straight[1]) + (straight[2] + straight[3]));
  if constexpr (C) {
    const auto products = (crossed[0] + crossed[1]) + (crossed[2] + crossed[3]);
    result.im = S::total(products * S::alternating(1, -1));
  }
  for (; i < n; ++i) {
    result = add_conj_product(result, x[i], y[i]);
  }
  return result;
}

template <class T, bool C, IfOneLane<T> = true>
INLINE T norm_squared(const Number<T, C>* x, int n) {
  return inner_product(x, x, n).re;
}

// With `conjugates`, it adds a multiple of conj(y).
template <class T, bool C, IfOneLane<T> = true>
INLINE void add_multiple(Number<T, C>* x, Number<T, C> factor, const Number<T, C>* y, int n,
                         bool conjugates = false) {
  using S = Stretch<T, C>;
  const typename S::Factor multiple(factor, conjugates);
  int i = 0;
  _Pragma("GCC unroll 4") for (; i + S::kEntries <= n; i += S::kEntries) {
    S::store(multiple.added_to(S::load(x + i), S::load(y + i)), x + i);
  }
  for (; i < n; ++i) {
    x[i] = add_product(x[i], factor, conjugates ? conj(y[i]) : y[i]);
  }
}

template <class T, bool C, IfOneLane<T> = true>
INLINE void shear(Number<T, C> from_x, Number<T, C> from_y, Number<T, C>* x, Number<T, C>* y,
                  int n) {
  using S = Stretch<T, C>;
  const typename S::Factor into_x(-conj(from_y));
  const typename S::Factor into_y(from_x);
  int i = 0;
  _Pragma("GCC unroll 4") for (; i + S::kEntries <= n; i += S::kEntries) {
    const auto old_x = S::load(x + i);
    const auto old_y = S::load(y + i);
    S::store(into_x.added_to(old_x, old_y), x + i);
    S::store(into_y.added_to(old_y, old_x), y + i);
  }
  for (; i < n; ++i) {
    const auto old_x = x[i];
    x[i] = subtract_product(old_x, conj(from_y), y[i]);
    y[i] = add_product(y[i], from_x, old_x);
  }
}

// Raises each entry of `largest` to the squared modulus of that of x. Only real parts count.
template <class T, bool C>
INLINE void raise_to_squares(Number<T, C>* largest, const Number<T, C>* x, int n) {
  using S = Stretch<T, C>;
  int i = 0;
  for (; i + S::kEntries <= n; i += S::kEntries) {
    const auto parts = S::load(x + i) * S::load(x + i);
    const auto squares = C ? parts + S::swapped(parts) : parts;
    S::store(larger(S::load(largest + i), squares), largest + i);
  }
  for (; i < n; ++i) {
    largest[i].re = larger(largest[i].re, square(x[i]));
  }
}

}  // namespace
