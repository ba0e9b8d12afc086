// A few steps of every lane: the data turned to lane order, with the transitions and observation
// vectors formed for them. It is sized to stay in cache.
#pragma once

#include <array>
#include <cmath>
#include <limits>
#include <memory>
#include <vector>

#include "chain/engine.hpp"
#include "chain/readout.hpp"
#include "chain/transitions.hpp"
#include "chain/transposition.hpp"

namespace sparsegp::SPARSEGP_ISA {

constexpr double kMissing = std::numeric_limits<double>::quiet_NaN();
constexpr double kInfinity = std::numeric_limits<double>::infinity();

class Tile {
 public:
  int steps = 0;
  Buffer time;  // (steps + 1): the time before the tile comes first
  Buffer dt, value, noise;
  std::unique_ptr<Readout> readout;  // if the chain has a table

  // With `sets`, each lane takes its coefficients and then its noise from there.
  SPARSEGP_OUTLINE Tile(const Problem& problem, int capacity, const double* const* sets = nullptr)
      : time(capacity + 1),
        dt(capacity),
        value(capacity),
        noise(capacity),
        problem_(problem),
        structure_(*problem.structure),
        numbers_(gather(problem, sets)),
        former_(structure_, numbers_),
        transitions_(static_cast<std::size_t>(capacity + 2) * structure_.entries),
        amplitudes_(blocks()),
        observation_stride_(structure_.varying ? blocks() + structure_.states : 0),
        observations_(blocks() + structure_.states + capacity * observation_stride_),
        first_observation_(observations_) {
    if (structure_.table.rows) {
      readout = std::make_unique<Readout>(problem, numbers_, time, dt, capacity);
      first_observation_ = readout->observation(0), observation_stride_ = readout->stride();
      return;
    }
    for (int k = 0; k < blocks(); ++k) {
      amplitudes_[k] = splat(!structure_.blocks[k].weights.empty());
      for (int weight : structure_.blocks[k].weights)
        for (int lane = 0; lane < kLanes; ++lane)
          in_lane(amplitudes_, k, lane) *= std::sqrt(in_lane(numbers_, weight, lane));
    }
    if (!structure_.varying) form_observation(Lanes{}, observations_);
  }

  SPARSEGP_OUTLINE ~Tile() {}

  const Lanes* transition(int step) const { return current_ + step * transition_stride_; }
  // h on the observed states, then Π h on all the states.
  const Lanes* observation(int step) const {
    return first_observation_ + step * observation_stride_;
  }

  // Takes `count` steps. A lane whose range runs out stands still.
  SPARSEGP_OUTLINE void load(const LaneRanges& ranges, int count) {
    steps = count;
    copy(problem_.time, ranges, time + 1);
    copy(problem_.value, ranges, value);
    if (problem_.error) copy(problem_.error, ranges, noise);
    for (int lane = 0; lane < kLanes; ++lane) {
      const Range own = ranges[lane];
      in_lane(time, 0, lane) = problem_.time_before(own.begin);
      if (own.size() < count) pad(lane, own.size());
      if (readout) readout->load(lane, own.begin, own.size(), count);
    }
    prepare();
  }

  // Takes the same `count` points in every lane, with the lane's own values.
  SPARSEGP_OUTLINE void load_shared(const double* const* values, Index first, int count) {
    steps = count;
    time[0] = splat(problem_.time_before(first));
    spread(problem_.time + first, time + 1);
    if (problem_.error) spread(problem_.error + first, noise);
    spread(values[0] + first, value);
    for (int lane = 1; lane < kLanes; ++lane)
      for (int i = 0; values[lane] != values[0] && i < count; ++i)
        in_lane(value, i, lane) = values[lane][first + i];
    prepare();
  }

  // For filling a lane by hand: set time[0], put each step, pad, and then prepare the tile.
  void put(int lane, int step, double at, double observed, double error) {
    in_lane(time, step + 1, lane) = at;
    in_lane(value, step, lane) = observed;
    in_lane(noise, step, lane) = error;
  }

  SPARSEGP_OUTLINE void pad(int lane, int from) {
    for (int i = from; i < steps; ++i) put(lane, i, in_lane(time, from, lane), kMissing, 0);
  }

  SPARSEGP_OUTLINE void prepare() {
    check_and_convert();
    if (!form_on_grid()) {
      current_ = transitions_ + 2 * structure_.entries;
      transition_stride_ = structure_.entries;
      former_.form(dt, steps, current_);
    }
    if (readout) return readout->form(steps, noise);
    for (int i = 0; structure_.varying && i < steps; ++i)
      form_observation(time[i + 1], observations_ + i * observation_stride_);
  }

