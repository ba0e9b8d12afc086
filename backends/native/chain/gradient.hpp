// The gradient, by one backward sweep that replays each tile from its checkpoint. Its cost does not
// depend on the number of coefficients.
#pragma once

#include <vector>

#include "chain/elimination.hpp"

namespace sparsegp::SPARSEGP_ISA {

class Gradient {
 public:
  // With several columns Z, the data fit is that of each column of Z · mix, which is upper
  // triangular.
  explicit Gradient(Elimination& elimination, Buffer mix = Buffer())
      : elimination_(elimination),
        mix_(std::move(mix)),
        width_(elimination.problem.width()),
        structure_(elimination.structure),
        partition_(elimination.partition),
        b_(structure_.states),
        blocks_(static_cast<int>(structure_.blocks.size())),
        noise_(structure_.coefficients),
        weights_(noise_ + 1) {}

  SPARSEGP_OUTLINE void run(Crew& crew, const Derivatives& wanted) const {
    double* const out = wanted.by_number;
    std::vector<std::vector<double>> by_group(partition_.groups);
    crew.run(partition_.groups,
             [&](Index group) { by_group[group] = sweep_back(group, wanted, crew); });
    std::fill_n(out, weights_, 0.0);
    for (const std::vector<double>& part : by_group) {
      for (int i = 0; i < weights_; ++i) out[i] += part[i];
      for (int k = 0; k < blocks_; ++k) {
        const Block& block = structure_.blocks[k];
        const double by_weight = block.covariance < 0
                                     ? part[weights_ + k]
                                     : add_mode(block, &part[weights_ + blocks_], out);
        for (int index : block.weights) out[index] += by_weight;
      }
    }
  }

 private:
  double amplitude(const Block& block) const {
    double product = 1;
    for (int index : block.weights) product *= std::sqrt(elimination_.problem.coefficients[index]);
    return product;
  }

  // Adds the derivatives by a mode's covariances, and returns that by its weight's logarithm.
  double add_mode(const Block& block, const double* by_covariance, double* out) const {
    const double* coefficients = elimination_.problem.coefficients;
    double by_weight = 0;
    for (int i = 0; i < block.size; ++i) {
      const double derivative = amplitude(block) * by_covariance[block.start + i];
      out[block.covariance + i] += derivative;
      by_weight += derivative * coefficients[block.covariance + i];
    }
    return by_weight;
  }

  // The derivatives by the coefficients, by the noise, by each block's weight, and by Π h.
  std::vector<double> sweep_back(Index group, const Derivatives& wanted, Crew& crew) const {
    const std::size_t steps = partition_.tile_steps;
    const int size = weights_ + blocks_ + b_;
    GroupSweeps& own = elimination_.sweeps_of(group);
    const Columns* const columns = own.columns.get();
    const Buffer tape(steps * tape_stride(b_)), by_transition(steps * structure_.entries);
    const Buffer adjoint(lane_state_size(elimination_.problem)), sums = Buffer::of_zeros(size);
    const int stride = tape_stride(b_), state_size = structure_.state_size(),
              share_stride = columns ? columns->share_stride() : 0;
    const Buffer shares(steps * share_stride), loaded(columns ? steps * width_ : 0),
        means(columns ? (steps + 1) * b_ * width_ : 0);
    elimination_.put_corrections(group, adjoint);
    to_adjoint(adjoint);
    // The sweep's sum for a weight telescopes to tr(G Π) / 2 at the segment's ends, where G can be
    // huge. Taking those ends out keeps the boundaries' rounding from reaching the derivative.
    add_traces(adjoint, times_before(group, &Range::end), 0.5, false, sums + weights_);
    for (Index index = partition_.tiles; index-- > 0;) {
      crew.check();
      Tile& tile = own.tiles.at(index);
      Lanes* const start = elimination_.checkpoint(group, index);
      std::fill_n(&by_transition[0], tile.steps * structure_.entries, Lanes{});
      own.sweeps->record(tile, start, tape);
      if (columns) {
        const Records records{tape + state_size, stride};
        columns->load(tile, index, width_, loaded);
        mix_rows(columns->values(), loaded, tile.steps);
        mix_rows(means, start + state_size, b_);
        columns->filter(tile, records, width_, means, b_ * width_);
        columns->retrace(tile, records, adjoint + state_size, false, means, by_transition, shares);
        if (columns->regressors && columns->regressors->turns)
          add_periods(tile, *columns, loaded, sums);
      }
      own.sweeps->differentiate(tile, start, tape, adjoint, by_transition, sums + weights_,
                                sums[noise_], shares, share_stride);
      if (columns) columns->add_shares(tile, shares);
      tile.pull_back(by_transition, sums);
      for (int i = 0; columns && wanted.by_value && i < tile.steps; ++i)
        tape[(i + 1) * stride - 2] = -columns->scaled()[(i + 1) * width_ - 1];
      partition_.store(group, index, tape + stride - 2, stride, wanted.by_value);
      partition_.store(group, index, tape + stride - 1, stride, wanted.by_variance);
    }
    const Lanes first_times = times_before(group, &Range::begin);
    add_traces(adjoint, first_times, -0.5, false, sums + weights_);
    if (group == 0 && elimination_.problem.start.empty())
      add_prior(adjoint, first_times, sums + weights_);
    std::vector<double> out(size);
    for (int i = 0; i < size; ++i)
      for (int lane = 0; lane < partition_.used_lanes(group); ++lane) out[i] += sums[i][lane];
    return out;
  }

