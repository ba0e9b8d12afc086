// A chain eliminated with several right-hand sides.
//
// Regressors X are further columns of the rest of the chain, whose covariance is K₀. They are then
// integrated out of the Gram matrix, as K = K₀ + X Xᵀ. That spares the steps their states.
#pragma once

#include <cmath>
#include <memory>
#include <vector>

#include "chain/gradient.hpp"

namespace sparsegp::SPARSEGP_ISA {

class ColumnFactor final : public Factor {
 public:
  // Null if the problem is better off with its regressors as states, or has none.
  SPARSEGP_OUTLINE static std::unique_ptr<ColumnFactor> with_regressors(const Problem& problem,
                                                                        Crew& crew,
                                                                        bool checkpoints) {
    // A short series of few states takes less time than setting up the columns.
    constexpr Index kLeastWork = 1500;
    const Structure& structure = *problem.structure;
    if (!structure.rest || problem.segments == 1 || !problem.start.empty() ||
        !problem.end.empty() ||
        (structure.states <= 4 && problem.count * structure.states < kLeastWork))
      return nullptr;
    auto factor = std::make_unique<ColumnFactor>(without_regressors(problem), crew, checkpoints);
    return factor->keeps_digits() ? std::move(factor) : nullptr;
  }

  SPARSEGP_OUTLINE ColumnFactor(const Problem& problem, Crew& crew, bool checkpoints)
      : elimination_(problem, crew.threads(), checkpoints),
        width_(problem.width()),
        known_(problem.regressors()),
        own_(width_ - known_),
        mixed_(Matrix::identity(width_)) {
    elimination_.run(crew);
    totals = elimination_.totals;
    integrate_out();
    totals.data_fit = gram.back();
  }

  const Profile& profile() const { return elimination_.profile; }

  // The regressors' states are their coefficients, turned to the last time. Each whitened regressor
  // moves all the states, and so adds to their covariance.
  Moments end_state() const override {
    const Problem& problem = elimination_.problem;
    const Moments& rest = elimination_.end_state;
    if (!known_) return rest;
    const int b = problem.whole->states, own = problem.structure->states;
    const int* const places = problem.whole->places.data();
    Matrix turned(b, b), raw_means(b, width_), covariance(b, b), means(b, own_);
    Regressors(*problem.whole, problem.coefficients, elimination_.origin())
        .put_transitions(problem.time[problem.count - 1], 0, b, turned[0]);
    for (int i = own; i < own + known_; ++i)
      for (int c = 0; c < known_; ++c)
        raw_means[places[i]][c] = -turned[places[i]][places[own + c]];
    for (int i = places[0] < 0; i < own; ++i) {
      std::copy_n(&rest[i * width_], width_, raw_means[places[i]]);
      for (int j = 0; j < own; ++j) covariance[places[i]][places[j]] = rest[own * (width_ + i) + j];
    }
    const Matrix moves = raw_means * mixed_.transposed();
    for (int i = 0; i < b; ++i) {
      std::copy_n(moves[i] + known_, own_, means[i]);
      for (int j = 0; j < b; ++j)
        for (int c = 0; c < known_; ++c) covariance[i][j] += moves[i][c] * moves[j][c];
    }
    return moments_of(means, covariance);
  }

  void differentiate(const double* mix, Crew& crew, const Derivatives& out) override {
    Matrix whole = mixed_;
    for (int c = 0; c < own_; ++c) {
      std::fill_n(whole[known_ + c], width_, 0.0);
      for (int k = 0; k <= c; ++k)
        for (int j = 0; j < width_; ++j)
          whole[known_ + c][j] += mix[k * own_ + c] * mixed_[known_ + k][j];
    }
    Gradient(elimination_, in_lanes(whole)).run(crew, out);
    if (known_) add_weight_derivatives(whole, out.by_number);
  }

  void solve(double* solution, double* mean, Crew& crew) override {
    const Buffer mix = in_lanes(mixed_);
    crew.run(elimination_.partition.groups,
             [&](Index group) { solve_group(group, mix, solution, mean, crew); });
  }

 private:
  double raw(int i, int j) const { return elimination_.gram[packed(i, j)]; }