  SPARSEGP_OUTLINE void pull_back(Lanes* adjoints, Lanes* out) {
    if (readout) readout->pull_back(steps, current_, transition_stride_, adjoints, out);
    former_.pull_back(dt, steps, current_, transition_stride_, adjoints, out);
  }

 private:
  int blocks() const { return static_cast<int>(structure_.blocks.size()); }

  static Buffer gather(const Problem& problem, const double* const* sets) {
    const int count = problem.structure->coefficients;
    Buffer numbers(count + 1);
    for (int i = 0; i <= count; ++i) {
      if (!sets) numbers[i] = splat(i < count ? problem.coefficients[i] : problem.noise);
      for (int lane = 0; sets && lane < kLanes; ++lane) in_lane(numbers, i, lane) = sets[lane][i];
    }
    return numbers;
  }

  SPARSEGP_OUTLINE void spread(const double* source, Lanes* to) const {
    for (int i = 0, count = steps; i < count; ++i) to[i] = splat(source[i]);
  }

  SPARSEGP_OUTLINE void copy(const double* source, const LaneRanges& ranges, Lanes* to) const {
    prefetch(source, problem_.count, ranges, steps);
    to_lanes(source, ranges, to);
  }

  void check_and_convert() {
    const double mean = problem_.mean;
    const Lanes common = numbers_[structure_.coefficients];
    const bool has_errors = problem_.error != nullptr;
    Lanes lowest{}, vanishing{};  // stay zero unless something is negative, or not finite
    for (int i = 0, count = steps; i < count; ++i) {
      const Lanes step = time[i + 1] - time[i], centred = value[i] - mean;
      const LaneMask present = centred == centred;
      lowest = min(lowest, step);
      vanishing += step * 0.0 + (present ? centred : Lanes{}) * 0.0;
      Lanes variance = common;
      if (has_errors) {
        const Lanes error = present ? noise[i] : splat(1);
        variance += error * error;
        lowest = min(lowest, error);
        vanishing += variance * 0.0;
      }
      dt[i] = step, value[i] = centred, noise[i] = variance;
    }
    if (any((lowest < 0) | (vanishing != 0))) throw UnusableSeries();
  }

  // The steps of an even grid are equal, or take two neighbouring values once its times are
  // rounded. Two transitions, kept from tile to tile, then serve exactly.
  bool form_on_grid() {
    if (steps < 4) return false;
    const double first = dt[1][0], second = dt[2][0], third = dt[3][0];
    if (first != second && second != third && first != third) return false;
    Lanes ends[2] = {dt[0], dt[0]};
    for (int i = 1; i < steps; ++i) ends[0] = min(ends[0], dt[i]), ends[1] = max(ends[1], dt[i]);
    LaneMask between{};
    for (int i = 0; i < steps; ++i) between |= (dt[i] != ends[0]) & (dt[i] != ends[1]);
    if (any(between)) return false;

    const int entries = structure_.entries;
    if (any((ends[0] != grid_[0]) | (ends[1] != grid_[1]))) {
      grid_[0] = ends[0], grid_[1] = ends[1];
      former_.form(ends, 2, transitions_);
    }
    const Lanes *shorter = transitions_, *longer = shorter + entries;
    transition_stride_ = any(ends[0] != ends[1]) ? entries : 0;
    Lanes* const out = current_ = transitions_ + 2 * transition_stride_;
    for (int i = 0; transition_stride_ && i < steps; ++i) {
      const LaneMask is_shorter = dt[i] == ends[0];
      for (int e = 0; e < entries; ++e) out[i * entries + e] = is_shorter ? shorter[e] : longer[e];
    }
    return true;
  }

  void form_observation(Lanes at, Lanes* h) const {
    Lanes* covariance = h + blocks();
    const Lanes* amplitude = amplitudes_;
    for (const Block& block : structure_.blocks) {
      *h = *amplitude++;
      for (double origin : block.slopes) *h *= at - origin;
      for (int i = 0; i < block.size; ++i)
        if (block.covariance >= 0)
          *covariance++ = *h * numbers_[block.covariance + i];
        else
          *covariance++ = block.direct ? Lanes{} : *h * structure_.prior(block.node, i, 0, at);
      ++h;
    }
  }

  const Problem& problem_;
  const Structure& structure_;
  Buffer numbers_;  // the coefficients, then the noise
  Transitions former_;
  Buffer transitions_;  // the two of a grid, then one for each step
  Lanes* current_ = nullptr;
  int transition_stride_ = 0;
  Lanes grid_[2] = {splat(-1), splat(-1)};
  Buffer amplitudes_;
  int observation_stride_;
  Buffer observations_;
  const Lanes* first_observation_;
};

}  // namespace sparsegp::SPARSEGP_ISA
