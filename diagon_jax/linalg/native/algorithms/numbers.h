// Real and complex arithmetic on lanes, one matrix a lane.
#pragma once

#if defined(DIAGON_CUDA)
#include "gpu/threads.h"
#else
#include "cpu/simd.h"
#endif

// A loop over i from 0 to n that kernel.cu does not unroll. Arrays that i indexes are not kept in
// registers there.
#define ROLLED(i, n) \
  int i = -1;        \
  KEEP_ROLLED while (compiler_barrier(), ++i < (n))

// An innermost loop over i from 0 to n, which a GPU unrolls at every size. Up to 32 of its loads
// are then issued before the first is needed. More would take long to compile.
#if defined(__CUDA_ARCH__)
#define INNERMOST(i, n) \
  if (int i = -1; true) \
  _Pragma("unroll 32") while (++i < (n))
#else
#define INNERMOST(i, n) for (int i = 0; i < (n); ++i)
#endif

namespace {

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

template <class E>
constexpr bool kIsNumber = false;
template <class V, bool C>
constexpr bool kIsNumber<Number<V, C>> = true;

#define NUMBER               \
  template <class V, bool C> \
  INLINE
#define Z Number<V, C>

NUMBER Z operator*(Z a, V x) {
  if constexpr (C) {
    return {a.re * x, a.im * x};
  } else {
    return {a.re * x};
  }
}
NUMBER Z operator/(Z a, V x) {
  if constexpr (C) {
    return {a.re / x, a.im / x};
  } else {
    return {a.re / x};
  }
}
NUMBER Z operator*(Z a, Z b) {
  if constexpr (C) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
  } else {
    return {a.re * b.re};
  }
}
NUMBER Z operator+(Z a, Z b) {
  if constexpr (C) {
    return {a.re + b.re, a.im + b.im};
  } else {
    return {a.re + b.re};
  }
}
NUMBER Z operator-(Z a, Z b) {
  if constexpr (C) {
    return {a.re - b.re, a.im - b.im};
  } else {
    return {a.re - b.re};
  }
}
NUMBER Z operator-(Z a) {
  if constexpr (C) {
    return {-a.re, -a.im};
  } else {
    return {-a.re};
  }
}
NUMBER Z conj(Z a) {
  if constexpr (C) {
    return {a.re, -a.im};
  } else {
    return a;
  }
}
NUMBER Z conj_times(Z a, V x) {
  if constexpr (C) {
    return {a.re * x, a.im * -x};
  } else {
    return {a.re * x};
  }
}
// sum + a b, sum - a b and sum + conj(a) b, ordered so that every product fuses.
NUMBER Z add_product(Z sum, Z a, Z b) {
  if constexpr (C) {
    return {sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
  } else {
    return {sum.re + a.re * b.re};
  }
}
NUMBER Z subtract_product(Z sum, Z a, Z b) {
  if constexpr (C) {
    return {sum.re - a.re * b.re + a.im * b.im, sum.im - a.re * b.im - a.im * b.re};
  } else {
    return {sum.re - a.re * b.re};
  }
}
NUMBER Z add_conj_product(Z sum, Z a, Z b) { return add_product(sum, conj(a), b); }
// Re(conj(a) b)
NUMBER V real_dot(Z a, Z b) {
  if constexpr (C) {
    return a.re * b.re + a.im * b.im;
  } else {
    return a.re * b.re;
  }
}
NUMBER V square(Z a) { return real_dot(a, a); }
NUMBER V add_square(V sum, Z a) {
  if constexpr (C) {
    return sum + a.re * a.re + a.im * a.im;
  } else {
    return sum + a.re * a.re;
  }
}
NUMBER V largest_part(Z a) {
  if constexpr (C) {
    return larger_magnitude(a.re, a.im);
  } else {
    return magnitude(a.re);
  }
}
NUMBER Z select(Mask<V> mask, Z a, Z b) {
  if constexpr (C) {
    return {mask ? a.re : b.re, mask ? a.im : b.im};
  } else {
    return {mask ? a.re : b.re};
  }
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
