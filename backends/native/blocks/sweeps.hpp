// The sweeps along one group of segments: elimination, the two substitutions, and inversion.
// sweeper.hpp says what each does.
#pragma once

#include <cmath>
#include <cstring>

#include "blocks/buffer.hpp"
#include "blocks/layout.hpp"
#include "blocks/wide.hpp"
#include "common/team.hpp"

namespace sparsegp::SPARSEGP_ISA {

template <class T>
SPARSEGP_INLINE T magnitude(T value) {
  if constexpr (kLanesOf<T> == 1)
    return std::fabs(value);
  else
    return abs(value);
}
SPARSEGP_INLINE bool any(bool flag) { return flag; }

template <class T>
class PivotTally {
 public:
  // `pivot` comes multiplied by its expected sign. `source` is the size of what it is left from.
  SPARSEGP_INLINE void add(T pivot, T reciprocal, T source) {
    const T one = 1.0 - T{};
    // NaN fails both comparisons. The limits keep the reciprocal and the product of pivots normal.
    const auto usable = (pivot > 1e-300) & (pivot < 1e300);
    bad_ = usable ? bad_ : one;
    logs_.add((usable ? pivot : one) - Lanes{});
    const T ratio = source * magnitude(reciprocal);
    cancellation_ = ratio > cancellation_ ? ratio : cancellation_;
  }
  SPARSEGP_INLINE bool failed() const { return any(bad_ > 0.0); }
  void add_to(Tally& tally) const {
    tally.failed |= failed();
#pragma GCC unroll 1
    for (int lane = 0; lane < kLanesOf<T>; ++lane) {
      tally.logdet += logs_.total(lane);
      tally.cancellation = std::max(tally.cancellation, lane_of(cancellation_, lane));
    }
  }

 private:
  LogSum logs_;
  T cancellation_{}, bad_{};
};

template <class T, int B>
class Sweeps {
 public:
  Sweeps(const Layout<T, B>& layout, T* factor, Count group, Team& team)
      : layout_(layout),
        factor_(factor + group * layout.length() * 2 * b() * b()),
        group_(group),
        team_(team) {}

  template <bool Tracks>
  Count eliminate(const Symmetric& matrix, const std::int8_t* signs, Count from, Count to,
                  double* carry, Tally& result, Influence* influence) const {
    const Count b = this->b(), width = (Tracks ? 3 : 2) * b;
    Scratch<T, 3 * B * B> panel_space(b * padded(width));
    Scratch<T, B * B> carry_space(b * b);
    Scratch<T, 3 * B * B> tracked_space(Tracks ? 3 * b * b : 0);
    Scratch<T, B> sources(b);
    const Block<T> panel{panel_space.data(), padded(width)}, carried{carry_space.data(), b};
    const Block<T> scaled{tracked_space.data(), b};
    const Block<T> transfer = scaled.from(Tracks ? b : 0, 0);
    const Block<T> first_inverse = scaled.from(Tracks ? 2 * b : 0, 0);
    copy(carry, b * b, carried.data);
    if constexpr (Tracks) {
      copy(influence->transfer, b * b, transfer.data);
      copy(influence->first_inverse, b * b, first_inverse.data);
    }
    PivotTally<T> tally;
    Count step = from, bad_row = -1;
    while (step < to) {
      poll_at(step);
      const Count start = layout_.start(group_, step);
      const Block<T> factor = factor_at(step++);
      layout_.load(matrix, start, panel);
      expect(step, matrix, layout_.start(group_, step), matrix.values);
      for (Count i = 0; i < b; ++i) {
        sources.data()[i] = magnitude(panel[i][i]) + magnitude(carried[i][i]);
        for (Count j = i; j < b; ++j) panel[i][j] += carried[i][j];
        if constexpr (Tracks) copy(transfer[i], b, panel[i] + 2 * b);
      }
      const bool ends = !Tracks && is_final(start);
      eliminate_block(ends ? b : width, panel, factor);
      for (Count i = 0; i < b; ++i) {
        const T pivot = signs ? panel[i][i] * layout_.read(signs, start + i, 1.0) : panel[i][i];
        tally.add(pivot, factor[i][i], sources.data()[i]);
        if (kLanesOf<T> == 1 && bad_row < 0 && tally.failed()) bad_row = start + i;
      }
      if (bad_row >= 0) break;
      if (ends) {
        for (Count i = 0; i < b; ++i) std::fill_n(factor[i] + b, b, T{});
        std::fill_n(carried.data, b * b, T{});
        continue;
      }
      const Block<T> coupling = factor.from(0, b).transposed();
      minus_upper_product(Into::kAssign, coupling, panel.from(0, b), carried);
      if constexpr (Tracks) {
        const Block<T> reached = panel.from(0, 2 * b);
        for (Count i = 0; i < b; ++i)
          for (Count j = 0; j < b; ++j) scaled[i][j] = -factor[i][i] * reached[i][j];
        minus_upper_product(Into::kAdd, scaled.transposed(), reached, first_inverse);
        minus_product(coupling, reached, transfer);
        if (step % 8 != 0) continue;
        influence->size = scaled_size(scaled, reached);
        if (influence->size < influence->cutoff) break;
      }
    }
    copy(carried.data, b * b, carry);
    if constexpr (Tracks) {
      copy(transfer.data, b * b, influence->transfer);
      copy(first_inverse.data, b * b, influence->first_inverse);
    }
    tally.add_to(result);
    result.bad_row = bad_row;
    return step;
  }

