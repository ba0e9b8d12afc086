// The factor kept for prediction: the state before each tile, and the correction after it. With
// those, the stretch of data in one lane of one tile stands alone, and a prediction replays only
// the stretches that its times fall in.
#pragma once

#include <algorithm>
#include <vector>

#include "chain/elimination.hpp"

namespace sparsegp::SPARSEGP_ISA {

class CheckpointSmoother final : public Smoother {
 public:
  CheckpointSmoother(const Problem& problem, Crew& crew, const ByPoint& out)
      : elimination_(problem, crew.threads(), true),
        problem_(elimination_.problem),
        structure_(elimination_.structure),
        partition_(elimination_.partition),
        b_(structure_.states),
        corrections_(elimination_.checkpoint_offset(partition_.groups, 0)) {
    elimination_.run(crew);
    crew.run(partition_.groups, [&](Index group) {
      sweep_back(group, out, crew);
      elimination_.release_sweeps(group);
    });
  }

  const Totals& totals() const override { return elimination_.totals; }
  const Moments& end_state() const override { return elimination_.end_state; }

  void predict(const Queries& queries, Crew& crew) const override {
    constexpr Index kJobsPerTask = 16 * kLanes;
    const std::vector<Job> jobs = plan(queries);
    const Index count = static_cast<Index>(jobs.size());
    const Index tasks = std::min<Index>(crew.threads(), (count + kJobsPerTask - 1) / kJobsPerTask);
    crew.run(tasks, [&](Index task) {
      answer(jobs.data() + count * task / tasks, jobs.data() + count * (task + 1) / tasks, queries,
             *make_sweeps(structure_), crew);
    });
  }

 private:
  // A stretch of data and up to a tile's worth of the queries that fall in it.
  struct Job {
    int segment;
    Index tile;
    Range data, queries;
    int steps() const {
      return static_cast<int>(data.end - data.begin + queries.end - queries.begin);
    }
  };

  void sweep_back(Index group, const ByPoint& out, Crew& crew) {
    double* const moments = out.moments;
    const int size = structure_.state_size(), stride = smoothing_stride(b_);
    GroupSweeps& own = elimination_.sweeps_of(group);
    const Buffer state(size), correction(size), tape(partition_.tile_steps * stride);
    elimination_.put_corrections(group, correction);
    for (Index index = partition_.tiles; index-- > 0;) {
      crew.check();
      std::copy_n(&correction[0], size,
                  corrections_ + elimination_.checkpoint_offset(group, index));
      std::copy_n(elimination_.checkpoint(group, index), size, &state[0]);
      const Tile& tile = own.tiles.at(index);
      own.sweeps->smooth(tile, state, correction, tape, moments ? tile.observation(0) : nullptr,
                         moments ? tile.readout->stride() : 0);
      for (int k = 0; moments && k < 3; ++k)
        partition_.store(group, index, tape + stride - 3 + k, stride, moments + k * problem_.count);
      partition_.store(group, index, tape + b_, stride, out.solution);
      partition_.store(group, index, tape + b_ + 1, stride, out.diagonal);
      partition_.store(group, index, tape + stride - 2, stride, out.mean);
      partition_.store(group, index, tape + stride - 1, stride, out.variance);
    }
  }

  std::vector<Job> plan(const Queries& queries) const {
    std::vector<Job> jobs;
    const double *time = problem_.time, *asked = queries.time;
    for (Index first = 0, point = 0; first < queries.count;) {
      // Doubling the window keeps the search linear for dense queries, and short for sparse ones.
      const Index last = problem_.count - 1;
      Index window = partition_.tile_steps;
      while (point + window < last && time[point + window] < asked[first]) window *= 2;
      point = std::lower_bound(time + point, time + std::min(point + window, last), asked[first]) -
              time;
      const int segment = partition_.segment_holding(point);
      const Index tile = (point - partition_.segment(segment).begin) / partition_.tile_steps;
      const Range data = partition_.stretch(segment, tile);
      Index end = std::min(first + partition_.tile_steps, queries.count);
      if (data.end < problem_.count)
        end = std::upper_bound(asked + first + 1, asked + end, time[data.end - 1]) - asked;
      jobs.push_back({segment, tile, data, {first, end}});
      first = end;
    }
    return jobs;
  }

