// The moves between the matrix's columns and the dense blocks of a group of segments.
#pragma once

#include "blocks/dense.hpp"
#include "blocks/sweeper.hpp"

namespace sparsegp::SPARSEGP_ISA {

SPARSEGP_INLINE double lane_of(double value, int) { return value; }
SPARSEGP_INLINE double lane_of(const Lanes& value, int lane) { return value[lane]; }
SPARSEGP_INLINE void set_lane(double& target, int, double value) { target = value; }
SPARSEGP_INLINE void set_lane(Lanes& target, int lane, double value) {
  // One scalar store; indexing the vector can compile to a load, a blend and a whole store.
  typedef double Alias __attribute__((may_alias));
  reinterpret_cast<Alias*>(&target)[lane] = value;
}

template <class T, class Source>
SPARSEGP_INLINE T gather(const Source* source, Count stride) {
  if constexpr (kLanesOf<T> == 1) {
    return *source;
  } else {
    T result{};
#pragma GCC unroll 8
    for (int lane = 0; lane < kLanes; ++lane) result[lane] = source[lane * stride];
    return result;
  }
}

template <class T>
SPARSEGP_INLINE void scatter(const T& value, double* target, Count stride) {
#pragma GCC unroll 8
  for (int lane = 0; lane < kLanesOf<T>; ++lane) target[lane * stride] = lane_of(value, lane);
}

// B is the block size, or 0 if that is known only at run time.
template <class T, int B>
class Layout {
 public:
  static constexpr int kWidth = kLanesOf<T>;
  // One segment to a vector, with blocks of any size. Only this can be wide, or twisted.
  static constexpr bool kIsGeneral = kWidth == 1 && B == 0;

  explicit Layout(const Segments& segments)
      : size_(segments.size),
        block_size_(segments.block_size),
        length_(segments.length),
        stride_(segments.stride),
        repeating_end_(segments.repeating_end),
        entry_stride_(segments.entry_stride),
        last_start_(segments.last_start) {}

  SPARSEGP_INLINE Count b() const { return B ? B : block_size_; }
  Count size() const { return size_; }
  Count length() const { return length_; }
  // Whether a block's columns are too much to fetch at once.
  SPARSEGP_INLINE bool is_long() const { return kIsGeneral && b() >= 32; }

  // The first row of a block, in the first lane of a group.
  SPARSEGP_INLINE Count start(Count group, Count step) const {
    if (is_twisted() && group != kTop) return group == kMiddle ? stride_ : last_start_ - step * b();
    return group * kWidth * stride_ + step * b();
  }
  // Whether a block is coupled to none that is eliminated later.
  SPARSEGP_INLINE bool is_final(Count start) const {
    return is_twisted() ? start == stride_ : start + b() >= size_;
  }
  SPARSEGP_INLINE Count row_in_lane(Count row, int lane) const { return row + lane * stride_; }

  template <class Source>
  SPARSEGP_INLINE T read(const Source* vector, Count row, double past_end) const {
    if (row_in_lane(row, kWidth - 1) < size_) return gather<T>(vector + row, stride_);
    T result = past_end - T{};
    for (int lane = 0; row_in_lane(row, lane) < size_; ++lane)
      set_lane(result, lane, vector[row_in_lane(row, lane)]);
    return result;
  }

  SPARSEGP_INLINE void write(const T& value, double* vector, Count row) const {
    if (row_in_lane(row, kWidth - 1) < size_) return scatter(value, vector + row, stride_);
    for (int lane = 0; row_in_lane(row, lane) < size_; ++lane)
      vector[row_in_lane(row, lane)] = lane_of(value, lane);
  }

  // Fills `panel` (b × 2b) with a block row from its diagonal rightwards.
  SPARSEGP_INLINE void load(const Symmetric& matrix, Count start, Block<T> panel) const {
    if constexpr (kIsGeneral)
      if (goes_up(start)) return load_upwards(matrix, start, panel);
    const bool alike = lanes_are_alike(start);
    for (Count i = 0; i < b(); ++i) {
      T* const row = panel[i];
      if (!is_full(matrix, start + i)) std::fill_n(row, 2 * b(), T{});
      prefetch_column(matrix, start + i + (is_long() ? 2 : 2 * b()), matrix.diagonal,
                      matrix.values);
      if (alike) {
        walk(matrix, matrix.diagonal[start + i], matrix.starts[start + i + 1], start,
             [&](Count j, Count at) { row[j] = gather<T>(matrix.values + at, entry_stride_); });
        continue;
      }
      for (int lane = 0; lane < kWidth; ++lane) {
        const Count first = row_in_lane(start, lane), column = first + i;
        if (column >= size_)
          set_lane(row[i], lane, 1.0);
        else
          walk(matrix, matrix.diagonal[column], matrix.starts[column + 1], first,
               [&](Count j, Count at) { set_lane(row[j], lane, matrix.values[at]); });
      }
    }
  }

  // Writes all of `square` (2b × 2b) but its last diagonal block to the matrix's pattern.
  SPARSEGP_INLINE void store(const Symmetric& matrix, Count start, Block<T> square,
                             double* values) const {
    if constexpr (kIsGeneral)
      if (goes_up(start)) return store_upwards(matrix, start, square, values);
    const bool alone = kIsGeneral && is_final(start);
    const auto visit = [&](Count first, Count i, const auto& put) __attribute__((always_inline)) {
      const Count column = first + i;
      if (column >= size_) return;
      if (i < b())
        walk(matrix, own_block(matrix, column, i),
             alone ? next_block(matrix, column, i) : matrix.starts[column + 1], first, put);
      else
        walk(matrix, matrix.starts[column], own_block(matrix, column, i - b()), first, put);
    };
    const bool alike = lanes_are_alike(start);
    for (Count i = 0; i < (alone ? 1 : 2) * b(); ++i) {
      const T* const row = square[i];
      if (i < b())
        prefetch_column(matrix, start + i + (is_long() ? 2 : -b()), matrix.starts, values);
      if (alike)
        visit(start, i, [&](Count j, Count at) { scatter(row[j], values + at, entry_stride_); });
      else
        for (int lane = 0; lane < kWidth; ++lane)
          visit(row_in_lane(start, lane), i,
                [&](Count j, Count at) { values[at] = lane_of(row[j], lane); });
    }
  }