  void mix_rows(Lanes* out, const Lanes* rows, int count) const {
    multiply_any(out, {rows, width_}, {mix_, width_}, count, width_, width_, Product::by_upper);
  }

  // The derivative by Z is −K⁻¹ Z mix mixᵀ. With the columns reversed, mixᵀ is upper triangular.
  void add_periods(const Tile& tile, const Columns& columns, const Lanes* loaded,
                   Lanes* out) const {
    const int last = width_ - 1;
    multiply_any(columns.values(), {columns.scaled() + last, width_, -1},
                 {mix_ + last * (width_ + 1), -1, -width_}, tile.steps, width_, width_,
                 Product::by_upper);
    columns.regressors->pull_back(tile, {loaded, width_}, {columns.values() + last, width_, -1},
                                  out);
  }

  // (λ, Λ) → (λ, λλᵀ − Λ)
  SPARSEGP_OUTLINE void to_adjoint(Lanes* correction) const {
    Lanes* const vectors = correction + (mix_ ? structure_.state_size() : 0);
    if (mix_) {
      const Buffer mixed(b_ * width_);
      mix_rows(mixed, vectors, b_);
      std::copy_n(&mixed[0], b_ * width_, vectors);
    }
    Lanes* entry = correction + b_;
    for (int i = 0; i < b_; ++i)
      for (int j = 0; j <= i; ++j, ++entry)
        *entry = dot(vectors + i * width_, vectors + j * width_, width_) - *entry;
  }

  Lanes times_before(Index group, Index Range::* edge) const {
    return partition_.times_before(elimination_.problem, group, edge);
  }

  // Adds factor · tr(G Π) to each block's derivative, or only to those that are not direct.
  SPARSEGP_OUTLINE void add_traces(const Lanes* adjoint, Lanes times, double factor,
                                   bool direct_too, Lanes* by_weight) const {
    for (int k = 0; k < blocks_; ++k) {
      const Block& block = structure_.blocks[k];
      if (block.covariance >= 0) {
        // A mode's two covariances may as well change its Π by I and by [[0, 1], [1, 0]].
        const Lanes* corner = adjoint + b_ + packed(block.start, block.start);
        const Lanes* below = corner + block.start + 1;
        Lanes* by_covariance = by_weight + blocks_ + block.start;
        const double scale = factor / amplitude(block);
        by_covariance[0] += scale * (block.size == 2 ? *corner + below[1] : *corner);
        if (block.size == 2) by_covariance[1] += 2 * scale * below[0];
        continue;
      }
      for (int i = 0; (direct_too || !block.direct) && i < block.size; ++i)
        for (int j = 0; j < block.size; ++j)
          by_weight[k] += factor * structure_.prior(block.node, i, j, times) *
                          adjoint[b_ + packed(block.start + i, block.start + j)];
    }
  }

  // A block's weight also scales its covariance before the first point, which is in lane 0.
  void add_prior(Lanes* adjoint, Lanes times, Lanes* by_weight) const {
    if (partition_.segments > 1) {
      // The sweep reaches this value by cancellation; the system of boundaries does not.
      put_moments(elimination_.correction_before(0), b_, adjoint, 0);
      to_adjoint(adjoint);
    }
    for (int i = 0; i < structure_.state_size(); ++i) adjoint[i] = Lanes{adjoint[i][0]};
    add_traces(adjoint, times, 0.5, true, by_weight);
  }

  Elimination& elimination_;
  const Buffer mix_;
  const int width_;
  const Structure& structure_;
  const Partition& partition_;
  int b_, blocks_;
  int noise_, weights_;  // where their derivatives start
};

}  // namespace sparsegp::SPARSEGP_ISA