  void answer(const Job* job, const Job* end, const Queries& queries, const Sweeps& sweeps,
              Crew& crew) const {
    const int capacity = 2 * partition_.tile_steps, size = structure_.state_size();
    const int stride = smoothing_stride(b_),
              functional_stride =
                  queries.stride || (structure_.varying && !queries.covariance) ? 2 * b_ : 0;
    const int functional_size = 2 * b_ + capacity * functional_stride;
    Tile tile(problem_, capacity);
    const Buffer state(size), correction(size), tape(capacity * stride),
        functional(functional_size);
    std::fill_n(&functional[0], functional_size, Lanes{});
    std::vector<int> step_of_query(kLanes * capacity);

    for (; job < end; job += std::min<Index>(kLanes, end - job)) {
      crew.check();
      const int used = static_cast<int>(std::min<Index>(kLanes, end - job));
      tile.steps = 0;
      for (int lane = 0; lane < used; ++lane) tile.steps = std::max(tile.steps, job[lane].steps());
      for (int lane = 0; lane < kLanes; ++lane) {
        const Job& own = job[std::min(lane, used - 1)];
        int* steps = &step_of_query[lane * capacity];
        restore(own, queries, tile, state, correction, lane);
        merge(own, queries, tile, lane, steps);
        if (tile.readout) mark(own, tile, lane, steps);
        const Index varying = functional_stride ? own.queries.end - own.queries.begin : 1;
        for (Index i = 0; i < varying; ++i)
          put_functional(queries, own.queries.begin + i, functional + steps[i] * functional_stride,
                         lane);
      }
      tile.prepare();
      sweeps.smooth(tile, state, correction, tape, functional, functional_stride);
      for (int lane = 0; lane < used; ++lane) {
        const Range asked = job[lane].queries;
        for (Index i = asked.begin; i < asked.end; ++i) {
          const int step_end = (step_of_query[lane * capacity + i - asked.begin] + 1) * stride;
          queries.mean[i] = in_lane(tape, step_end - 2, lane);
          queries.variance[i] = in_lane(tape, step_end - 1, lane);
          queries.filtered[i] = in_lane(tape, step_end - 3, lane);
        }
      }
    }
  }

  void put_functional(const Queries& queries, Index query, Lanes* out, int lane) const {
    const int first = structure_.table.integrators;
    const Index row = query * queries.stride - first;
    for (int j = first; j < b_; ++j) {
      in_lane(out, j, lane) = queries.weights[row + j];
      if (queries.covariance) in_lane(out, b_ + j, lane) = queries.covariance[row + j];
    }
    if (queries.covariance) return;
    for (const Block& block : structure_.blocks)
      for (int i = 0; block.start >= first && !block.direct && i < block.size; ++i) {
        const double* g = queries.weights + (row + block.start);
        double total = structure_.varying ? 0 : g[i];
        for (int j = 0; structure_.varying && j < block.size; ++j)
          total += structure_.prior(block.node, i, j, queries.time[query]) * g[j];
        in_lane(out, b_ + block.start + i, lane) = total;
      }
  }

  // The table's marks for the steps that `merge` made.
  static void mark(const Job& job, Tile& tile, int lane, const int* query_steps) {
    const int* const end = query_steps + (job.queries.end - job.queries.begin);
    Index point = job.data.begin;
    for (int step = 0; step < tile.steps; ++step) {
      const bool is_query = query_steps < end && *query_steps == step;
      const bool is_data = !is_query && point < job.data.end;
      tile.readout->put(lane, step, is_query || is_data ? point : Rows::kNoPoint, is_data);
      point += is_data, query_steps += is_query;
    }
  }

  void restore(const Job& job, const Queries& queries, Tile& tile, Lanes* state, Lanes* correction,
               int lane) const {
    const int group = job.segment / kLanes, stored_lane = job.segment % kLanes;
    Lanes* const stored_state = elimination_.checkpoint(group, job.tile);
    Lanes* const stored_correction = corrections_ + elimination_.checkpoint_offset(group, job.tile);
    for (int i = 0; i < structure_.state_size(); ++i) {
      in_lane(state, i, lane) = in_lane(stored_state, i, stored_lane);
      in_lane(correction, i, lane) = in_lane(stored_correction, i, stored_lane);
    }
    double& before = in_lane(tile.time, 0, lane);
    before = problem_.time_before(job.data.begin);
    if (job.data.begin == 0 && problem_.start.empty()) {
      before = std::min(before, queries.time[job.queries.begin]);
      put_moments(prior_state(structure_, before), b_, state, lane);
    }
  }

  // A query is a missing point, and follows the data of its own time.
  void merge(const Job& job, const Queries& queries, Tile& tile, int lane, int* steps) const {
    const double *time = problem_.time, *value = problem_.value, *error = problem_.error;
    Index point = job.data.begin, query = job.queries.begin;
    int step = 0;
    // Written without a branch on the order, which is as good as random.
    for (; point < job.data.end && query < job.queries.end; ++step) {
      const bool is_data = time[point] <= queries.time[query];
      const double values[2] = {kMissing, value[point]};
      tile.put(lane, step, std::min(time[point], queries.time[query]), values[is_data],
               error ? error[point] : 0);
      steps[query - job.queries.begin] = step;
      point += is_data, query += !is_data;
    }
    for (; point < job.data.end; ++point)
      tile.put(lane, step++, time[point], value[point], error ? error[point] : 0);
    for (; query < job.queries.end; ++query) {
      steps[query - job.queries.begin] = step;
      tile.put(lane, step++, queries.time[query], kMissing, 0);
    }
    tile.pad(lane, step);
  }

  Elimination elimination_;
  const Problem& problem_;
  const Structure& structure_;
  const Partition& partition_;
  int b_;
  Buffer corrections_;
};

}  // namespace sparsegp::SPARSEGP_ISA
