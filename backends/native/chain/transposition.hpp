// Between arrays in the order of time and lanes, where each lane has a range of points of its own.
#pragma once

#include <array>
#include <cstring>
#include <utility>

#include "chain/dense.hpp"
#include "chain/engine.hpp"

namespace sparsegp::SPARSEGP_ISA {

struct Range {
  Index begin, end;
  int size() const { return static_cast<int>(end - begin); }
};
using LaneRanges = std::array<Range, kLanes>;

template <int Apart, int... Lane>
SPARSEGP_INLINE void exchange_halves(Lanes& first, Lanes& second,
                                     std::integer_sequence<int, Lane...>) {
  const Lanes x = first, y = second;
  first = Lanes{(Lane & Apart ? y[Lane ^ Apart] : x[Lane])...};
  second = Lanes{(Lane & Apart ? y[Lane] : x[Lane ^ Apart])...};
}

template <int Apart = 1>
SPARSEGP_INLINE void transpose(Lanes (&square)[kLanes]) {
  SPARSEGP_EACH_LANE(row) {
    if (!(row & Apart))
      exchange_halves<Apart>(square[row], square[row | Apart],
                             std::make_integer_sequence<int, kLanes>{});
  }
  if constexpr (2 * Apart < kLanes) transpose<2 * Apart>(square);
}

// The steps that every lane has, in whole squares.
inline int common_steps(const LaneRanges& ranges) {
  int least = ranges[0].size();
  for (const Range& range : ranges) least = std::min(least, range.size());
  return least / kLanes * kLanes;
}

// Leaves the steps past a lane's range as they are.
SPARSEGP_OUTLINE inline void to_lanes(const double* array, const LaneRanges& ranges, Lanes* steps,
                                      std::ptrdiff_t stride = 1) {
  const int common = common_steps(ranges);
  const double* own[kLanes];
  SPARSEGP_EACH_LANE(lane) own[lane] = array + ranges[lane].begin;
  for (int i = 0; i < common; i += kLanes) {
    Lanes square[kLanes];
    SPARSEGP_EACH_LANE(lane) std::memcpy(&square[lane], own[lane] + i, sizeof(Lanes));
    transpose(square);
    SPARSEGP_EACH_LANE(k) steps[(i + k) * stride] = square[k];
  }
  for (int lane = 0; lane < kLanes; ++lane)
    for (int i = common; i < ranges[lane].size(); ++i)
      in_lane(steps, i * stride, lane) = array[ranges[lane].begin + i];
}

SPARSEGP_OUTLINE inline void from_lanes(Lanes* steps, std::ptrdiff_t stride,
                                        const LaneRanges& ranges, double* array) {
  const int common = common_steps(ranges);
  double* own[kLanes];
  SPARSEGP_EACH_LANE(lane) own[lane] = array + ranges[lane].begin;
  for (int i = 0; i < common; i += kLanes) {
    Lanes square[kLanes];
    SPARSEGP_EACH_LANE(k) square[k] = steps[(i + k) * stride];
    transpose(square);
    SPARSEGP_EACH_LANE(lane) std::memcpy(own[lane] + i, &square[lane], sizeof(Lanes));
  }
  for (int lane = 0; lane < kLanes; ++lane)
    for (int i = common; i < ranges[lane].size(); ++i)
      array[ranges[lane].begin + i] = in_lane(steps, i * stride, lane);
}

// Asks for the ranges `shift` points on. With a stream for each lane and array, the hardware's own
// prefetching falls behind.
SPARSEGP_INLINE void prefetch(const double* array, Index size, const LaneRanges& ranges,
                              Index shift) {
  for (const Range& range : ranges) {
    const Index end = std::min(range.end + shift, size);
    for (Index i = std::max<Index>(range.begin + shift, 0); i < end; i += 8)
      __builtin_prefetch(array + i, 0, 2);
  }
}

}  // namespace sparsegp::SPARSEGP_ISA
