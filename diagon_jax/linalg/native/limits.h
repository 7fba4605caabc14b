// The constants of each precision, which is "wide" if it is double.
// ../limits.py explains them, and a test holds the two equal.
#pragma once

namespace {

template <class T>
constexpr T power_of_two(int exponent) {
  T x = 1;
  for (; exponent > 0; --exponent) {
    x *= 2;
  }
  for (; exponent < 0; ++exponent) {
    x /= 2;
  }
  return x;
}

template <class T>
struct LimitsOf {
  static constexpr bool wide = sizeof(T) == 8;
  static constexpr T eps = power_of_two<T>(wide ? -52 : -23);
  static constexpr T tiny = power_of_two<T>(wide ? -1022 : -126);
  static constexpr T ceiling = power_of_two<T>(wide ? 490 : 56);
  static constexpr T floor = power_of_two<T>(wide ? -400 : -38);
  static constexpr T tie = power_of_two<T>(wide ? -30 : -14);
  static constexpr T separated = power_of_two<T>(-10);
  static constexpr T cancellation = 256;
  static constexpr T growth = 64;
  static constexpr T lost = 16 * eps;
  static constexpr T settled = 4096 * eps * eps;
  static constexpr T margin = 4;
  static constexpr int largest = 512;
  static constexpr int sweeps = 100;
  static constexpr int refinements = 6;

  // What the largest entry of an n x n matrix is scaled to.
  static constexpr T top(int n) {
    T x = ceiling;
    for (int reach = 1; reach < n; reach *= 2) {
      x /= 2;
    }
    return x;
  }
};

}  // namespace
