// How a series is cut: into segments, one to a lane; groups of lanes, one to a thread; and tiles.
#pragma once

#include <cmath>

#include "chain/tile.hpp"

namespace sparsegp::SPARSEGP_ISA {

// A thread costs tens of microseconds.
inline Index worthwhile_threads(const Structure& structure, Index points, int threads,
                                int width = 1) {
  constexpr double kWorkPerThread = 4e5;
  const double work = static_cast<double>(points) * (16 + structure.states * structure.states +
                                                     (width - 1) * (structure.states + width / 4));
  return static_cast<Index>(std::clamp(work / kWorkPerThread, 1.0, 1.0 * threads));
}

struct Partition {
  Index count;
  int segments, groups;
  Index length;  // of the longest segment
  int tile_steps;
  Index tiles;  // in each group

  Partition(const Problem& problem, int threads, bool checkpoints)
      : count(problem.count),
        segments(static_cast<int>(problem.segments ? std::min<Index>(problem.segments, count)
                                                   : choose_segments(problem, threads))),
        groups((segments + kLanes - 1) / kLanes),
        length((count + segments - 1) / segments),
        tile_steps(choose_tile_steps(problem, checkpoints)),
        tiles((length + tile_steps - 1) / tile_steps) {}

  Range segment(Index index) const {
    return {count * index / segments, count * (index + 1) / segments};
  }
  int segment_holding(Index point) const {
    return static_cast<int>(((point + 1) * segments - 1) / count);
  }

  int used_lanes(Index group) const {
    return static_cast<int>(std::min<Index>(kLanes, segments - group * kLanes));
  }
  // Spare lanes repeat the last segment, and their results are ignored.
  Index segment_in(Index group, int lane) const {
    return group * kLanes + std::min(lane, used_lanes(group) - 1);
  }

  // The points of a segment that fall in one tile.
  Range stretch(Index index, Index tile) const {
    const Range whole = segment(index);
    const Index begin = std::min(whole.begin + tile * tile_steps, whole.end);
    return {begin, std::min(begin + tile_steps, whole.end)};
  }

  // Those of each lane in a group.
  SPARSEGP_OUTLINE LaneRanges stretches(Index group, Index tile) const {
    LaneRanges ranges;
    for (int lane = 0; lane < kLanes; ++lane) ranges[lane] = stretch(segment_in(group, lane), tile);
    return ranges;
  }

  // The time before each lane's segment, or the last in it.
  SPARSEGP_OUTLINE Lanes times_before(const Problem& problem, Index group,
                                      Index Range::* edge) const {
    Lanes times{};
    for (int lane = 0; lane < kLanes; ++lane)
      times[lane] = problem.time_before(segment(segment_in(group, lane)).*edge);
    return times;
  }

  // Writes one number for each point of a tile to `out`, unless that is null.
  SPARSEGP_OUTLINE void store(Index group, Index tile, Lanes* steps, int stride,
                              double* out) const {
    if (!out) return;
    LaneRanges ranges = stretches(group, tile);
    for (int lane = used_lanes(group); lane < kLanes; ++lane) ranges[lane] = {0, 0};
    prefetch(out, count, ranges, -tile_steps);  // most sweeps that store run backwards
    from_lanes(steps, stride, ranges, out);
  }

  void load(Tile& tile, Index group, Index index) const {
    tile.load(stretches(group, index),
              static_cast<int>(std::min<Index>(tile_steps, length - index * tile_steps)));
  }

 private:
  static Index choose_segments(const Problem& problem, int threads) {
    // A boundary costs O(b³), as much as about b steps.
    const Index b = problem.structure->states;
    const Index most = problem.count / std::max<Index>(12, 2 * b);
    const Index groups =
        worthwhile_threads(*problem.structure, problem.count, threads, problem.width());
    // A short series stays coupled throughout, which costs as much as three or four lanes gain.
    // Beside many columns it costs little.
    if (problem.count * ((problem.width() + 1) / 2) * kLanes * kLanes <
        64 * std::max<Index>(160, 12 * b))
      return 1;
    return most < kLanes ? most : std::min(groups, most / kLanes) * kLanes;
  }

  int choose_tile_steps(const Problem& problem, bool checkpoints) const {
    const Structure& structure = *problem.structure;
    const double state_size = structure.state_size() + structure.states * (problem.width() - 1);
    constexpr double kCacheBytes = 1 << 20, kCheckpointBytes = 128 << 20;
    const double step_bytes =
        sizeof(Lanes) * (state_size + 2.0 * structure.entries + 4.0 * (problem.width() - 1));
    double steps = std::clamp(kCacheBytes / step_bytes, 8.0, 64.0);
    if (checkpoints) {
      // Longer tiles mean fewer checkpoints, up to where the tape would outgrow them.
      const double all_bytes = 8.0 * state_size * static_cast<double>(count);
      steps = std::max(steps, std::min(all_bytes / kCheckpointBytes, std::sqrt(1.0 * length)));
    }
    return static_cast<int>(std::min(steps, 1.0 * length));
  }
};

// The tiles of one group. A short series keeps them all, so that later sweeps form nothing again.
class GroupTiles {
 public:
  GroupTiles(const Problem& problem, const Partition& partition, Index group)
      : problem_(problem), partition_(partition), group_(group) {}

  SPARSEGP_OUTLINE Tile& at(Index index) {
    Slot& slot = slots_[partition_.tiles <= kKept ? index : 0];
    if (!slot.tile) slot.tile = std::make_unique<Tile>(problem_, partition_.tile_steps);
    if (slot.index != index) partition_.load(*slot.tile, group_, index);
    slot.index = index;
    return *slot.tile;
  }

 private:
  static constexpr int kKept = 4;
  struct Slot {
    std::unique_ptr<Tile> tile;
    Index index = -1;
  };

  const Problem& problem_;
  const Partition& partition_;
  Index group_;
  Slot slots_[kKept];
};

}  // namespace sparsegp::SPARSEGP_ISA