 private:
  SPARSEGP_INLINE bool is_twisted() const { return kIsGeneral && last_start_ > 0; }
  SPARSEGP_INLINE bool goes_up(Count start) const { return is_twisted() && start > stride_; }
  SPARSEGP_INLINE bool is_full(const Symmetric& matrix, Count column) const {
    return kIsGeneral && column < size_ &&
           matrix.starts[column + 1] - matrix.starts[column] == 3 * b();
  }

  // As `load` and `store`, where the next block is the one above.
  void load_upwards(const Symmetric& matrix, Count start, Block<T> panel) const {
    for (Count i = 0, column = start; i < b(); ++i, ++column) {
      T* const row = panel[i];
      if (!is_full(matrix, column)) std::fill_n(row, 2 * b(), T{});
      if (column >= size_) {
        row[i] = 1;
        continue;
      }
      prefetch_column(matrix, column + (is_long() ? 2 : -2 * b()), matrix.starts, matrix.values);
      const auto get = [&](Count j, Count at) { row[j] = matrix.values[at]; };
      walk(matrix, matrix.starts[column], own_block(matrix, column, i), start - 2 * b(), get);
      walk(matrix, matrix.diagonal[column], next_block(matrix, column, i), start, get);
    }
  }

  void store_upwards(const Symmetric& matrix, Count start, Block<T> square, double* values) const {
    const T* row;
    const auto put = [&](Count j, Count at) { values[at] = row[j]; };
    for (Count i = 0, column = start - b(); i < b(); ++i, ++column) {
      row = square[b() + i];
      walk(matrix, next_block(matrix, column, i), matrix.starts[column + 1], start, put);
    }
    for (Count i = 0, column = start; i < b() && column < size_; ++i, ++column) {
      row = square[i];
      prefetch_column(matrix, column + (is_long() ? 2 : b()), matrix.starts, values);
      const Count own = own_block(matrix, column, i);
      walk(matrix, matrix.starts[column], own, start - 2 * b(), put);
      walk(matrix, own, next_block(matrix, column, i), start, put);
    }
  }

  // For wide blocks, whose columns are visited in pieces that the hardware does not foresee.
  SPARSEGP_INLINE void prefetch_column(const Symmetric& matrix, Count column, const Index* begins,
                                       const double* values) const {
    if (!kIsGeneral || column < 0 || column >= size_) return;
    prefetch(values + begins[column], values + matrix.starts[column + 1]);
    if (is_full(matrix, column) && b() > 32) return;
    prefetch(matrix.rows + begins[column], matrix.rows + matrix.starts[column + 1]);
  }

  // Where the entries of its diagonal block begin, for the column that is `offset` into that block.
  static SPARSEGP_INLINE Count own_block(const Symmetric& matrix, Count column, Count offset) {
    Count at = std::max<Count>(matrix.diagonal[column] - offset, matrix.starts[column]);
    while (matrix.rows[at] < column - offset) ++at;
    return at;
  }

  // Likewise, where they end.
  SPARSEGP_INLINE Count next_block(const Symmetric& matrix, Count column, Count offset) const {
    Count at = std::min<Count>(matrix.diagonal[column] + b() - offset, matrix.starts[column + 1]);
    while (matrix.rows[at - 1] >= column - offset + b()) --at;
    return at;
  }

  // Calls move(row − first, position) for the entries in [begin, end) of one column.
  template <class Move>
  static SPARSEGP_INLINE void walk(const Symmetric& matrix, Count begin, Count end, Count first,
                                   const Move& move) {
    constexpr Count kRun = 8;
    const Index* const rows = matrix.rows;
    if constexpr (kIsGeneral) {
      // Consecutive rows move as whole vectors: a full column at once, or else in short runs.
      if (end - begin > 4 * kRun && rows[end - 1] - rows[begin] == end - 1 - begin) {
        const Count shift = rows[begin] - first - begin;
#ifndef __clang__
#pragma GCC ivdep
#endif
        for (Count at = begin; at < end; ++at) move(at + shift, at);
        return;
      }
      while (begin + kRun <= end) {
        const Count j = rows[begin] - first;
        if (rows[begin + kRun - 1] - rows[begin] != kRun - 1) {
          move(j, begin++);
          continue;
        }
#pragma GCC unroll 1
#ifndef __clang__
#pragma GCC ivdep
#endif
        for (Count k = 0; k < kRun; ++k) move(j + k, begin + k);
        begin += kRun;
      }
    }
    for (; begin < end; ++begin) move(rows[begin] - first, begin);
  }

  // Whether this block and the next have one pattern in all lanes, so that one walk serves them
  // all.
  SPARSEGP_INLINE bool lanes_are_alike(Count start) const {
    return kWidth > 1 && start > 0 && row_in_lane(start, kWidth - 1) + 2 * b() <= repeating_end_;
  }

  Count size_, block_size_, length_, stride_, repeating_end_, entry_stride_, last_start_;
};

}  // namespace sparsegp::SPARSEGP_ISA
