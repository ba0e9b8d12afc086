// The forward sweeps of one group of lanes, which one thread at a time works with.
#pragma once

#include <memory>
#include <vector>

#include "chain/boundaries.hpp"
#include "chain/columns.hpp"
#include "chain/sweeps.hpp"

namespace sparsegp::SPARSEGP_ISA {

// In lanes, a state is a mean and a packed matrix. With several columns, their means (b, width)
// follow, and the first mean is not used.
inline int lane_state_size(const Problem& problem) {
  const int width = problem.width();
  return problem.structure->state_size() + (width > 1 ? problem.structure->states * width : 0);
}

SPARSEGP_OUTLINE inline void put_moments(const Moments& moments, int b, Lanes* state, int lane) {
  const int first = b * width_of(moments, b);
  for (int i = 0; i < b; ++i) {
    in_lane(state, i, lane) = first == b ? moments[i] : 0;
    for (int j = 0; j <= i; ++j)
      in_lane(state, b + packed(i, j), lane) = moments[first + i * b + j];
  }
  for (int i = 0; first > b && i < first; ++i)
    in_lane(state, b + triangle(b) + i, lane) = moments[i];
}

SPARSEGP_OUTLINE inline Moments get_moments(Lanes* state, int b, int lane, int width = 1) {
  const int first = b * width;
  Moments moments(first + b * b);
  for (int i = 0; i < first; ++i)
    moments[i] = in_lane(state, width > 1 ? b + triangle(b) + i : i, lane);
  for (int i = 0; i < b; ++i)
    for (int j = 0; j <= i; ++j)
      moments[first + i * b + j] = moments[first + j * b + i] =
          in_lane(state, b + triangle(i) + j, lane);
  return moments;
}

class GroupSweeps {
 public:
  const std::unique_ptr<const Sweeps> sweeps;
  GroupTiles tiles;
  const std::unique_ptr<const Columns> columns;  // if there are several

  // The regressors' phases are zero at `origin`.
  SPARSEGP_OUTLINE GroupSweeps(const Problem& problem, const Partition& partition, Index group,
                               Lanes origin)
      : sweeps(make_sweeps(*problem.structure)),
        tiles(problem, partition, group),
        columns(problem.width() > 1 ? new Columns(problem, partition, group, origin) : nullptr),
        structure_(*problem.structure),
        partition_(partition),
        group_(group),
        b_(structure_.states),
        width_(problem.width()) {}
  SPARSEGP_OUTLINE ~GroupSweeps() {}

  // Takes `state` across a tile, with the columns in their `values`, if there are any.
  SPARSEGP_OUTLINE Records record(const Tile& tile, Lanes* state, LaneTotals& totals, int count) {
    const int stride = forecast_stride(b_);
    if (!records_) records_ = Buffer(partition_.tile_steps * stride);
    sweeps->filter(tile, state, totals, nullptr, records_);
    if (columns) columns->filter(tile, {records_, stride}, count, state + structure_.state_size());
    return {records_, stride};
  }

  // Takes `state` across a tile, and adds to the packed `gram` of any columns.
  SPARSEGP_OUTLINE void filter(Index index, Lanes* state, LaneTotals& totals, Lanes* gram,
                               const Forecasts* forecasts = nullptr) {
    const Tile& tile = tiles.at(index);
    if (!columns && !forecasts) return sweeps->filter(tile, state, totals, nullptr);
    if (columns) columns->load(tile, index, width_, columns->values());
    const int stride = record(tile, state, totals, width_).stride;
    if (columns) columns->add_gram(tile.steps, width_, gram);
    if (!forecasts) return;
    partition_.store(group_, index, records_ + stride - 1, stride, forecasts->variance);
    if (!columns)
      return partition_.store(group_, index, records_ + stride - 2, stride, forecasts->mean);
    Lanes* const means = columns->scaled();
    columns->load(tile, index, width_, means);
    for (int at = 0; at < tile.steps * width_; ++at) means[at] -= columns->values()[at];
    for (int c = 0; c < width_; ++c)
      partition_.store(group_, index, means + c, width_, forecasts->mean + c * partition_.count);
  }

  // Takes `state` from (0, 0) across the head, whose tiles it counts. Each used lane's summary
  // lacks only its end. With columns, `gram` (packed, width + b) is that of the head.
  SPARSEGP_OUTLINE Index eliminate_head(Lanes* state, Summary* summaries, Lanes* gram, Crew& crew) {
    if (columns) return head_with_columns(state, summaries, gram, crew);
    Coupling coupling(structure_);
    LaneTotals totals;
    Index index = 0;
    for (; index < partition_.tiles && !coupling.live.empty(); ++index) {
      crew.check();
      sweeps->filter(tiles.at(index), state, totals, &coupling);
      coupling.drop_decayed();
    }
    for (int lane = 0; lane < partition_.used_lanes(group_); ++lane) {
      summaries[lane] = {totals.of(lane),
                         {},
                         get_moments(coupling.information, b_, lane),
                         std::vector<double>(b_ * b_)};
      for (int column : coupling.live)
        for (int row = 0; row < b_; ++row)
          summaries[lane].coupling[row * b_ + column] =
              in_lane(coupling.columns, column * b_ + row, lane);
    }
    return index;
  }

 private:
  // Φ is the means of b further columns, which start from the identity and have no values.
  Index head_with_columns(Lanes* state, Summary* summaries, Lanes* gram, Crew& crew) {
    const int count = width_ + b_, size = structure_.state_size();
    const Buffer wide = Buffer::of_zeros(size + b_ * count);
    Lanes* const means = wide + size;
    const bool stands_in = structure_.blocks[0].weights.empty() && !structure_.table.rows;
    for (int j = stands_in; j < b_; ++j) means[j * count + width_ + j] = splat(1);
    LaneTotals totals;
    Index index = 0;
    int decayed = 0;
    for (; index < partition_.tiles && decayed < b_; ++index) {
      crew.check();
      const Tile& tile = tiles.at(index);
      columns->load(tile, index, count, columns->values());
      record(tile, wide, totals, count);
      columns->add_gram(tile.steps, count, gram);
      for (decayed = 0; decayed < b_ && has_decayed(structure_, means + width_ + decayed, count);)
        ++decayed;
    }
    std::copy_n(&wide[0], size, state);
    for (int j = 0; j < b_; ++j) std::copy_n(means + j * count, width_, state + size + j * width_);
    for (int lane = 0; lane < partition_.used_lanes(group_); ++lane) {
      Summary& summary = summaries[lane] = {
          totals.of(lane), {}, Moments(b_ * count), std::vector<double>(b_ * b_)};
      summary.totals.cancellation = 0;  // it is not that of the true state
      for (int j = 0; j < b_; ++j) {
        for (int c = 0; c < width_; ++c)
          summary.information[j * width_ + c] = -in_lane(gram, packed(width_ + j, c), lane);
        for (int l = 0; l < b_; ++l) {
          summary.information[b_ * width_ + j * b_ + l] =
              in_lane(gram, packed(width_ + j, width_ + l), lane);
          if (decayed < b_)
            summary.coupling[j * b_ + l] = in_lane(means, j * count + width_ + l, lane);
        }
      }
    }
    return index;
  }

  const Structure& structure_;
  const Partition& partition_;
  const Index group_;
  const int b_, width_;
  Buffer records_;
};

}  // namespace sparsegp::SPARSEGP_ISA
