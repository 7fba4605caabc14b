// The lane type of a CUDA thread: one number, with a bool for its mask. simd.h is the twin for a
// CPU, and says what each function does. NVRTC has no standard headers.
#pragma once

#define INLINE __device__ __forceinline__
#define FLAT
#define STAGE INLINE
#define UNROLL
#define KEEP_ROLLED _Pragma("unroll 1")

namespace {

constexpr int kMaxGroups = 1;

template <class V>
struct Lane {
  using Number = V;
};
template <class V>
using Scalar = typename Lane<V>::Number;
template <class V>
using Mask = bool;

template <class V>
INLINE V splat(Scalar<V> x) {
  return x;
}
// Makes the compiler read shared memory again, where it would hold on to copies until they spill.
INLINE void compiler_barrier() { asm volatile("" ::: "memory"); }
INLINE bool any(bool mask) { return mask; }
INLINE bool negated(bool mask) { return !mask; }

INLINE long long bits_of(double x) { return __double_as_longlong(x); }
INLINE int bits_of(float x) { return __float_as_int(x); }
INLINE double from_bits(long long bits) { return __longlong_as_double(bits); }
INLINE float from_bits(int bits) { return __int_as_float(bits); }

template <class V>
INLINE V infinity() {
  return __int_as_float(0x7f800000);
}
template <class V>
INLINE V not_a_number() {
  return __int_as_float(0x7fc00000);
}

INLINE double magnitude(double x) { return fabs(x); }
INLINE float magnitude(float x) { return fabsf(x); }
INLINE double square_root(double x) { return sqrt(x); }
INLINE float square_root(float x) { return sqrtf(x); }
INLINE double fused_multiply_add(double x, double y, double z) { return fma(x, y, z); }
INLINE float fused_multiply_add(float x, float y, float z) { return fmaf(x, y, z); }

template <class V>
INLINE V larger(V a, V b) {
  return a > b ? a : b;
}
template <class V>
INLINE V smaller(V a, V b) {
  return a < b ? a : b;
}
template <class V>
INLINE V larger_magnitude(V a, V b) {
  return larger(magnitude(a), magnitude(b));
}
template <class V>
INLINE V times_sign_of(V x, V s) {
  return bits_of(s) < 0 ? -x : x;
}
template <class V>
INLINE V inverse_square_root(V x) {
  return 1 / square_root(x);
}
template <class V>
INLINE V binade(V x) {
  return from_bits(bits_of(x) & bits_of(infinity<V>()));
}
template <class V>
INLINE V inverse_binade(V x) {
  return from_bits(2 * bits_of(V(1)) - bits_of(binade(x)));
}

}  // namespace
