// The dense kernels for one block of any size, which do what those of Dense do. Rows are taken
// eight at a time, and a block that outgrows the cache is cut up, so that nearly all the work is in
// large products.
#pragma once

#include "blocks/blas.hpp"
#include "blocks/dense.hpp"
#include "common/team.hpp"

namespace sparsegp::SPARSEGP_ISA::wide {

using Part = Block<double>;
using Narrow = Dense<double, false>;

constexpr Count kGroup = 8;         // rows of a tile
constexpr Count kCached = 1 << 16;  // numbers that stay in the cache between passes
// Beyond that, these rows of the inverse share one pass over its known part, with and without BLAS.
constexpr Count kPanel = 192, kOwnPanel = 32;
constexpr Count kShortestForBlas = 32;  // of a product's sides; below, its copies cost too much
constexpr Count kDeepestPass = 128;

// to (columns × rows) = fromᵀ
__attribute__((noinline)) inline void transpose(Count rows, Count columns, Part from, Part to) {
  Count top = 0;
  for (; top + kGroup <= rows; top += kGroup)
    for (Count j = 0; j < columns; ++j)
#pragma GCC unroll 8
      for (Count i = 0; i < kGroup; ++i) to[j][top + i] = from[top + i][j];
  for (; top < rows; ++top)
    for (Count j = 0; j < columns; ++j) to[j][top] = from[top][j];
}

// Copies the upper triangle into the lower.
inline void mirror(Count size, Part square) {
  for (Count top = 0; top < size; top += kGroup) {
    const Count bottom = std::min(top + kGroup, size);
    for (Count i = top; i < bottom; ++i)
      for (Count j = top; j < i; ++j) square[i][j] = square[j][i];
    if (bottom < size)
      transpose(kGroup, size - bottom, square.from(top, bottom), square.from(bottom, top));
  }
}

// rows (kGroup × columns) = L⁻¹ rows, for the unit lower triangle L that `lower` starts with.
__attribute__((noinline)) inline void substitute_group(Count columns, Part lower, Part rows) {
  double weights[kGroup][kGroup];
  for (Count i = 1; i < kGroup; ++i)
    for (Count k = 0; k < i; ++k) weights[i][k] = lower(i, k);
  const auto solve = [&](auto run, Count j) __attribute__((always_inline)) {
    using Vector = typename decltype(run)::Vector;
    Vector x[kGroup];
#pragma GCC unroll 8
    for (Count i = 0; i < kGroup; ++i) {
      x[i] = *reinterpret_cast<Vector*>(rows[i] + j);
#pragma GCC unroll 8
      for (Count k = 0; k < i; ++k) x[i] -= weights[i][k] * x[k];
    }
#pragma GCC unroll 8
    for (Count i = 1; i < kGroup; ++i) *reinterpret_cast<Vector*>(rows[i] + j) = x[i];
  };
  Count j = 0;
  for (; j + kLanes <= columns; j += kLanes) solve(tiles::Run<kLanes>{}, j);
#pragma GCC unroll 1
  for (; j < columns; ++j) solve(tiles::Run<1>{}, j);
}

class Kernels {
 public:
  // With `uses_blas`, large products go to the BLAS. The inverse's are cut into `shares`, each for
  // a thread of the team.
  Kernels(Team& team, bool uses_blas, int shares, Ahead* ahead = nullptr)
      : team_(team), uses_blas_(uses_blas), shares_(shares), ahead_(ahead) {}

  __attribute__((noinline)) void minus_product(Into into, Count rows, Count columns, Count depth,
                                               Part left, Part right, Part out) const {
    if (uses_blas_ && std::min({rows, columns, depth}) >= kShortestForBlas) {
      team_.check();
      return blas::minus_product(into == Into::kAdd, rows, columns, depth, operand(left),
                                 operand(right), out.data, out.row_step);
    }
    if (depth == 0 && into == Into::kAdd) return;
    // A strip of the right side stays in the first cache while the rows pass over it.
    const Count step = rows > kGroup ? kDeepestPass : depth;
    for (; depth > step; depth -= step, into = Into::kAdd) {
      tiles::product(into, rows, columns, step, left, right, out, ahead_);
      left = left.from(0, step), right = right.from(step, 0);
    }
    tiles::product(into, rows, columns, depth, left, right, out, ahead_);
  }

  __attribute__((noinline)) void minus_upper_product(Into into, Count size, Count depth, Part left,
                                                     Part right, Part out) const {
    if (size * depth <= kCached || size <= 2 * kGroup) {
      for (Count i = 0; i < size; i += kGroup)
        minus_product(into, std::min(kGroup, size - i), size - i, depth, left.from(i, 0),
                      right.from(0, i), out.from(i, i));
      return;
    }
    const Count half = half_of(size);
    minus_upper_product(into, half, depth, left, right, out);
    minus_product(into, half, size - half, depth, left, right.from(0, half), out.from(0, half));
    minus_upper_product(into, size - half, depth, left.from(half, 0), right.from(0, half),
                        out.from(half, half));
  }

