// The first pass over a chain with regressors (see `Structure`).
//
// From the state (0, 0) a regressor's covariance stays zero. So only the rest of the chain is
// filtered, and the regressors' functions of time enter as further columns of the coupling.
#pragma once

#include <cmath>
#include <vector>

#include "chain/partition.hpp"
#include "chain/sweeps.hpp"

namespace sparsegp::SPARSEGP_ISA {

class Regression {
 public:
  SPARSEGP_OUTLINE Regression(const Problem& problem, const Partition& partition)
      : whole_(*problem.structure),
        rest_(*whole_.rest),
        partition_(partition),
        problem_(problem),
        coupling_(rest_, static_cast<int>(whole_.places.size()) - rest_.states),
        state_(rest_.state_size()),
        information_(information_size()),
        turns_(2 * whole_.regressors.size()),
        functions_(partition.tile_steps * coupling_.known) {
    problem_.structure = &rest_;
    coupling_.functions = functions_;
    if (whole_.places[0] < 0) coupling_.live.erase(coupling_.live.begin());
    std::fill_n(&state_[0], rest_.state_size(), Lanes{});
    std::fill_n(&information_[0], information_size(), Lanes{});
    for (std::size_t i = 0; i < 2 * whole_.regressors.size(); ++i) turns_[i] = splat(i % 2 == 0);
  }

  void summarize(Index group, Summary* summaries, Crew& crew) {
    const auto sweeps = make_sweeps(rest_);
    Tile tile(problem_, partition_.tile_steps);
    LaneTotals totals;
    for (Index index = 0; index < partition_.tiles; ++index) {
      crew.check();
      partition_.load(tile, group, index);
      form_functions(tile);
      sweeps->filter(tile, state_, totals, &coupling_);
      coupling_.drop_decayed();
      // Summed by tile, like the data fit from which it is taken.
      for (int i = 0; i < information_size(); ++i)
        information_[i] += coupling_.information[i], coupling_.information[i] = Lanes{};
    }
    for (int lane = 0; lane < partition_.used_lanes(group); ++lane)
      summaries[lane] = summary_of(totals.of(lane), lane);
  }

  // Whether the totals of the boundaries, which are differences, are good to about 1e-12 a point.
  static bool keeps_digits(const std::vector<Summary>& summaries, const Boundaries& found, int b) {
    constexpr double kMostContrast = 1e4, kMostCancellation = 1e7;
    double data_fit = 0, information = 0, largest_mean = 0;
    double overlap = 0;  // large where the data cannot tell two regressors apart
    for (std::size_t k = 0; k < summaries.size(); ++k) {
      data_fit += summaries[k].totals.data_fit;
      for (int i = 0; i < b; ++i) {
        const double own = summaries[k].information[b + i * b + i];
        information += own;
        if (k) overlap += own * std::abs(found.states[k][b + i * b + i]);
        largest_mean = std::max(largest_mean, std::abs(found.states[k][i]));
      }
    }
    const Totals& totals = found.totals;
    const double terms = data_fit + (1 + largest_mean * largest_mean) * information;
    return std::isfinite(totals.log_determinant + totals.data_fit) &&
           information <= kMostContrast * totals.observed &&
           overlap * std::sqrt(overlap) <= kMostContrast * totals.observed &&
           terms <= kMostContrast * std::max(totals.observed, totals.data_fit) &&
           totals.largest_term < kMostContrast * totals.least_pivot &&
           totals.cancellation <= kMostCancellation;
  }

 private:
  int information_size() const { return coupling_.size + triangle(coupling_.size); }

  // h times the first row of the product of the block's transitions so far.
  void form_functions(const Tile& tile) {
    const int steps = tile.steps, stride = coupling_.known;
    Lanes *out = functions_, *turn = turns_;
    for (int index : whole_.regressors) {
      const Block& block = whole_.blocks[index];
      double amplitude = 1;
      for (int weight : block.weights) amplitude *= std::sqrt(problem_.coefficients[weight]);
      Lanes cosine = turn[0], sine = turn[1];
      for (int i = 0; i < steps; ++i) {
        Lanes h = splat(amplitude);
        for (double origin : block.slopes) h *= tile.time[i + 1] - origin;
        if (block.size == 2) {
          const Lanes *a = tile.transition(i) + block.offset, before = cosine;
          cosine = a[0] * cosine - a[1] * sine, sine = a[0] * sine + a[1] * before;
          out[i * stride + 1] = h * sine;
        }
        out[i * stride] = h * cosine;
      }
      *turn++ = cosine, *turn++ = sine;
      out += block.size;
    }
  }

  // On the states of the whole chain.
  Summary summary_of(const Totals& totals, int lane) const {
    const int b = whole_.states, own = rest_.states, size = coupling_.size;
    Summary out{totals, Moments(b + b * b), Moments(b + b * b), std::vector<double>(b * b)};
    const int* places = whole_.places.data();
    for (int first = places[0] < 0, i = first; i < size; ++i) {
      out.information[places[i]] = in_lane(information_, i, lane);
      if (i < own) out.end[places[i]] = in_lane(state_, i, lane);
      for (int j = first; j < size; ++j) {
        const int at = places[i] * b + places[j];
        out.information[b + at] = in_lane(information_, size + packed(i, j), lane);
        if (i < own) out.coupling[at] = in_lane(coupling_.columns, j * own + i, lane);
        if (i < own && j < own) out.end[b + at] = in_lane(state_, own + packed(i, j), lane);
      }
    }
    Lanes* turn = turns_;
    for (int index : whole_.regressors) {
      const Block& block = whole_.blocks[index];
      double* a = &out.coupling[block.start * (b + 1)];
      a[0] = in_lane(turn, 0, lane);
      if (block.size == 2) a[b + 1] = a[0], a[1] = in_lane(turn, 1, lane), a[b] = -a[1];
      turn += 2;
    }
    return out;
  }

  const Structure &whole_, &rest_;
  const Partition& partition_;
  Problem problem_;  // of the rest
  Coupling coupling_;
  Buffer state_, information_;
  Buffer turns_;  // the cosine and sine of each regressor's angle so far
  Buffer functions_;
};

}  // namespace sparsegp::SPARSEGP_ISA
