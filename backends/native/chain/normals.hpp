// Standard normal numbers that depend only on a key and a counter, and so not on the lanes or on
// the order of the work. NumPy's take as long as all the rest of a draw, several times over.
//
// The bits are those of Threefry-2×64 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011), and the
// transformation is Box and Muller's.
#pragma once

#include "chain/dense.hpp"
#include "chain/elementary.hpp"

namespace sparsegp::SPARSEGP_ISA {

SPARSEGP_INLINE void threefry(const std::uint64_t (&key)[2], LaneBits& first, LaneBits& second) {
  constexpr int kRotations[8] = {16, 42, 12, 31, 16, 32, 24, 21};
  const std::uint64_t schedule[3] = {key[0], key[1], 0x1BD11BDAA9FC1A22 ^ key[0] ^ key[1]};
  first += schedule[0], second += schedule[1];
  _Pragma("GCC unroll 20") for (int round = 0; round < 20; ++round) {
    const int bits = kRotations[round % 8], injection = (round + 1) / 4;
    first += second;
    second = (second << bits | second >> (64 - bits)) ^ first;
    if (round % 4 == 3)
      first += schedule[injection % 3], second += schedule[(injection + 1) % 3] + injection;
  }
}

// From 1 up to 2.
SPARSEGP_INLINE Lanes uniform(LaneBits bits) { return (Lanes)(bits >> 12 | 0x3ff0000000000000ULL); }

// Writes two numbers for each of the counters (first + i, stream) to out[i · stride].
SPARSEGP_OUTLINE inline void normal_pairs(const std::uint64_t (&given)[2], LaneBits first,
                                          std::uint64_t stream, int count, Lanes* out, int stride) {
  const std::uint64_t key[2] = {given[0], given[1]};
  // Short loops overlap their iterations, where one long one would wait on itself.
  for (int i = 0; i < count; ++i) {
    LaneBits radius = first + i, angle = LaneBits{} + stream;
    threefry(key, radius, angle);
    out[i * stride] = 2.0 - uniform(radius), out[i * stride + 1] = uniform(angle);
  }
  for (int i = 0; i < count; ++i) out[i * stride] = square_root(-2.0 * logarithm(out[i * stride]));
  const Frequency circle{splat(4), Lanes{}, splat(2)};
  for (int i = 0; i < count; ++i, out += stride) {
    const Turn turn(out[1], circle);
    out[1] = out[0] * turn.sine, out[0] *= turn.cosine;
  }
}

}  // namespace sparsegp::SPARSEGP_ISA
