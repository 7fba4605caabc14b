// The lane type of a CPU: a SIMD vector of numbers, or a plain number, which is a single lane.
// threads.h is its twin for CUDA.
//
// Everything has internal linkage. The linker must never swap a function compiled for
// one instruction set with its twin from another.
#pragma once

#include <cstdint>
#include <type_traits>
#include <utility>

#if defined(__SSE2__)
#include <immintrin.h>
#endif

// A STAGE is a step that stays a function of its own, which keeps the build short.
#define INLINE inline __attribute__((always_inline))
#define FLAT __attribute__((always_inline))  // INLINE, for a lambda
#define STAGE __attribute__((noinline))
#define UNROLL _Pragma("GCC unroll 32")
#define KEEP_ROLLED

namespace {

// How many vectors of matrices can be under way at once.
constexpr int kMaxGroups = 4;

#if defined(__AVX512F__)
constexpr int kVectorBytes = 64;
#elif defined(__AVX2__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif

template <class T, int Bytes>
struct VectorOf {
  typedef T type __attribute__((vector_size(Bytes)));
};
template <class V>
constexpr bool kOneLane = std::is_arithmetic_v<V>;
template <class V>
INLINE auto first_lane(V x) {
  if constexpr (kOneLane<V>) {
    return x;
  } else {
    return +x[0];
  }
}
template <class V>
using Scalar = decltype(first_lane(V{}));
template <class V>
using Mask = decltype(V{} < V{});
template <class V>
constexpr int kLanes = sizeof(V) / sizeof(Scalar<V>);
template <class V>
constexpr bool kDouble = sizeof(Scalar<V>) == 8;

// The bits of each lane as an integer, and the way back.
template <class V>
using Bits =
    std::conditional_t<kOneLane<V>, std::conditional_t<kDouble<V>, int64_t, int32_t>, Mask<V>>;
template <class V>
INLINE Bits<V> bits_of(V x) {
  Bits<V> bits;
  __builtin_memcpy(&bits, &x, sizeof(V));
  return bits;
}
template <class V>
INLINE V from_bits(Bits<V> bits) {
  V x;
  __builtin_memcpy(&x, &bits, sizeof(V));
  return x;
}

// The same number in every lane.
template <class V>
INLINE V splat(Scalar<V> x) {
  return x - V{};
}
template <class V>
INLINE V infinity() {
  return splat<V>(__builtin_inf());
}
template <class V>
INLINE V not_a_number() {
  return splat<V>(__builtin_nan(""));
}
template <class V>
INLINE V larger(V a, V b) {
  return a > b ? a : b;
}
template <class V>
INLINE V smaller(V a, V b) {
  return a < b ? a : b;
}
template <class V>
INLINE Bits<V> sign_bit(V x) {
  return bits_of(x) & bits_of(-V{});
}
template <class V>
INLINE V magnitude(V x) {
  return from_bits<V>(bits_of(x) & ~bits_of(-V{}));
}
template <class V>
INLINE V larger_magnitude(V a, V b) {
#if defined(__AVX512DQ__)
  if constexpr (sizeof(V) == 64 && kDouble<V>) {
    return _mm512_range_pd(a, b, 0b1011);
  }
  if constexpr (sizeof(V) == 64 && !kDouble<V>) {
    return _mm512_range_ps(a, b, 0b1011);
  }
#endif
  return larger(magnitude(a), magnitude(b));
}
template <class V>
INLINE V times_sign_of(V x, V s) {
  return from_bits<V>(bits_of(x) ^ sign_bit(s));
}

INLINE double square_root(double x) { return __builtin_sqrt(x); }
INLINE float square_root(float x) { return __builtin_sqrtf(x); }
template <class V>
INLINE V square_root(V x) {
#if defined(__AVX512F__)
  if constexpr (sizeof(V) == 64 && kDouble<V>) {
    return _mm512_sqrt_pd(x);
  }
  if constexpr (sizeof(V) == 64 && !kDouble<V>) {
    return _mm512_sqrt_ps(x);
  }
#endif
#if defined(__AVX__)
  if constexpr (sizeof(V) == 32 && kDouble<V>) {
    return _mm256_sqrt_pd(x);
  }
  if constexpr (sizeof(V) == 32 && !kDouble<V>) {
    return _mm256_sqrt_ps(x);
  }
#endif
  for (int lane = 0; lane < kLanes<V>; ++lane) {
    x[lane] = square_root(x[lane]);
  }
  return x;
}

// 1 / sqrt(x), for a normal x. AVX-512's 14-bit estimate and a short series reach full
// precision sooner than a root and a division, and are exact at powers of four.
template <class V>
INLINE V inverse_square_root(V x) {
#if defined(__AVX512F__)
  if constexpr (sizeof(V) == 64) {
    using T = Scalar<V>;
    V y;
    if constexpr (kDouble<V>) {
      y = _mm512_rsqrt14_pd(x);
    } else {
      y = _mm512_rsqrt14_ps(x);
    }
    const V e = T(1) - x * y * y;
    return y + y * e * (kDouble<V> ? T(0.5) + e * (T(0.375) + e * T(0.3125)) : splat<V>(0.5));
  }
#endif
  return splat<V>(1) / square_root(x);
}

// Whether a comparison holds in any lane.
INLINE bool any(bool mask) { return mask; }
INLINE bool any(int mask) { return mask; }
template <class M>
INLINE bool any(M mask) {
#if defined(__AVX512F__)
  if constexpr (sizeof(M) == 64) {
    return _mm512_test_epi32_mask((__m512i)mask, (__m512i)mask);
  }
#endif
#if defined(__AVX__)
  if constexpr (sizeof(M) == 32) {
    return _mm256_movemask_ps((__m256)mask);
  }
#endif
  Scalar<M> bits = 0;
  for (int lane = 0; lane < kLanes<M>; ++lane) {
    bits |= mask[lane];
  }
  return bits;
}

// Only CUDA needs this; see threads.h.
INLINE void compiler_barrier() {}

INLINE bool negated(bool mask) { return !mask; }
template <class M>
INLINE M negated(M mask) {
  return ~mask;
}

// x y + z, rounded once.
INLINE double fused_multiply_add(double x, double y, double z) { return __builtin_fma(x, y, z); }
INLINE float fused_multiply_add(float x, float y, float z) { return __builtin_fmaf(x, y, z); }
template <class V>
INLINE V fused_multiply_add(V x, V y, V z) {
#if defined(__AVX512F__)
  if constexpr (sizeof(V) == 64 && kDouble<V>) {
    return _mm512_fmadd_pd(x, y, z);
  }
  if constexpr (sizeof(V) == 64 && !kDouble<V>) {
    return _mm512_fmadd_ps(x, y, z);
  }
#endif
#if defined(__FMA__)
  if constexpr (sizeof(V) == 32 && kDouble<V>) {
    return _mm256_fmadd_pd(x, y, z);
  }
  if constexpr (sizeof(V) == 32 && !kDouble<V>) {
    return _mm256_fmadd_ps(x, y, z);
  }
#endif
  for (int lane = 0; lane < kLanes<V>; ++lane) {
    z[lane] = fused_multiply_add(x[lane], y[lane], z[lane]);
  }
  return z;
}

// The power of two at or below a non-negative x, and its reciprocal.
template <class V>
INLINE V binade(V x) {
  return from_bits<V>(bits_of(x) & bits_of(infinity<V>()));
}
template <class V>
INLINE V inverse_binade(V x) {
  const Bits<V> one = bits_of(splat<V>(1));
  return from_bits<V>(one + one - bits_of(binade(x)));
}

}  // namespace
