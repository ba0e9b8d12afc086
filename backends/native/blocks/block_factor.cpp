// Partitioned elimination. With one segment it is the block Thomas algorithm.
//
// All segments are eliminated at once from guessed carries, the boundary system corrects the
// guesses, and the head of each segment, as far as its guess could be felt, is eliminated again.
// What results is the sequential factor, but for a jump at each joint. The jumps are measured, and
// the factor is accepted only when they are no more than rounding.
#include "blocks/block_factor.hpp"

#include <cmath>
#include <limits>

#include "blocks/inspect.hpp"

namespace sparsegp {
namespace {

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
// A head ends where the guess is felt this little. The margin between the two lets the corrected
// carry be felt somewhat longer.
constexpr double kGuessForgotten = 1e-22, kCarryForgotten = 1e-17;
constexpr double kLargestJump = 1e-7;
constexpr int kMostPasses = 4;
constexpr Count kStretches = 16;  // of a segment or a head, after each of which it may be given up

Segments cut_into_segments(const Symmetric& matrix, Partition partition) {
  const Count b = partition.block_size, width = partition.width;
  const Count blocks = (matrix.size + b - 1) / b;
  const Count wanted = (std::min(partition.segments, blocks) + width - 1) / width * width;
  Count length = (blocks + wanted - 1) / wanted;
  // An even length starts every segment of the augmented form on the same kind of block.
  if (wanted > 1) length += length % 2;
  const Count groups = (blocks + length * width - 1) / (length * width);
  Segments layout{matrix.size, b, width, groups, length, length * b};
  const Count interior_end = (blocks - 2) * b;
  if (width > 1 && pattern_repeats(matrix, b, interior_end - layout.stride, layout.stride)) {
    layout.repeating_end = interior_end;
    layout.entry_stride = matrix.starts[b + layout.stride] - matrix.starts[b];
  }
  return layout;
}

void transpose(const double* from, Count rows, Count columns, double* to) {
  for (Count i = 0; i < rows; ++i)
    for (Count j = 0; j < columns; ++j) to[j * rows + i] = from[i * columns + j];
}

}  // namespace

BlockFactor::BlockFactor(const Symmetric& matrix, Partition partition, MakeSweeper* make_sweeper)
    : layout_(cut_into_segments(matrix, partition)),
      factor_(segments() * layout_.length * 2 * b() * b()),
      sweeper_(make_sweeper(layout_, factor_.data())),
      boundaries_(segments(), segments() > 1 ? b() : 0),
      groups_(layout_.groups),
      longest_allowed_head_(
          static_cast<Count>(std::min(partition.patience, 1.0) * layout_.length)) {}

Elimination BlockFactor::factorize(const Symmetric& matrix, const std::int8_t* signs, Team& team) {
  Elimination result;
  out_of_patience_ = false;
  if (segments() > 1) guess_carries(matrix, signs);
  double previous_jump = std::numeric_limits<double>::infinity();
  while (result.passes < kMostPasses) {
    const bool first_pass = result.passes++ == 0;
    team.run(layout_.groups,
             [&](Count group) { eliminate_group(matrix, signs, group, first_pass, team); });
    if (!sum_up(result)) return result;
    result.critical_path += first_pass ? layout_.length : longest_head() + segments();
    if (segments() == 1) {
      result.ok = true;
    } else if (!first_pass) {
      result.jump = largest_jump(team);
      // A sequential sweep would gather as much over the length of a head.
      const double rounding = 8 * kEpsilon * result.cancellation * std::sqrt(longest_head());
      // If another correction brings no gain, what is left is the rounding of the sweep itself.
      const bool stalled = result.jump > previous_jump / 8;
      result.ok = result.jump <= kLargestJump && (stalled || result.jump <= rounding);
      if (stalled) break;
      previous_jump = result.jump;
    }
    if (result.ok) break;
    team.run(1, [&](Count) { boundaries_.correct_carries(team); });
  }
  return result;
}

void BlockFactor::solve(Count count, const double* rhs, double* x, Team& team) const {
  Numbers edges(count * segments() * b());
  sweep_all(count, edges, team, [&](Count group, Count offset, double* edge) {
    sweeper_->forward(group, layout_.length, rhs + offset, x + offset, edge, team);
  });
  for (Count vector = 0; vector < count; ++vector)
    boundaries_.propagate_forward(edges.data() + vector * segments() * b());
  finish_solve(count, rhs, x, edges, team);
}

void BlockFactor::substitute_backward(Count count, double* x, Team& team) const {
  Numbers edges(count * segments() * b());
  finish_solve(count, nullptr, x, edges, team);
}

// The backward substitution. With `rhs`, the heads first go forward again, from their true edges.
void BlockFactor::finish_solve(Count count, const double* rhs, double* x, Numbers& edges,
                               Team& team) const {
  if (segments() > 1) {
    sweep_all(count, edges, team, [&](Count group, Count offset, double* edge) {
      const Count head = groups_[group].head;
      if (rhs) sweeper_->forward(group, head, rhs + offset, x + offset, edge, team);
      std::fill_n(edge, layout_.width * b(), 0.0);
      sweeper_->backward(group, head, x + offset, edge, false, team);
    });
    for (Count vector = 0; vector < count; ++vector)
      boundaries_.propagate_backward(edges.data() + vector * segments() * b());
  } else {
    std::fill(edges.begin(), edges.end(), 0.0);
  }
  sweep_all(count, edges, team, [&](Count group, Count offset, double* edge) {
    sweeper_->backward(group, layout_.length, x + offset, edge, true, team);
  });
}

// Runs `sweep` on every group and vector, with that group's part of `edges` in lanes.
void BlockFactor::sweep_all(Count count, Numbers& edges, Team& team, const EdgeSweep& sweep) const {
  team.run(count * layout_.groups, [&](Count task) {
    Numbers edge(layout_.width * b());
    double* const stored = edges.data() + task * edge.size();
    transpose(stored, layout_.width, b(), edge.data());
    sweep(task % layout_.groups, task / layout_.groups * layout_.size, edge.data());
    transpose(edge.data(), b(), layout_.width, stored);
  });
}

void BlockFactor::invert(const Symmetric& matrix, double* inverse, Team& team) const {
  if (segments() == 1)
    return team.run(1, [&](Count) {
      sweeper_->invert(0, layout_.length, matrix, nullptr, nullptr, inverse, team);
    });
  Numbers blocks;
  team.run(1, [&](Count) { blocks = boundaries_.following_inverse_blocks(team); });
  team.run(layout_.groups, [&](Count group) {
    Numbers following(layout_.width * b() * b());
    transpose(&blocks[group * following.size()], layout_.width, b() * b(), following.data());
    sweeper_->invert(group, layout_.length, matrix, following.data(), nullptr, inverse, team);
  });
}

void BlockFactor::read_pivots(double* pivots) const {
  for (Count first = 0; first < segments(); first += layout_.width)
    for (Count step = 0; step < layout_.length; ++step)
      for (Count i = 0; i < b(); ++i) {
        const double* reciprocal = factor_entry(first, step, i, i);
        Count row = first * layout_.stride + step * b() + i;
        for (Count lane = 0; lane < layout_.width && row < layout_.size;
             ++lane, row += layout_.stride)
          pivots[row] = 1 / reciprocal[lane];
      }
}

// A piece of a positive-definite matrix is positive definite, so no carry is needed. A piece of
// the augmented form starts with −Q ≈ 0: give it the scale of the matrix's first block, the
// prior.
void BlockFactor::guess_carries(const Symmetric& matrix, const std::int8_t* signs) {
  for (Count segment = 0; segment < segments(); ++segment) {
    std::vector<double>& carry = boundaries_[segment].entering;
    std::fill(carry.begin(), carry.end(), 0.0);
    const Count start = segment * layout_.length * b();
    if (segment == 0 || !signs) continue;
    for (Count i = 0; i < b() && start + i < matrix.size; ++i)
      if (signs[start + i] < 0) carry[i * b() + i] = -std::fabs(matrix.values[matrix.diagonal[i]]);
  }
}

// Nothing enters the first segment, so alone in a group it has no head and is right at once.
void BlockFactor::eliminate_first(const Symmetric& matrix, const std::int8_t* signs, Team& team) {
  Tally& pivots = groups_[0].tail_pivots = {};
  Numbers carry(b() * b());
  const Count length = layout_.length, stretch = segments() > 1 ? length / kStretches + 1 : length;
  for (Count step = 0; step < length && !pivots.failed && !out_of_patience_;)
    step = sweeper_->eliminate(0, matrix, signs, step, std::min(step + stretch, length),
                               carry.data(), pivots, nullptr, team);
  if (segments() == 1) return;
  boundaries_[0].forgets = true;
  boundaries_[0].leaving = block_of_lane(carry, 0, true);
}

void BlockFactor::eliminate_group(const Symmetric& matrix, const std::int8_t* signs, Count index,
                                  bool first_pass, Team& team) {
  Group& group = groups_[index];
  const Count area = b() * b(), length = layout_.length, width = layout_.width;
  if (width == 1 && index == 0) {
    if (first_pass) eliminate_first(matrix, signs, team);
    return;
  }
  if (first_pass) group = Group{};
  Numbers carry(area * width), transfer(carry), first_inverse(carry);
  Influence influence{transfer.data(), first_inverse.data(), first_pass ? kGuessForgotten : 0};
  for (Count lane = 0; lane < width; ++lane) {
    const Numbers& entering = boundaries_[index * width + lane].entering;
    for (Count at = 0; at < area; ++at) carry[at * width + lane] = entering[at];
    for (Count i = 0; i < b(); ++i) transfer[(i * b() + i) * width + lane] = 1;
  }
  const auto eliminate_head = [&](Count from, Count to) {
    group.head = sweeper_->eliminate(index, matrix, signs, from, to, carry.data(),
                                     group.head_pivots, &influence, team);
  };

  group.head_pivots = {};
  if (first_pass && longest_allowed_head_ < length) {
    // A guess fades about geometrically, so a head that is far behind will not end in time.
    for (Count k = 1; !(influence.size < kGuessForgotten); ++k) {
      const Count stop = k * longest_allowed_head_ / kStretches;
      if (stop < group.head + 8 && k < kStretches) continue;  // the size is found every 8 steps
      eliminate_head(group.head, stop);
      if (group.head_pivots.failed) return;
      const double due = k == kStretches ? 1 : 0.5 * (k - 1) / kStretches;
      if (k > 1 && !(influence.size < std::pow(kGuessForgotten, due))) out_of_patience_ = true;
      if (out_of_patience_) return;
    }
  } else {
    eliminate_head(0, first_pass ? length : group.head);
    if (group.head_pivots.failed) return;
  }
  if (!first_pass && group.head < length && !(influence.size < kCarryForgotten)) {
    eliminate_head(group.head, length);
    group.tail_pivots = {};
  }
  const bool has_tail = group.head < length;
  group.tail_jump = 0;
  if (has_tail && first_pass) {
    group.tail_carry = carry;
    sweeper_->eliminate(index, matrix, signs, group.head, length, carry.data(), group.tail_pivots,
                        nullptr, team);
  }
  for (Count lane = 0; lane < width; ++lane) {
    Boundaries::Segment& segment = boundaries_[index * width + lane];
    segment.forgets = has_tail;
    segment.first_inverse = block_of_lane(first_inverse, lane, true);
    segment.transfer = block_of_lane(transfer, lane, false);
    const Numbers reached = block_of_lane(carry, lane, true);
    if (first_pass || !has_tail) {
      segment.leaving = reached;
    } else {
      const double size = jump(index * width + lane, group.head, reached,
                               block_of_lane(group.tail_carry, lane, true), team);
      group.tail_jump = std::max(group.tail_jump, size);
    }
  }
}

BlockFactor::Numbers BlockFactor::block_of_lane(const Numbers& blocks, Count lane,
                                                bool from_upper) const {
  Numbers block(b() * b());
  for (Count i = 0; i < b(); ++i)
    for (Count j = 0; j < b(); ++j)
      block[i * b() + j] =
          blocks[(from_upper && j < i ? j * b() + i : i * b() + j) * layout_.width + lane];
  return block;
}

const double* BlockFactor::factor_entry(Count segment, Count step, Count i, Count j) const {
  const Count row = (segment / layout_.width * layout_.length + step) * b() + i;
  return factor_.data() + (row * 2 * b() + j) * layout_.width + segment % layout_.width;
}

// How far two carries into one block differ, relative to the pivots that they lead to.
double BlockFactor::jump(Count segment, Count step, const Numbers& one, const Numbers& other,
                         Team& team) const {
  Numbers change(b() * b()), factor(change);
  for (Count i = 0; i < b(); ++i)
    for (Count j = 0; j < b(); ++j) {
      change[i * b() + j] = one[i * b() + j] - other[i * b() + j];
      if (j >= i) factor[i * b() + j] = *factor_entry(segment, step, i, j);
    }
  return size_against_pivots(b(), change, factor, team);
}

double BlockFactor::largest_jump(Team& team) {
  double largest = 0;
  for (const Group& group : groups_) largest = std::max(largest, group.tail_jump);
  for (Count segment = 1; segment < segments(); ++segment)
    largest = std::max(largest, jump(segment, 0, boundaries_[segment - 1].leaving,
                                     boundaries_[segment].entering, team));
  return largest;
}

Count BlockFactor::longest_head() const {
  Count longest = 0;
  for (const Group& group : groups_) longest = std::max(longest, group.head);
  return longest;
}

// Totals the pivots, and says whether all were usable.
bool BlockFactor::sum_up(Elimination& result) const {
  result.logdet = result.cancellation = 0;
  result.remembers = longest_head() == layout_.length;
  if (segments() == 1) result.bad_row = groups_[0].tail_pivots.bad_row;
  result.out_of_patience = out_of_patience_;
  if (result.out_of_patience) return false;
  for (const Group& group : groups_)
    for (const Tally* pivots : {&group.head_pivots, &group.tail_pivots}) {
      if (pivots->failed) return false;
      result.logdet += pivots->logdet;
      result.cancellation = std::max(result.cancellation, pivots->cancellation);
    }
  return true;
}

}  // namespace sparsegp
