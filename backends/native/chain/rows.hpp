// The marks of one tile's points, and each lane's row of the `Table`. A row of −1 reads as zeros.
#pragma once

#include "chain/engine.hpp"
#include "chain/matrices.hpp"

namespace sparsegp::SPARSEGP_ISA {

class Rows {
 public:
  static constexpr Index kNoPoint = std::numeric_limits<Index>::max();

  // A lane takes `count` points from `first` on. It then stands still, with marks of −1.
  SPARSEGP_OUTLINE void load(int lane, Index first, int count, int steps) {
    const double* source = problem_.marks + first * width_;
    Lanes* const to = marks(0);
    const int own = count * width_;
    in_lane(marks(-1), 0, lane) = first ? source[-width_] : -1;
    SPARSEGP_UNROLL for (int at = 0; at < own; ++at) in_lane(to, at, lane) = source[at];
    for (int at = own; at < steps * width_; ++at) in_lane(to, at, lane) = -1;
  }

  // For filling a lane by hand: the step is to `point`, or with `observed` false it stops short of
  // that point, sees nothing, and has the same exposures open. Past the last point none is.
  SPARSEGP_OUTLINE void put(int lane, int step, Index point, bool observed) {
    const bool exists = point < problem_.count;
    for (int at = 0; at < width_; ++at)
      in_lane(marks(step), at, lane) =
          exists && (observed || at >= 2) ? problem_.marks[point * width_ + at] : -1;
  }

 protected:
  Rows(const Problem& problem, const Lanes* numbers, int capacity)
      : problem_(problem),
        table_(problem.structure->table),
        numbers_(numbers),
        slots_(table_.integrators),
        b_(problem.structure->states - slots_),
        width_(table_.marks()),
        marks_(static_cast<std::size_t>(capacity + 1) * width_) {}

  Lanes* marks(int i) const { return marks_ + (i + 1) * width_; }

  // The row of a point that has no exposure, and of the exposure that integrator k has open; else
  // −1.
  Lanes instant(int i) const {
    return slots_ ? (marks(i)[1] < 0 ? *marks(i) : splat(-1)) : *marks(i);
  }
  Lanes open(int i, int k) const {
    return marks(i)[3 + 2 * k] > 0 ? marks(i)[2 + 2 * k] : splat(-1);
  }
  // 1 / exposure, in the integrator's unit
  SPARSEGP_OUTLINE Lanes rate(int i, int k) const {
    const Lanes row = open(i, k);
    return row < 0 ? Lanes{} : marks(i)[3 + 2 * k] / pick(row, Table::kScale);
  }

  // A field of each lane's row, or 0; and the reverse.
  SPARSEGP_INLINE Lanes pick(Lanes rows, int field) const {
    Lanes found{};
    if (table_.rows > kLanes) return gather(rows, field);
    const Lanes* own = numbers_ + table_.first_row + field;
    for (int k = 0; k < table_.rows; ++k, own += table_.row_size) found = rows == k ? *own : found;
    return found;
  }

  SPARSEGP_INLINE void unpick(Lanes rows, int field, Lanes bar, Lanes* out) const {
    if (table_.rows > kLanes) return scatter(rows, field, bar, out);
    Lanes* own = out + table_.first_row + field;
    for (int k = 0; k < table_.rows; ++k, own += table_.row_size) *own += rows == k ? bar : Lanes{};
  }

  // Calls take(step, the field of its own row) for a whole tile; and the reverse.
  template <class Take>
  SPARSEGP_INLINE void pick_all(int steps, int field, Take take) const {
    const Lanes* const rows = marks(0);
    const int width = width_;
    with_size(table_.rows, [&](auto size) {
      constexpr int kRows = decltype(size)::value;
      Lanes own[kRows ? kRows : 1];
      for (int k = 0; k < kRows; ++k)
        own[k] = numbers_[table_.first_row + k * table_.row_size + field];
      for (int i = 0; i < steps; ++i) {
        Lanes found = kRows ? Lanes{} : pick(rows[i * width], field);
        for (int k = 0; k < kRows; ++k) found = rows[i * width] == k ? own[k] : found;
        take(i, found);
      }
    });
  }

  SPARSEGP_OUTLINE void unpick_all(int steps, int field, const Lanes* bar, int stride,
                                   Lanes* out) const {
    const Lanes* const rows = marks(0);
    with_size(table_.rows, [&](auto size) {
      constexpr int kRows = decltype(size)::value;
      Lanes sums[kRows ? kRows : 1] = {};
      for (int i = 0; i < steps; ++i) {
        if (!kRows) unpick(rows[i * width_], field, bar[i * stride], out);
        for (int k = 0; k < kRows; ++k)
          sums[k] += rows[i * width_] == k ? bar[i * stride] : Lanes{};
      }
      for (int k = 0; k < kRows; ++k)
        out[table_.first_row + k * table_.row_size + field] += sums[k];
    });
  }

  SPARSEGP_OUTLINE Lanes gather(Lanes rows, int field) const {
    Lanes found{};
    for (int lane = 0; lane < kLanes; ++lane)
      if (const int at = place(rows[lane], field); at >= 0) found[lane] = problem_.coefficients[at];
    return found;
  }

  SPARSEGP_OUTLINE void scatter(Lanes rows, int field, Lanes bar, Lanes* out) const {
    for (int lane = 0; lane < kLanes; ++lane)
      if (const int at = place(rows[lane], field); at >= 0) in_lane(out, at, lane) += bar[lane];
  }

  int place(double row, int field) const {
    if (!(row >= 0 && row < table_.rows)) return -1;
    return table_.first_row + static_cast<int>(row) * table_.row_size + field;
  }

  // factor · g(time), into the kernel's states of `out`
  SPARSEGP_INLINE void read(Lanes rows, Lanes factor, Lanes time, Lanes* out) const {
    for (int j = 0; j < b_; ++j) {
      Lanes value{};
      for (int power = table_.degree;; value *= time - table_.origins[j]) {
        value += pick(rows, Table::kWeights + power * b_ + j);
        if (power-- == 0) break;
      }
      out[slots_ + j] = factor * value;
    }
  }

  // The reverse of `read`. Returns the derivative by the time.
  SPARSEGP_OUTLINE Lanes unread(Lanes rows, Lanes factor, Lanes time, const Lanes* bar,
                                Lanes* out) const {
    Lanes by_time{};
    for (int j = 0; j < b_; ++j) {
      Lanes share = factor * bar[slots_ + j];
      for (int power = 0, field = Table::kWeights + j;; share *= time - table_.origins[j]) {
        unpick(rows, field, share, out);
        if (power++ == table_.degree) break;
        by_time += double(power) * share * pick(rows, field += b_);
      }
    }
    return by_time;
  }

  const Problem& problem_;
  const Table& table_;
  const Lanes* const numbers_;
  const int slots_, b_;  // the integrators, and the kernel's states
  const int width_;
  const Buffer marks_;
};

}  // namespace sparsegp::SPARSEGP_ISA
