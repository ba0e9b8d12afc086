// exp, log, sin and cos on lanes, each right to about one unit in the last place.
#pragma once

#include "common/lanes.hpp"

namespace sparsegp::SPARSEGP_ISA {

constexpr double kTwoPi = 6.283185307179586;

// Adding this rounds to a whole number and leaves that number in the low bits.
constexpr double kRounder = 0x1.8p52;

// a · b + c, rounded once where the CPU can, whether or not the compiler would contract it.
SPARSEGP_INLINE Lanes fused(Lanes a, Lanes b, Lanes c) {
#if defined(__x86_64__) && defined(__FMA__)
  // The intrinsic's header alone takes over a second to compile.
  asm("vfmadd231pd %2, %1, %0" : "+v"(c) : "v"(a), "v"(b));
  return c;
#else
  return a * b + c;
#endif
}

constexpr double inverse_factorial(int n) {
  double factorial = 1;
  for (int k = 2; k <= n; ++k) factorial *= k;
  return 1 / factorial;
}

// The sum of x^k / (First + k Stride)! over the factorials up to Last.
template <int First, int Last, int Stride>
SPARSEGP_INLINE Lanes factorial_series(Lanes x) {
  constexpr double coefficient = inverse_factorial(First);
  if constexpr (First + Stride > Last)
    return splat(coefficient);
  else
    return coefficient + x * factorial_series<First + Stride, Last, Stride>(x);
}

// exp(−x) for x ≥ −700, as power · (1 + fraction).
struct Decay {
  static constexpr double kLimit = 709;  // where `power` becomes exactly zero
  Lanes power, fraction;

  SPARSEGP_INLINE explicit Decay(Lanes x) {
    x = min(x, splat(kLimit));
    const Lanes shifted = kRounder - x * 1.4426950408889634;
    const Lanes n = shifted - kRounder;
    // ln 2 in two parts, the first short enough for an exact product.
    const Lanes rest = (n * -0x1.62e42feep-1 - x) - n * 0x1.a39ef35793c76p-33;
    power = (Lanes)(((LaneBits)shifted + 1023) << 52);
    // Even and odd powers apart, as one chain of additions would wait on itself.
    const Lanes square = rest * rest;
    fraction = rest + square * (factorial_series<2, 12, 2>(square) +
                                rest * factorial_series<3, 13, 2>(square));
  }
  SPARSEGP_INLINE Lanes value() const { return power + power * fraction; }
  SPARSEGP_INLINE Lanes minus_one() const { return (power - 1.0) + power * fraction; }
};

SPARSEGP_INLINE Lanes square_root(Lanes x) {
#if defined(__AVX2__)
  asm("vsqrtpd %1, %0" : "=v"(x) : "v"(x));
#else
  for (int lane = 0; lane < kLanes; ++lane) x[lane] = __builtin_sqrt(x[lane]);
#endif
  return x;
}

// Of a positive normal number, as n log 2 + 2 artanh((m − 1) / (m + 1)), with m within √2 of 1.
SPARSEGP_INLINE Lanes logarithm(Lanes x) {
  constexpr std::uint64_t kOne = 0x3ff0000000000000, kRootOfHalf = 0x3fe6a09e667f3bcd;
  const LaneBits biased = ((LaneBits)x + (kOne - kRootOfHalf)) >> 52;
  const Lanes m = (Lanes)((LaneBits)x - (biased << 52) + kOne);
  const Lanes n = (Lanes)(biased | (LaneBits)splat(0x1p52)) - (0x1p52 + 1023);
  const Lanes ratio = (m - 1.0) / (m + 1.0), square = ratio * ratio;
  Lanes series = splat(2.0 / 21);
  _Pragma("GCC unroll 10") for (int k = 19; k > 0; k -= 2) series = series * square + 2.0 / k;
  return n * 0.6931471805599453 + ratio * series;
}

// Circles per unit time in two parts, so that a gap of many periods keeps its phase.
struct Frequency {
  Lanes high, low;  // in quarters of a circle
  Lanes longest;    // past this step, a double holds no phase at all
};

struct Turn {
  Lanes sine, cosine;

  // `more` is a small further angle, in quarters of a circle.
  SPARSEGP_INLINE Turn(Lanes step, const Frequency& frequency, Lanes more = -Lanes{}) {
    step = min(step, frequency.longest);
    const Lanes shifted = step * frequency.high + kRounder;
    const Lanes quarters = shifted - kRounder;
    const Lanes rest = fused(step, frequency.high, -quarters) + (step * frequency.low + more);
    const Lanes angle = rest * (kTwoPi / 4);
    const Lanes square = -angle * angle;
    const Lanes odd = angle * factorial_series<1, 15, 2>(square);
    const Lanes even = factorial_series<0, 16, 2>(square);
    const LaneBits quadrant = (LaneBits)shifted;
    const LaneMask swapped = (Lanes)((quadrant & 1) << 62) != Lanes{};
    sine = (Lanes)((LaneBits)(swapped ? even : odd) ^ ((quadrant & 2) << 62));
    cosine = (Lanes)((LaneBits)(swapped ? odd : even) ^ (((quadrant + 1) & 2) << 62));
  }
};

}  // namespace sparsegp::SPARSEGP_ISA