  // Symmetric elimination of the regressors from the Gram matrix plus their prior.
  void integrate_out() {
    Matrix rest(width_, width_);
    for (int i = 0; i < width_; ++i)
      for (int j = i; j < width_; ++j) rest[i][j] = raw(i, j);
    for (int k = 0; k < known_; ++k) {
      const double pivot = 1 + rest[k][k];
      totals.log_determinant += std::log(pivot);
      for (int i = k + 1; i < width_; ++i) {
        const double factor = rest[k][i] / pivot;
        for (int j = i; j < width_; ++j) rest[i][j] -= factor * rest[k][j];
        for (int j = 0; j <= k; ++j) mixed_[i][j] -= factor * mixed_[k][j];
      }
      const double scale = 1 / std::sqrt(pivot);
      for (int j = 0; j <= k; ++j) mixed_[k][j] *= scale;
    }
    gram.resize(own_ * own_);
    for (int i = 0; i < own_; ++i)
      for (int j = i; j < own_; ++j)
        gram[i * own_ + j] = gram[j * own_ + i] = rest[known_ + i][known_ + j];
  }

  // Whether the results, which are differences, are good to about 1e-12 a point.
  bool keeps_digits() const {
    constexpr double kMostContrast = 1e4;
    bool good = totals.least_pivot > 0 && std::isfinite(totals.log_determinant);
    for (int c = 0; c < width_; ++c) {
      double terms = 0;
      for (int j = 0; j <= c; ++j) terms += std::abs(mixed_[c][j]) * std::sqrt(raw(j, j));
      const double result = c < known_ ? 1 : gram[(c - known_) * (own_ + 1)];
      good &=
          terms * terms <= kMostContrast * std::max(result, c + 1 == width_ ? totals.observed : 0);
    }
    return good;
  }

  // The transpose, so that Z · mix has the mixed columns.
  Buffer in_lanes(const Matrix& rows) const {
    Buffer mix(width_ * width_);
    for (int i = 0; i < width_; ++i)
      for (int j = 0; j < width_; ++j) mix[i * width_ + j] = splat(rows[j][i]);
    return mix;
  }

  // With S the posterior covariance of a coefficient and β its mean, that is (β² + S − 1) / 2.
  void add_weight_derivatives(const Matrix& whole, double* out) const {
    const Structure& structure = *elimination_.problem.whole;
    int j = 0;
    for (int index : structure.regressors) {
      const Block& block = structure.blocks[index];
      double total = 0;
      for (const int end = j + block.size; j < end; ++j) {
        for (int c = known_; c < width_; ++c) total += whole[c][j] * whole[c][j];
        total -= explained(j);
      }
      for (int weight : block.weights) out[weight] += total / 2;
    }
  }

  // 1 − S, which is also the diagonal of S XᵀK₀⁻¹X: that keeps its digits for a faint regressor.
  double explained(int j) const {
    const bool faint = raw(j, j) < 1;
    double total = faint ? 0 : 1;
    for (int c = j; c < known_; ++c) {
      double other = faint ? 0 : -mixed_[c][j];
      for (int l = 0; faint && l <= c; ++l) other += mixed_[c][l] * raw(l, j);
      total += mixed_[c][j] * other;
    }
    return total;
  }

  void solve_group(Index group, const Lanes* mix, double* solution, double* mean, Crew& crew) {
    const Partition& partition = elimination_.partition;
    const int b = elimination_.structure.states, size = elimination_.structure.state_size();
    GroupSweeps& own = elimination_.sweeps_of(group);
    const Columns& columns = *own.columns;
    const Buffer state(size + b * width_), adjoint(b * width_),
        loaded(partition.tile_steps * width_);
    const auto mix_rows = [&](Lanes* out, const Lanes* rows, int count) {
      if (known_)
        multiply_any(out, {rows, width_}, {mix, width_}, count, width_, width_, Product::by_upper);
      else
        std::copy_n(rows, count * width_, out);
    };
    elimination_.put_corrections(group, state);
    mix_rows(adjoint, state + size, b);
    LaneTotals unused;
    for (Index index = partition.tiles; index-- > 0;) {
      crew.check();
      const Tile& tile = own.tiles.at(index);
      const Lanes* const checkpoint = elimination_.checkpoint(group, index);
      std::copy_n(checkpoint, size, &state[0]);
      mix_rows(state + size, checkpoint + size, b);
      columns.load(tile, index, width_, loaded);
      mix_rows(columns.values(), loaded, tile.steps);
      columns.retrace(tile, own.record(tile, state, unused, width_), adjoint, mean != nullptr);
      for (int at = 0; mean && at < tile.steps * width_; ++at) loaded[at] -= columns.values()[at];
      for (int c = 0; c < own_; ++c) {
        const Index first = c * partition.count;
        if (solution)
          partition.store(group, index, columns.scaled() + known_ + c, width_, solution + first);
        if (mean) partition.store(group, index, loaded + known_ + c, width_, mean + first);
      }
    }
  }

  Elimination elimination_;
  const int width_, known_, own_;  // all the columns, the regressors, and the others
  // Each row combines the columns: into whitened regressors, and then the others' residuals.
  Matrix mixed_;
};

}  // namespace sparsegp::SPARSEGP_ISA