  __attribute__((noinline)) void eliminate(Count size, Count width, Count kept, Part panel,
                                           Part factor) const {
    if (size * width > kCached && size > 2 * kGroup) {
      const Count half = half_of(size), rest = size - half;
      eliminate(half, width, kept, panel, factor);
      const Part weights = factor.from(0, half).transposed();
      minus_upper_product(Into::kAdd, rest, half, weights, panel.from(0, half),
                          panel.from(half, half));
      minus_product(Into::kAdd, rest, width - size, half, weights, panel.from(0, size),
                    panel.from(half, size));
      return eliminate(rest, width - half, kept - half, panel.from(half, half),
                       factor.from(half, half));
    }
    for (Count top = 0; top < size; top += kGroup) {
      const Count rows = std::min(kGroup, size - top);
      minus_product(Into::kAdd, rows, width - top, top, factor.from(0, top).transposed(),
                    panel.from(0, top), panel.from(top, top));
      const Part own{panel[top] + top, panel.row_step}, scaled{factor[top] + top, factor.row_step};
      if (rows == kGroup)
        eliminate_group(width - top, kept - top, own, scaled);
      else
        Narrow::eliminate(rows, width - top, kept - top, own, scaled);
    }
  }

  __attribute__((noinline)) void extend_inverse(Into into, Count size, Count width, Part factor,
                                                Part inverse) const {
    const Count step = width * width <= 2 * kCached ? kGroup : uses_blas_ ? kPanel : kOwnPanel;
    for (Count bottom = size, top; bottom > 0; bottom = top) {
      top = (bottom - 1) / step * step;
      const Count rows = bottom - top, known = width - bottom;
      const Part own{factor[top] + top, factor.row_step};
      const Part corner{inverse[top] + top, inverse.row_step};
      if (rows <= kRowGroup) {
        Narrow::extend_inverse(into, rows, width - top, own, corner);
        continue;
      }
      in_shares(known, rows * known, [&](Count first, Count columns) {
        const Part beside = corner.from(0, rows + first);
        minus_product(into, rows, columns, known, own.from(0, rows),
                      corner.from(rows, rows + first), beside);
        substitute(rows, columns, own, beside);
        transpose(rows, columns, beside, corner.from(rows + first, 0));
      });
      minus_upper_product(into, rows, known, own.from(0, rows), corner.from(rows, 0), corner);
      if (rows > kGroup)
        extend_inverse(Into::kAdd, rows, rows, own, corner);
      else
        Narrow::finish_corner(rows, own, corner);
    }
  }

 private:
  static blas::Operand operand(Part part) {
    const bool transposed = part.column_step != 1;
    return {part.data, transposed ? part.column_step : part.row_step, transposed};
  }

  static Count half_of(Count size) { return (size / 2 + kGroup - 1) / kGroup * kGroup; }

  // Calls work(first column, columns) on parts of a product that costs `each` for a column.
  template <class Work>
  void in_shares(Count columns, Count each, const Work& work) const {
    constexpr Count kWorthAThread = 1 << 22;
    const Count shares = std::min<Count>(shares_, columns * each / kWorthAThread);
    if (shares < 2) return work(0, columns);
    const auto edge = [&](Count share) {
      return share == shares ? columns : columns * share / shares / kGroup * kGroup;
    };
    team_.run(shares, [&](Count share) { work(edge(share), edge(share + 1) - edge(share)); });
  }

  static SPARSEGP_INLINE void eliminate_group(Count width, Count kept, Part panel, Part factor) {
    using Row = tiles::Run<kGroup>::Vector;
    Row rows[kGroup];
#pragma GCC unroll 8
    for (Count i = 0; i < kGroup; ++i) rows[i] = *reinterpret_cast<Row*>(panel[i]);
#pragma GCC unroll 8
    for (Count i = 0; i < kGroup; ++i) {
      const double reciprocal = 1 / rows[i][i];
      *reinterpret_cast<Row*>(panel[i]) = rows[i];
      *reinterpret_cast<Row*>(factor[i]) = rows[i] * reciprocal;
#pragma GCC unroll 8
      for (Count k = i + 1; k < kGroup; ++k) rows[k] -= factor[i][k] * rows[i];
      factor[i][i] = reciprocal;
    }
    substitute_group(width - kGroup, factor.transposed(), panel.from(0, kGroup));
#pragma GCC unroll 1
    for (Count i = 0; i < kGroup; ++i) {
      const double reciprocal = factor[i][i];
      for (Count j = kGroup; j < kept; ++j) factor[i][j] = panel[i][j] * reciprocal;
    }
  }

  // rows (size × columns) = U⁻¹ rows, for the unit upper triangle U that `factor` starts with.
  __attribute__((noinline)) void substitute(Count size, Count columns, Part factor,
                                            Part rows) const {
    if (size > kGroup) {
      const Count half = half_of(size);
      substitute(size - half, columns, factor.from(half, half), rows.from(half, 0));
      minus_product(Into::kAdd, half, columns, size - half, factor.from(0, half),
                    rows.from(half, 0), rows);
      substitute(half, columns, factor, rows);
    } else if (size == kGroup) {  // read backwards, U is a lower triangle
      substitute_group(columns, {&factor(size - 1, size - 1), -factor.row_step, -1},
                       {rows[size - 1], -rows.row_step});
    } else {
      for (Count i = size - 2; i >= 0; --i)
        tiles::product(Into::kAdd, 1, columns, size - i - 1, factor.from(i, i + 1),
                       rows.from(i + 1, 0), rows.from(i, 0));
    }
  }

  Team& team_;
  const bool uses_blas_;
  const int shares_;
  Ahead* const ahead_;
};

}  // namespace sparsegp::SPARSEGP_ISA::wide