  void forward(Count steps, const double* rhs, double* x, double* carry) const {
    const Count b = this->b();
    Scratch<T, 2 * B> space(2 * b);
    T* const work = space.data();
    copy(carry, b, work + b);
    for (Count step = 0; step < steps; ++step) {
      poll_at(step);
      const Count start = layout_.start(group_, step);
      const Block<T> factor = factor_at(step);
      for (Count i = 0; i < b; ++i) {
        work[i] = work[b + i] + layout_.read(rhs, start + i, 0.0);
        work[b + i] = T{};
      }
      for (Count i = 0; i < b; ++i) {
        prefetch_row(step + 1, i);
        const T known = work[i];
        for (Count j = i + 1; j < 2 * b; ++j) work[j] -= factor[i][j] * known;
        layout_.write(known * factor[i][i], x, start + i);
      }
    }
    copy(work + b, b, carry);
  }

  void backward(Count steps, double* x, double* edge, bool keep) const {
    const Count b = this->b();
    Scratch<T, 2 * B> space(2 * b);
    T* const work = space.data();
    copy(edge, b, work);
    for (Count step = steps - 1; step >= 0; --step) {
      poll_at(step);
      const Count start = layout_.start(group_, step);
      const Block<T> factor = factor_at(step);
      copy(work, b, work + b);
      for (Count i = b - 1; i >= 0; --i) {
        prefetch_row(step - 1, i);
        work[i] = layout_.read(x, start + i, 0.0) - dot(factor[i], work, i + 1, 2 * b);
        if (keep) layout_.write(work[i], x, start + i);
      }
    }
    copy(work, b, edge);
  }

  void invert(Count steps, const Symmetric& matrix, const double* following, double* first,
              double* values) const {
    const Count b = this->b(), row = b * kLanesOf<T>;
    const Count side = steps == 1 && is_final(layout_.start(group_, 0)) ? b : 2 * b;
    std::conditional_t<kIsGeneral, Buffer<T>, Scratch<T, 4 * B * B>> space(side * padded(side));
    const Block<T> inverse{space.data(), padded(side)};
    for (Count i = 0; following && i < b; ++i) copy(following + i * row, b, inverse[i]);
    for (Count step = steps - 1; step >= 0; --step) {
      poll_at(step);
      const Count start = layout_.start(group_, step);
      expect(step - 1, matrix, start, values);
      for (Count i = 0; i < b && !is_final(start); ++i) {
        if (!layout_.is_long()) prefetch_row(step - 1, i);
        for (Count j = 0; j < b; ++j) inverse[b + i][b + j] = inverse[i][j];
      }
      if constexpr (kIsGeneral)
        general().extend_inverse(Into::kAssign, b, is_final(start) ? b : 2 * b, factor_at(step),
                                 inverse);
      else
        Kernels::extend_inverse(Into::kAssign, b, 2 * b, factor_at(step), inverse);
      layout_.store(matrix, start, inverse, values);
    }
    for (Count i = 0; kIsGeneral && first && i < b; ++i) copy(inverse[i], b, first + i * row);
  }

 private:
  using Kernels = Dense<T, B != 0>;

  // Either side may be a caller's array, which is not aligned to a vector.
  static SPARSEGP_INLINE void copy(const void* from, Count entries, void* to) {
    std::memcpy(to, from, entries * sizeof(T));
  }

  SPARSEGP_INLINE Count b() const { return layout_.b(); }
  SPARSEGP_INLINE Block<T> factor_at(Count step) const {
    return {factor_ + step * 2 * b() * b(), 2 * b()};
  }

