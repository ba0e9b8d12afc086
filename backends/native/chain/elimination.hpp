// The partitioned forward elimination.
//
// 1. Each segment is eliminated from the state (0, 0), with its coupling to the unknown state
//    before it. The coupling is dropped once it is below rounding: that ends the segment's head,
//    and the rest, its tail, is already exact.
// 2. The system of boundaries gives the true state before each segment.
// 3. The heads are eliminated again from there, so no total rests on a difference of large terms.
//
// Regressors never forget, so where they are states the head is the whole segment.
//
// One segment alone is the sequential (Thomas) elimination, which is step 3 only.
#pragma once

#include <chrono>
#include <vector>

#include "chain/regression.hpp"

namespace sparsegp::SPARSEGP_ISA {

class Stopwatch {
 public:
  double seconds() const { return std::chrono::duration<double>(Clock::now() - start_).count(); }

 private:
  using Clock = std::chrono::steady_clock;
  Clock::time_point start_ = Clock::now();
};

class Elimination {
 public:
  const Problem problem;
  const Structure& structure;
  const Partition partition;
  Totals totals;
  std::vector<double> gram;  // packed, if there are several columns
  Profile profile;
  Moments end_state;  // after the last point; kept with checkpoints or forecasts

  // With `checkpoints`, it keeps what a backward sweep needs: the state before each tile, and the
  // correction after each segment.
  SPARSEGP_OUTLINE Elimination(const Problem& given, int threads, bool checkpoints,
                               const Forecasts* forecasts = nullptr)
      : problem(given),
        structure(*given.structure),
        partition(given, threads, checkpoints),
        b_(structure.states),
        width_(given.width()),
        state_size_(lane_state_size(given)),
        forecasts_(forecasts),
        groups_(partition.groups),
        checkpoints_(checkpoints ? checkpoint_offset(partition.groups, 0) : 0) {}

  SPARSEGP_OUTLINE ~Elimination() {}

  SPARSEGP_OUTLINE void run(Crew& crew) {
    profile.segments = partition.segments;
    Moments start = problem.start.empty() ? prior_state(structure, problem.previous_time, width_)
                                          : problem.start;
    if (partition.segments == 1) {
      groups_[0].head_tiles = partition.tiles;
      boundaries_.states.push_back(std::move(start));
      boundaries_.corrections = {{},
                                 problem.end.empty() ? Moments(b_ * (width_ + b_)) : problem.end};
    } else {
      const std::vector<Summary> summaries = summarize(crew);
      const Stopwatch watch;
      boundaries_ = solve_boundaries(summaries, b_, std::move(start),
                                     checkpoints_ ? &problem.end : nullptr, crew);
      profile.boundary_seconds = watch.seconds();
    }
    run_groups(crew, [&](Index group) { redo_heads(group, crew); });
    gram.resize(groups_[0].gram.size());
    for (const Group& group : groups_) {
      totals.add(group.totals);
      for (std::size_t i = 0; i < gram.size(); ++i) gram[i] += group.gram[i];
    }
    if (!(boundaries_.totals.least_pivot > 0)) totals.least_pivot = 0;
  }

  std::vector<Summary> summarize(Crew& crew) {
    std::vector<Summary> summaries(partition.segments);
    run_groups(crew,
               [&](Index group) { eliminate_coupled(group, &summaries[group * kLanes], crew); });
    return summaries;
  }

  std::size_t checkpoint_offset(Index group, Index tile) const {
    return static_cast<std::size_t>(group * partition.tiles + tile) * state_size_;
  }
  Lanes* checkpoint(Index group, Index tile) const {
    return checkpoints_ + checkpoint_offset(group, tile);
  }

  const Moments& state_before(Index segment) const { return boundaries_.states[segment]; }
  // Empty before a lone segment.
  const Moments& correction_before(Index segment) const { return boundaries_.corrections[segment]; }

  void put_corrections(Index group, Lanes* correction) const {
    for (int lane = 0; lane < kLanes; ++lane)
      put_moments(correction_before(partition.segment_in(group, lane) + 1), b_, correction, lane);
  }

  // Of the regressors' phases. From the middle, the sums for a period's derivative cancel least.
  Lanes origin() const { return splat(problem.time[problem.count / 2]); }

  SPARSEGP_OUTLINE GroupSweeps& sweeps_of(Index group) {
    std::unique_ptr<GroupSweeps>& own = groups_[group].sweeps;
    if (!own) own.reset(new GroupSweeps(problem, partition, group, origin()));
    return *own;
  }
  SPARSEGP_OUTLINE void release_sweeps(Index group) { groups_[group].sweeps.reset(); }

 private:
  struct Group {
    std::unique_ptr<GroupSweeps> sweeps;
    std::vector<double> gram;
    Index head_tiles = 0;
    Totals totals;
    double seconds = 0;
  };

  template <class Task>
  void run_groups(Crew& crew, Task&& task) {
    crew.run(partition.groups, [&](Index group) {
      const Stopwatch watch;
      task(group);
      groups_[group].seconds = watch.seconds();
    });
    double slowest = 0;
    for (const Group& group : groups_) slowest = std::max(slowest, group.seconds);
    profile.sweep_seconds += slowest;
  }

  SPARSEGP_OUTLINE void filter_tiles(Index group, Index first, Index end, Lanes* state,
                                     LaneTotals& sums, Crew& crew) {
    GroupSweeps& own = sweeps_of(group);
    const int entries = width_ > 1 ? triangle(width_) : 0;
    const Buffer products = Buffer::of_zeros(entries);
    for (Index index = first; index < end; ++index) {
      crew.check();
      if (checkpoints_) std::copy_n(state, state_size_, checkpoint(group, index));
      own.filter(index, state, sums, products, forecasts_);
    }
    const int used = partition.used_lanes(group);
    if ((checkpoints_ || forecasts_) && group + 1 == partition.groups && first < end &&
        end == partition.tiles)
      end_state = get_moments(state, b_, used - 1, width_);
    groups_[group].gram.resize(entries);
    for (int lane = 0; lane < used; ++lane) {
      groups_[group].totals.add(sums.of(lane));
      for (int i = 0; i < entries; ++i) groups_[group].gram[i] += in_lane(products, i, lane);
    }
  }

  void eliminate_coupled(Index group, Summary* summaries, Crew& crew) {
    Index& head = groups_[group].head_tiles = partition.tiles;
    if (structure.rest && width_ == 1)
      return summarize_with_regressors(problem, partition, group, summaries, crew);
    const Buffer state = Buffer::of_zeros(state_size_),
                 products = Buffer::of_zeros(width_ > 1 ? triangle(width_ + b_) : 0);
    head = sweeps_of(group).eliminate_head(state, summaries, products, crew);
    LaneTotals tail;
    filter_tiles(group, head, partition.tiles, state, tail, crew);
    for (int lane = 0; lane < partition.used_lanes(group); ++lane) {
      summaries[lane].end = get_moments(state, b_, lane, width_);
      summaries[lane].totals.add(tail.of(lane));
    }
  }

  void redo_heads(Index group, Crew& crew) {
    const Buffer state(state_size_);
    for (int lane = 0; lane < kLanes; ++lane)
      put_moments(state_before(partition.segment_in(group, lane)), b_, state, lane);
    LaneTotals head;
    filter_tiles(group, 0, groups_[group].head_tiles, state, head, crew);
  }

  int b_, width_, state_size_;
  const Forecasts* forecasts_;
  std::vector<Group> groups_;
  Boundaries boundaries_;
  Buffer checkpoints_;
};

}  // namespace sparsegp::SPARSEGP_ISA
