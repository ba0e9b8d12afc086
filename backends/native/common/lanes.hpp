// The lane type: one double from each of several independent segments. A source that includes this
// is compiled once per instruction set, in the namespace that SPARSEGP_ISA names.
#pragma once

#include <cstdint>

#define SPARSEGP_INLINE inline __attribute__((always_inline))

namespace sparsegp::SPARSEGP_ISA {

#if defined(__AVX512F__)
constexpr int kLanes = 8;
#elif defined(__AVX2__)
constexpr int kLanes = 4;
#else
constexpr int kLanes = 2;
#endif

typedef double Lanes __attribute__((vector_size(8 * kLanes)));
typedef std::uint64_t LaneBits __attribute__((vector_size(8 * kLanes)));
using LaneMask = decltype(Lanes{} < Lanes{});

SPARSEGP_INLINE Lanes splat(double value) { return value - Lanes{}; }
SPARSEGP_INLINE Lanes min(Lanes a, Lanes b) { return a < b ? a : b; }
SPARSEGP_INLINE Lanes max(Lanes a, Lanes b) { return a > b ? a : b; }
SPARSEGP_INLINE Lanes abs(Lanes a) { return (Lanes)((LaneBits)a & 0x7fffffffffffffffULL); }

SPARSEGP_INLINE bool any(LaneMask mask) {
  std::int64_t merged = 0;
  for (int lane = 0; lane < kLanes; ++lane) merged |= mask[lane];
  return merged != 0;
}

SPARSEGP_INLINE double sum(Lanes a) {
  double total = 0;
  for (int lane = 0; lane < kLanes; ++lane) total += a[lane];
  return total;
}

SPARSEGP_INLINE double largest(Lanes a) {
  double most = a[0];
  for (int lane = 1; lane < kLanes; ++lane) most = a[lane] > most ? a[lane] : most;
  return most;
}

// The sum of the logarithms of positive normal numbers, at the price of a product each.
class LogSum {
 public:
  SPARSEGP_INLINE void add(Lanes positive) {
    const LaneBits bits = (LaneBits)(mantissa_ * positive);
    exponent_ += (bits >> 52) - 1023;
    mantissa_ = (Lanes)((bits & 0x000fffffffffffffULL) | 0x3ff0000000000000ULL);
  }
  double total(int lane) const {
    return __builtin_log(mantissa_[lane]) +
           0.6931471805599453 * static_cast<double>(static_cast<std::int64_t>(exponent_[lane]));
  }

 private:
  Lanes mantissa_ = splat(1.0);
  LaneBits exponent_{};
};

}  // namespace sparsegp::SPARSEGP_ISA