  static constexpr bool kIsGeneral = Layout<T, B>::kIsGeneral;
  SPARSEGP_INLINE wide::Kernels general() const {
    return {team_, b() >= blas::kWideBlock, 1, &ahead_};
  }
  // Has the products fetch a step's part of the factor, and the columns of the block at `start`.
  SPARSEGP_INLINE void expect(Count step, const Symmetric& matrix, Count start,
                              const double* values) const {
    if (!kIsGeneral || !layout_.is_long() || b() >= blas::kWideBlock || step < 0 ||
        step >= layout_.length())
      return;
    const auto at = [&](Count column) {
      return values + matrix.starts[std::clamp<Count>(column, 0, matrix.size)];
    };
    if constexpr (kIsGeneral)
      ahead_.expect(at(start), at(start + b()), factor_at(step).data, factor_at(step + 1).data);
  }
  // Of a few wide blocks, the coupling that the final one lacks would be much of the work.
  SPARSEGP_INLINE bool is_final(Count start) const { return kIsGeneral && layout_.is_final(start); }

  SPARSEGP_INLINE void eliminate_block(Count width, Block<T> panel, Block<T> factor) const {
    if constexpr (kIsGeneral)
      general().eliminate(b(), width, std::min(width, 2 * b()), panel, factor);
    else
      Kernels::eliminate(b(), width, 2 * b(), panel, factor);
  }
  SPARSEGP_INLINE void minus_product(Block<T> left, Block<T> right, Block<T> out) const {
    if constexpr (kIsGeneral)
      general().minus_product(Into::kAssign, b(), b(), b(), left, right, out);
    else
      Kernels::minus_product(Into::kAssign, b(), b(), b(), left, right, out);
  }
  SPARSEGP_INLINE void minus_upper_product(Into into, Block<T> left, Block<T> right,
                                           Block<T> out) const {
    if constexpr (kIsGeneral)
      general().minus_upper_product(into, b(), b(), left, right, out);
    else
      Kernels::minus_upper_product(into, b(), left, right, out);
  }

  // The hardware does not foresee rows that start at a diagonal, least of all taken backwards.
  SPARSEGP_INLINE void prefetch_row(Count step, Count i) const {
    if (B != 0 || step < 0 || step >= layout_.length()) return;
    prefetch(factor_at(step)[i] + i, factor_at(step)[i] + 2 * b());
  }

  // Rows an odd number of cache lines apart do not compete for the same sets of the cache.
  static SPARSEGP_INLINE Count padded(Count width) {
    constexpr Count kPerLine = 64 / sizeof(T);
    return B ? width : ((width + kPerLine - 1) / kPerLine | 1) * kPerLine;
  }

  SPARSEGP_INLINE void poll_at(Count step) const {
    if (step % (B ? 4096 : 32) == 0 || b() > kLargeBlock) team_.check();
  }
  static constexpr Count kLargeBlock = 64;

  // Backwards, so that the unknown found last is needed last.
  static SPARSEGP_INLINE T dot(const T* left, const T* right, Count from, Count to) {
    if constexpr (B == 0 && kLanesOf<T> == 1) {
      // The nearest unknowns were stored a moment ago one by one, and a vector load would stall.
      using Vector = tiles::Run<kLanes>::Vector;
      Lanes far{};
      for (; to - from >= kLanes + 4; to -= kLanes)
        far += *reinterpret_cast<const Vector*>(left + to - kLanes) *
               *reinterpret_cast<const Vector*>(right + to - kLanes);
      double total = sum(far);
      while (to-- > from) total += left[to] * right[to];
      return total;
    }
    T total{};
    while (to-- > from) total += left[to] * right[to];
    return total;
  }

  double scaled_size(Block<T> scaled, Block<T> reached) const {
    T total{};
    for (Count j = 0; j < b(); ++j) {
      T column{};
      for (Count i = 0; i < b(); ++i) column += magnitude(scaled[i][j] * reached[i][j]);
      total += column / magnitude(factor_at(0)[j][j]);
    }
    double sum = 0;
    for (int lane = 0; lane < kLanesOf<T>; ++lane) sum += lane_of(total, lane);
    return std::sqrt(sum);
  }

  const Layout<T, B> layout_;
  T* const factor_;
  const Count group_;
  Team& team_;
  mutable Ahead ahead_;
};

}  // namespace sparsegp::SPARSEGP_ISA
