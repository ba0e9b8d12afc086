#include "blocks/twisted_factor.hpp"

namespace sparsegp {
namespace {

Segments cut_at_middle(Count size, Count b) {
  const Count blocks = (size + b - 1) / b, length = blocks / 2;
  Segments layout{size, b, 1, 3, length, length * b};
  layout.last_start = (blocks - 1) * b;
  return layout;
}

void add_to(double* sum, const double* term, Count count) {
  for (Count at = 0; at < count; ++at) sum[at] += term[at];
}

}  // namespace

TwistedFactor::TwistedFactor(const Symmetric& matrix, Count block_size, MakeSweeper* make_sweeper)
    : layout_(cut_at_middle(matrix.size, block_size)),
      factor_((2 * layout_.length + 1) * 2 * b() * b()),
      sweeper_(make_sweeper(layout_, factor_.data())) {}

Count TwistedFactor::steps(Count end) const {
  return end == kTop ? layout_.length : layout_.last_start / b() - layout_.length;
}

Elimination TwistedFactor::factorize(const Symmetric& matrix, const std::int8_t* signs,
                                     Team& team) {
  const Count area = b() * b();
  const Buffer<double> carries(2 * area);
  Tally tallies[3];
  team.run(2, [&](Count end) {
    double* const carry = carries.data() + end * area;
    std::fill_n(carry, area, 0.0);
    sweeper_->eliminate(end, matrix, signs, 0, steps(end), carry, tallies[end], nullptr, team);
  });
  Elimination result;
  if (tallies[kTop].failed || tallies[kBottom].failed) return result;
  add_to(carries.data(), carries.data() + area, area);
  team.run(1, [&](Count) {
    sweeper_->eliminate(kMiddle, matrix, signs, 0, 1, carries.data(), tallies[kMiddle], nullptr,
                        team);
  });
  result.ok = !tallies[kMiddle].failed;
  result.passes = 1;
  result.critical_path = layout_.length + 1;
  for (const Tally& tally : tallies) {
    result.logdet += tally.logdet;
    result.cancellation = std::max(result.cancellation, tally.cancellation);
  }
  return result;
}

void TwistedFactor::solve(Count count, const double* rhs, double* x, Team& team) const {
  std::vector<double> edges(2 * count * b());
  team.run(2 * count, [&](Count task) {
    const Count end = task % 2, offset = task / 2 * layout_.size;
    sweeper_->forward(end, steps(end), rhs + offset, x + offset, &edges[task * b()], team);
  });
  team.run(count, [&](Count vector) {
    double* const edge = &edges[2 * vector * b()];
    add_to(edge, edge + b(), b());
    const Count offset = vector * layout_.size;
    sweeper_->forward(kMiddle, 1, rhs + offset, x + offset, edge, team);
  });
  substitute_backward(count, x, team);
}

void TwistedFactor::substitute_backward(Count count, double* x, Team& team) const {
  std::vector<double> middles(count * b());
  team.run(count, [&](Count vector) {
    sweeper_->backward(kMiddle, 1, x + vector * layout_.size, &middles[vector * b()], true, team);
  });
  team.run(2 * count, [&](Count task) {
    const Count end = task % 2, vector = task / 2;
    const double* const middle = &middles[vector * b()];
    std::vector<double> edge(middle, middle + b());
    sweeper_->backward(end, steps(end), x + vector * layout_.size, edge.data(), true, team);
  });
}

void TwistedFactor::invert(const Symmetric& matrix, double* inverse, Team& team) const {
  const Buffer<double> middle(b() * b());
  team.run(1, [&](Count) {
    sweeper_->invert(kMiddle, 1, matrix, nullptr, middle.data(), inverse, team);
  });
  team.run(2, [&](Count end) {
    sweeper_->invert(end, steps(end), matrix, middle.data(), nullptr, inverse, team);
  });
}

void TwistedFactor::read_pivots(double* pivots) const {
  const Count length = layout_.length, last = layout_.last_start / b();
  for (Count row = 0; row < layout_.size; ++row) {
    const Count block = row / b(), i = row % b();
    const Count stored = block < length   ? block
                         : block > length ? length + last - block
                                          : 2 * length;
    pivots[row] = 1 / factor_.data()[(stored * b() + i) * 2 * b() + i];
  }
}

}  // namespace sparsegp
