// Row-major blocks and their products, in tiles that stay in registers. With T = Lanes each number
// stands for several segments at once; with T = double the vectors run along the rows instead.
#pragma once

#include <utility>

#include "blocks/csc.hpp"
#include "common/lanes.hpp"

namespace sparsegp::SPARSEGP_ISA {

template <class T>
constexpr int kLanesOf = sizeof(T) / sizeof(double);

template <class T>
struct Block {
  T* data;
  Count row_step;
  Count column_step = 1;  // only the left side of a product may have another

  SPARSEGP_INLINE T& operator()(Count row, Count column) const {
    return data[row * row_step + column * column_step];
  }
  SPARSEGP_INLINE T* operator[](Count row) const { return data + row * row_step; }
  SPARSEGP_INLINE Block from(Count row, Count column) const {
    return {&(*this)(row, column), row_step, column_step};
  }
  SPARSEGP_INLINE Block transposed() const { return {data, column_step, row_step}; }
};

enum class Into { kAssign, kAdd };

// Memory that will be needed next. Products ask for it a line at a time, so that it arrives while
// they compute; asked for all at once, it would stall the core.
class Ahead {
 public:
  static constexpr Count kLine = 8;  // doubles

  void expect(const double* begin, const double* end, const double* then, const double* then_end) {
    next_ = begin, end_ = end, then_ = then, then_end_ = then_end;
  }
  // The start of so many lines, or null.
  SPARSEGP_INLINE const double* take(Count lines) {
    if (end_ - next_ < lines * kLine) expect(then_, then_end_, nullptr, nullptr);
    if (end_ - next_ < lines * kLine) return nullptr;
    return std::exchange(next_, next_ + lines * kLine);
  }

 private:
  const double *next_ = nullptr, *end_ = nullptr, *then_ = nullptr, *then_end_ = nullptr;
};

namespace tiles {

template <int Width>
struct Run {
  typedef double Vector __attribute__((vector_size(8 * Width), aligned(8), may_alias));
};
template <>
struct Run<1> {
  typedef double Vector;
};

// Rows × Vectors sums, each vector `Width` doubles. The last vector starts at column `last`, and so
// may overlap the one before it, which spares a ragged edge any narrower code.
template <class T, int Rows, int Vectors, int Width>
SPARSEGP_INLINE void tile(Into into, Count depth, Count last, Block<T> left, Block<T> right,
                          Block<T> out, Ahead* ahead) {
  using Vector = typename Run<Width>::Vector;
  const auto at = [last](T* row, int j) __attribute__((always_inline)) {
    return row + (j == Vectors - 1 ? last : j * Width / kLanesOf<T>);
  };
  Vector sums[Rows][Vectors];
#pragma GCC unroll 8
  for (int i = 0; i < Rows; ++i)
#pragma GCC unroll 4
    for (int j = 0; j < Vectors; ++j)
      sums[i][j] = into == Into::kAdd ? *reinterpret_cast<Vector*>(at(out[i], j)) : Vector{};
  const auto add = [&](Count k) __attribute__((always_inline)) {
    if constexpr (Rows == 8) {  // the hardware does not follow rows that lie so far apart
#pragma GCC unroll 4
      for (int j = 0; j < Vectors; ++j) __builtin_prefetch(right[k + 6] + j * Width);
    }
#pragma GCC unroll 8
    for (int i = 0; i < Rows; ++i)
#pragma GCC unroll 4
      for (int j = 0; j < Vectors; ++j)
        sums[i][j] -= left(i, k) * *reinterpret_cast<const Vector*>(at(right[k], j));
  };
  const bool has_time = kLanesOf<T> == 1 && Rows * Vectors >= 2 * kLanes && Width == kLanes;
  if (const double* const wanted = has_time && ahead ? ahead->take(depth) : nullptr)
    for (Count k = 0; k < depth; ++k) __builtin_prefetch(wanted + k * Ahead::kLine, 0, 2), add(k);
  else
    for (Count k = 0; k < depth; ++k) add(k);
#pragma GCC unroll 8
  for (int i = 0; i < Rows; ++i)
#pragma GCC unroll 4
    for (int j = 0; j < Vectors; ++j) *reinterpret_cast<Vector*>(at(out[i], j)) = sums[i][j];
}

// The tallest tiles that fit, then lower ones for what is left.
template <class T, int Rows, int Vectors, int Width>
SPARSEGP_INLINE void strip(Into into, Count rows, Count depth, Count last, Block<T> left,
                           Block<T> right, Block<T> out, Ahead* ahead = nullptr) {
  for (; rows >= Rows; rows -= Rows, left = left.from(Rows, 0), out = out.from(Rows, 0))
    tile<T, Rows, Vectors, Width>(into, depth, last, left, right, out, ahead);
  if constexpr (Rows > 1)
    if (rows > 0) strip<T, Rows / 2, Vectors, Width>(into, rows, depth, last, left, right, out);
}

// For fewer than 2 × Width columns.
template <int Width>
SPARSEGP_INLINE void thin_strip(Into into, Count rows, Count columns, Count depth,
                                Block<double> left, Block<double> right, Block<double> out) {
  if (columns >= Width)
    strip<double, 4, Width == 1 ? 1 : 2, Width>(into, rows, depth, columns - Width, left, right,
                                                out);
  else if constexpr (Width > 1)
    thin_strip<Width / 2>(into, rows, columns, depth, left, right, out);
}

// out (rows × columns) = or += −left (rows × depth) · right (depth × columns)
template <class T>
__attribute__((noinline)) void product(Into into, Count rows, Count columns, Count depth,
                                       const Block<T>& left, const Block<T>& right,
                                       const Block<T>& out, Ahead* ahead = nullptr) {
  constexpr int kStep = kLanes / kLanesOf<T>;  // columns to a vector
  constexpr int kRows = kStep == 8 ? 8 : 4;    // AVX-512 has twice the registers
  constexpr int kWidest = kLanes == 8 && kRows == 4 ? 4 : 3;
  if constexpr (kStep > 1)
    if (columns < kStep) return thin_strip<kStep / 2>(into, rows, columns, depth, left, right, out);
  for (Count first = 0, vectors; first < columns; first += vectors * kStep) {
    // A ragged last vector must share its tile with the one that it overlaps.
    const Count remaining = (columns - first + kStep - 1) / kStep;
    vectors = remaining == kWidest + 1 ? kWidest - 1 : std::min<Count>(remaining, kWidest);
    const Count last = std::min(vectors * kStep, columns - first) - kStep;
    const Block<T> source{right.data + first, right.row_step}, to{out.data + first, out.row_step};
    if (kWidest == 4 && vectors == 4)
      strip<T, kRows, kWidest, kLanes>(into, rows, depth, last, left, source, to);
    else if (vectors == 3)
      strip<T, kRows, 3, kLanes>(into, rows, depth, last, left, source, to, ahead);
    else if (vectors == 2)
      strip<T, kRows, 2, kLanes>(into, rows, depth, last, left, source, to, ahead);
    else
      strip<T, kRows, 1, kLanes>(into, rows, depth, last, left, source, to);
  }
}

}  // namespace tiles
}  // namespace sparsegp::SPARSEGP_ISA
