// Real and complex arithmetic on SIMD vectors, one matrix a lane.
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

#define INLINE inline __attribute__((always_inline))
#define STAGE __attribute__((noinline))
#define UNROLL _Pragma("GCC unroll 32")

namespace {

template <class T, int Bytes>
struct VectorOf {
  typedef T type __attribute__((vector_size(Bytes)));
};
template <class V>
using Scalar = std::decay_t<decltype(std::declval<V>()[0])>;
template <class V>
using Mask = decltype(V{} < V{});
template <class V>
constexpr int kLanes = sizeof(V) / sizeof(Scalar<V>);
template <class V>
constexpr bool kDouble = sizeof(Scalar<V>) == 8;

template <class V>
INLINE V splat(Scalar<V> x) {
  return x - V{};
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
INLINE Mask<V> sign_bit(V x) {
  return (Mask<V>)x & (Mask<V>)(-V{});
}
template <class V>
INLINE V magnitude(V x) {
  return (V)((Mask<V>)x & ~(Mask<V>)(-V{}));
}
template <class V>
INLINE V larger_magnitude(V a, V b) {
#if defined(__AVX512DQ__)
  if constexpr (sizeof(V) == 64 && kDouble<V>) return _mm512_range_pd(a, b, 0b1011);
  if constexpr (sizeof(V) == 64 && !kDouble<V>) return _mm512_range_ps(a, b, 0b1011);
#endif
  return larger(magnitude(a), magnitude(b));
}
template <class V>
INLINE V times_sign_of(V x, V s) {
  return (V)((Mask<V>)x ^ sign_bit(s));
}

template <class V>
INLINE V root(V x) {
#if defined(__AVX512F__)
  if constexpr (sizeof(V) == 64 && kDouble<V>) return _mm512_sqrt_pd(x);
  if constexpr (sizeof(V) == 64 && !kDouble<V>) return _mm512_sqrt_ps(x);
#endif
#if defined(__AVX__)
  if constexpr (sizeof(V) == 32 && kDouble<V>) return _mm256_sqrt_pd(x);
  if constexpr (sizeof(V) == 32 && !kDouble<V>) return _mm256_sqrt_ps(x);
#endif
  for (int lane = 0; lane < kLanes<V>; ++lane) {
    if constexpr (kDouble<V>) x[lane] = __builtin_sqrt(x[lane]);
    else x[lane] = __builtin_sqrtf(x[lane]);
  }
  return x;
}

// 1 / sqrt(x), for a normal x. AVX-512's 14-bit estimate and a short series reach full
// precision sooner than a root and a division, and are exact at powers of four.
template <class V>
INLINE V inverse_root(V x) {
#if defined(__AVX512F__)
  if constexpr (sizeof(V) == 64) {
    using T = Scalar<V>;
    V y;
    if constexpr (kDouble<V>) y = _mm512_rsqrt14_pd(x);
    else y = _mm512_rsqrt14_ps(x);
    const V e = T(1) - x * y * y;
    return y + y * e * (kDouble<V> ? T(0.5) + e * (T(0.375) + e * T(0.3125)) : splat<V>(0.5));
  }
#endif
  return splat<V>(1) / root(x);
}

template <class M>
INLINE bool any(M mask) {
#if defined(__AVX512F__)
  if constexpr (sizeof(M) == 64) return _mm512_test_epi32_mask((__m512i)mask, (__m512i)mask);
#endif
#if defined(__AVX__)
  if constexpr (sizeof(M) == 32) return _mm256_movemask_ps((__m256)mask);
#endif
  Scalar<M> bits = 0;
  for (int lane = 0; lane < kLanes<M>; ++lane) bits |= mask[lane];
  return bits;
}

template <class M>
INLINE M negated(M mask) {
  return ~mask;
}

// x y + z, rounded once.
template <class V>
INLINE V fused(V x, V y, V z) {
#if defined(__AVX512F__)
  if constexpr (sizeof(V) == 64 && kDouble<V>) return _mm512_fmadd_pd(x, y, z);
  if constexpr (sizeof(V) == 64 && !kDouble<V>) return _mm512_fmadd_ps(x, y, z);
#endif
#if defined(__FMA__)
  if constexpr (sizeof(V) == 32 && kDouble<V>) return _mm256_fmadd_pd(x, y, z);
  if constexpr (sizeof(V) == 32 && !kDouble<V>) return _mm256_fmadd_ps(x, y, z);
#endif
  for (int lane = 0; lane < kLanes<V>; ++lane) {
    if constexpr (kDouble<V>) z[lane] = __builtin_fma(x[lane], y[lane], z[lane]);
    else z[lane] = __builtin_fmaf(x[lane], y[lane], z[lane]);
  }
  return z;
}

// The power of two at or below a non-negative x, and its reciprocal.
template <class V>
INLINE V binade(V x) {
  return (V)((Mask<V>)x & (Mask<V>)splat<V>(__builtin_inf()));
}
template <class V>
INLINE V inverse_binade(V x) {
  const Mask<V> one = (Mask<V>)splat<V>(1);
  return (V)(one + one - (Mask<V>)binade(x));
}

// A real or complex number in each lane. The kernels are written once, against these.
template <class V, bool Complex>
struct Number;
template <class V>
struct Number<V, false> {
  V re;
};
template <class V>
struct Number<V, true> {
  V re, im;
};

#define NUMBER               \
  template <class V, bool C> \
  INLINE
#define Z Number<V, C>

NUMBER Z operator*(Z a, V x) {
  if constexpr (C) return {a.re * x, a.im * x};
  else return {a.re * x};
}
NUMBER Z operator/(Z a, V x) {
  if constexpr (C) return {a.re / x, a.im / x};
  else return {a.re / x};
}
NUMBER Z operator*(Z a, Z b) {
  if constexpr (C) return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
  else return {a.re * b.re};
}
NUMBER Z operator+(Z a, Z b) {
  if constexpr (C) return {a.re + b.re, a.im + b.im};
  else return {a.re + b.re};
}
NUMBER Z operator-(Z a, Z b) {
  if constexpr (C) return {a.re - b.re, a.im - b.im};
  else return {a.re - b.re};
}
NUMBER Z conj(Z a) {
  if constexpr (C) return {a.re, -a.im};
  else return a;
}
NUMBER Z conj_times(Z a, V x) {
  if constexpr (C) return {a.re * x, a.im * -x};
  else return {a.re * x};
}
// sum + a b, sum - a b and sum + conj(a) b, ordered so that every product fuses.
NUMBER Z add_product(Z sum, Z a, Z b) {
  if constexpr (C) return {sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
  else return {sum.re + a.re * b.re};
}
NUMBER Z subtract_product(Z sum, Z a, Z b) {
  if constexpr (C) return {sum.re - a.re * b.re + a.im * b.im, sum.im - a.re * b.im - a.im * b.re};
  else return {sum.re - a.re * b.re};
}
NUMBER Z add_conj_product(Z sum, Z a, Z b) { return add_product(sum, conj(a), b); }
// Re(conj(a) b)
NUMBER V real_dot(Z a, Z b) {
  if constexpr (C) return a.re * b.re + a.im * b.im;
  else return a.re * b.re;
}
NUMBER V square(Z a) { return real_dot(a, a); }
NUMBER V add_square(V sum, Z a) {
  if constexpr (C) return sum + a.re * a.re + a.im * a.im;
  else return sum + a.re * a.re;
}
NUMBER V largest_part(Z a) {
  if constexpr (C) return larger_magnitude(a.re, a.im);
  else return magnitude(a.re);
}
NUMBER Z select(Mask<V> mask, Z a, Z b) {
  if constexpr (C) return {mask ? a.re : b.re, mask ? a.im : b.im};
  else return {mask ? a.re : b.re};
}
NUMBER void exchange(Mask<V> mask, Z& a, Z& b) {
  const Z old_a = a;
  a = select(mask, b, a);
  b = select(mask, old_a, b);
}
NUMBER Z from_real(V x) {
  Z z{};
  z.re = x;
  return z;
}

#undef Z
#undef NUMBER

}  // namespace
