// Elimination and inversion of dense blocks, four rows at a time.
#pragma once

#include "blocks/tiles.hpp"

namespace sparsegp::SPARSEGP_ISA {

// Rows that share one pass over the right side of a product.
constexpr int kRowGroup = 4;

// `Small` says that every size is a compile-time constant, so plain loops unroll in full.
template <class T, bool Small>
struct Dense {
  // out (rows × columns) = or += −left (rows × depth) · right (depth × columns)
  static SPARSEGP_INLINE void minus_product(Into into, Count rows, Count columns, Count depth,
                                            Block<T> left, Block<T> right, Block<T> out) {
    if constexpr (Small) {
      for (Count i = 0; i < rows; ++i)
        for (Count j = 0; j < columns; ++j) {
          T sum = into == Into::kAdd ? out[i][j] : T{};
          for (Count k = 0; k < depth; ++k) sum -= left(i, k) * right[k][j];
          out[i][j] = sum;
        }
    } else if (depth > 0 || into == Into::kAssign) {
      tiles::product(into, rows, columns, depth, left, right, out);
    }
  }

  // The same for a square result, of which only the upper triangle is wanted.
  static SPARSEGP_INLINE void minus_upper_product(Into into, Count size, Block<T> left,
                                                  Block<T> right, Block<T> out) {
    constexpr Count kStep = Small ? 1 : kRowGroup;
    for (Count i = 0; i < size; i += kStep) {
      minus_product(into, std::min(kStep, size - i), size - i, size, left.from(i, 0),
                    right.from(0, i), out.from(i, i));
    }
  }

  // Gaussian elimination of the rows of `panel` (size × width), which starts with the upper
  // triangle of a symmetric S = Uᵀ D U. Leaves U⁻ᵀ panel there, and in `factor` (size × kept)
  // the same rows divided by their pivots, with the pivots' reciprocals on the diagonal.
  static SPARSEGP_INLINE void eliminate(Count size, Count width, Count kept, Block<T> panel,
                                        Block<T> factor) {
    for (Count top = 0; top < size; top += kRowGroup) {
      const Count bottom = std::min(top + kRowGroup, size);
      minus_product(Into::kAdd, bottom - top, width - top, top, factor.from(0, top).transposed(),
                    panel.from(0, top), panel.from(top, top));
#pragma GCC unroll 4
      for (Count i = top; i < bottom; ++i) {
        // Starting at `top`, left of the diagonal, keeps the vectors of all rows in step.
        const Count first = Small ? i : top;
        minus_product(Into::kAdd, 1, width - first, i - top, factor.from(top, i).transposed(),
                      panel.from(top, first), panel.from(i, first));
        const T reciprocal = 1.0 / panel[i][i];
        for (Count j = first; j < kept; ++j) factor[i][j] = panel[i][j] * reciprocal;
        factor[i][i] = reciprocal;
      }
    }
  }

  // The Takahashi recurrence. `inverse` (width × width, both triangles) comes with its rows and
  // columns from `size` on, and gains the first ones from `factor` (size × width). With kAdd, those
  // already hold what rows beyond `width` give to them.
  static SPARSEGP_INLINE void extend_inverse(Into into, Count size, Count width, Block<T> factor,
                                             Block<T> inverse) {
    for (Count top = (size - 1) / kRowGroup * kRowGroup; top >= 0; top -= kRowGroup) {
      const Count bottom = std::min(top + kRowGroup, size);
      const Count rows = bottom - top, known = width - bottom;
      minus_product(into, rows, known, known, factor.from(top, bottom),
                    inverse.from(bottom, bottom), inverse.from(top, bottom));
#pragma GCC unroll 4
      for (Count i = bottom - 2; i >= top; --i)
        minus_product(Into::kAdd, 1, known, bottom - i - 1, factor.from(i, i + 1),
                      inverse.from(i + 1, bottom), inverse.from(i, bottom));
      for (Count j = bottom; j < width; ++j)
        for (Count i = top; i < bottom; ++i) inverse[j][i] = inverse[i][j];
      minus_product(into, rows, rows, known, factor.from(top, bottom), inverse.from(bottom, top),
                    inverse.from(top, top));
      finish_corner(rows, factor.from(top, top), inverse.from(top, top));
    }
  }

  // The recurrence within a few rows, whose upper triangle holds what the later rows give to it.
  static SPARSEGP_INLINE void finish_corner(Count size, Block<T> factor, Block<T> inverse) {
#pragma GCC unroll 4
    for (Count i = size - 1; i >= 0; --i)
#pragma GCC unroll 4
      for (Count j = size - 1; j >= i; --j) {
        T sum = i == j ? inverse[i][i] + factor[i][i] : inverse[i][j];
        for (Count k = i + 1; k < size; ++k) sum -= factor[i][k] * inverse[k][j];
        inverse[i][j] = inverse[j][i] = sum;
      }
  }
};

}  // namespace sparsegp::SPARSEGP_ISA
