// The partitioned forward elimination.
//
// 1. Each segment is eliminated from the state (0, 0), with its coupling to the unknown state
//    before it. The coupling is dropped once it is below rounding: that ends the segment's head,
//    and the rest, its tail, is already exact.
// 2. The system of boundaries gives the true state before each segment.
// 3. The heads are eliminated again from there, so no total rests on a difference of large terms.
//
// Regressors never forget, so with them the head is the whole segment. A likelihood then skips
// step 3 where it finds the terms of that difference small enough.
//
// One segment alone is the sequential (Thomas) elimination, which is step 3 only.
#pragma once

#include <chrono>
#include <vector>

#include "chain/boundaries.hpp"
#include "chain/partition.hpp"
#include "chain/regression.hpp"
#include "chain/sweeps.hpp"

namespace sparsegp::SPARSEGP_ISA {

SPARSEGP_OUTLINE inline void put_moments(const Moments& moments, int b, Lanes* state, int lane) {
  for (int i = 0; i < b; ++i) {
    in_lane(state, i, lane) = moments[i];
    for (int j = 0; j <= i; ++j) in_lane(state, b + packed(i, j), lane) = moments[b + i * b + j];
  }
}

SPARSEGP_OUTLINE inline Moments get_moments(Lanes* state, int b, int lane) {
  Moments moments(b + b * b);
  for (int i = 0; i < b; ++i) {
    moments[i] = in_lane(state, i, lane);
    for (int j = 0; j <= i; ++j)
      moments[b + i * b + j] = moments[b + j * b + i] = in_lane(state, b + triangle(i) + j, lane);
  }
  return moments;
}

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
        forecasts_(forecasts),
        groups_(partition.groups),
        checkpoints_(checkpoints ? checkpoint_offset(partition.groups, 0) : 0) {}

  SPARSEGP_OUTLINE ~Elimination() {}

  SPARSEGP_OUTLINE void run(Crew& crew) {
    profile.segments = partition.segments;
    Moments start =
        problem.start.empty() ? prior_state(structure, problem.previous_time) : problem.start;
    if (partition.segments == 1) {
      groups_[0].head_tiles = partition.tiles;
      boundaries_.states.push_back(std::move(start));
      boundaries_.corrections = {{}, problem.end.empty() ? Moments(b_ + b_ * b_) : problem.end};
    } else {
      const std::vector<Summary> summaries = summarize(crew);
      const Stopwatch watch;
      boundaries_ = solve_boundaries(summaries, b_, std::move(start),
                                     checkpoints_ ? &problem.end : nullptr, crew);
      profile.boundary_seconds = watch.seconds();
      if (structure.rest && !checkpoints_ && !forecasts_ &&
          Regression::keeps_digits(summaries, boundaries_, b_)) {
        totals = boundaries_.totals;
        return;
      }
    }
    run_groups(crew, [&](Index group) { redo_heads(group, crew); });
    for (const Group& group : groups_) totals.add(group.totals);
    if (!(boundaries_.totals.least_pivot > 0)) totals.least_pivot = 0;
  }

  std::vector<Summary> summarize(Crew& crew) {
    std::vector<Summary> summaries(partition.segments);
    run_groups(crew,
               [&](Index group) { eliminate_coupled(group, &summaries[group * kLanes], crew); });
    return summaries;
  }

  std::size_t checkpoint_offset(Index group, Index tile) const {
    return static_cast<std::size_t>(group * partition.tiles + tile) * structure.state_size();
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

  // What one thread at a time works with, from one sweep to the next.
  struct Workspace {
    std::unique_ptr<const Sweeps> sweeps;
    GroupTiles tiles;
  };
  SPARSEGP_OUTLINE Workspace& workspace(Index group) {
    std::unique_ptr<Workspace>& own = groups_[group].workspace;
    if (!own) own.reset(new Workspace{make_sweeps(structure), {problem, partition, group}});
    return *own;
  }
  SPARSEGP_OUTLINE void release_workspace(Index group) { groups_[group].workspace.reset(); }

 private:
  struct Group {
    std::unique_ptr<Workspace> workspace;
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
    auto& [sweeps, tiles] = workspace(group);
    const int stride = forecast_stride(b_);
    const Buffer records(forecasts_ ? partition.tile_steps * stride : 0);
    for (Index index = first; index < end; ++index) {
      crew.check();
      if (checkpoints_) std::copy_n(state, structure.state_size(), checkpoint(group, index));
      sweeps->filter(tiles.at(index), state, sums, nullptr, records);
      if (!forecasts_) continue;
      partition.store(group, index, records + stride - 2, stride, forecasts_->mean);
      partition.store(group, index, records + stride - 1, stride, forecasts_->variance);
    }
    if ((checkpoints_ || forecasts_) && group + 1 == partition.groups && first < end &&
        end == partition.tiles)
      end_state = get_moments(state, b_, partition.used_lanes(group) - 1);
    for (int lane = 0; lane < partition.used_lanes(group); ++lane)
      groups_[group].totals.add(sums.of(lane));
  }

  void eliminate_coupled(Index group, Summary* summaries, Crew& crew) {
    if (structure.rest) {
      groups_[group].head_tiles = partition.tiles;
      return Regression(problem, partition).summarize(group, summaries, crew);
    }
    auto& [sweeps, tiles] = workspace(group);
    Coupling coupling(structure);
    const Buffer state(structure.state_size());
    std::fill_n(&state[0], structure.state_size(), Lanes{});
    LaneTotals head, tail;
    Index& index = groups_[group].head_tiles;
    for (; index < partition.tiles && !coupling.live.empty(); ++index) {
      crew.check();
      sweeps->filter(tiles.at(index), state, head, &coupling);
      coupling.drop_decayed();
    }
    filter_tiles(group, index, partition.tiles, state, tail, crew);

    for (int lane = 0; lane < partition.used_lanes(group); ++lane) {
      Summary& summary = summaries[lane];
      summary = {head.of(lane), get_moments(state, b_, lane),
                 get_moments(coupling.information, b_, lane), std::vector<double>(b_ * b_)};
      summary.totals.add(tail.of(lane));
      for (int column : coupling.live)
        for (int row = 0; row < b_; ++row)
          summary.coupling[row * b_ + column] = in_lane(coupling.columns, column * b_ + row, lane);
    }
  }

  void redo_heads(Index group, Crew& crew) {
    const Buffer state(structure.state_size());
    for (int lane = 0; lane < kLanes; ++lane)
      put_moments(state_before(partition.segment_in(group, lane)), b_, state, lane);
    LaneTotals head;
    filter_tiles(group, 0, groups_[group].head_tiles, state, head, crew);
  }

  int b_;
  const Forecasts* forecasts_;
  std::vector<Group> groups_;
  Boundaries boundaries_;
  Buffer checkpoints_;
};

}  // namespace sparsegp::SPARSEGP_ISA
