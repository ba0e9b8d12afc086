// The operations of one step on a state: a vector (b) followed by a packed symmetric matrix. They
// cost O(b² · block size), since A is block diagonal and h has one entry a block. `GeneralStep`
// takes the place of `propagate` and `propagate_back` where the shape is not unrolled.
#pragma once

#include "chain/shapes.hpp"

namespace sparsegp::SPARSEGP_ISA {

template <class Shape>
class Algebra {
 public:
  static std::size_t scratch_size(const Structure& structure) { return structure.largest; }
  Algebra(const Shape& shape, Lanes* scratch) : shape_(shape), scratch_(scratch) {}

  // (m, C) → (A m, A C Aᵀ), or the same with Aᵀ for A. `to` may be `from`.
  template <bool Transposed>
  SPARSEGP_INLINE void propagate(const Lanes* transition, const Lanes* from, Lanes* to) const {
    const int b = shape_.states();
    const auto sandwich = [=](auto row, auto column, bool diagonal) SPARSEGP_INLINE_LAMBDA {
      constexpr int M = decltype(row)::kSize, N = decltype(column)::kSize;
      Lanes block[M * N], half[M * N];
      read(from + b, row, column, diagonal, block);
      multiply<M, N, M>(half, view<Transposed>(transition, row), {block, N});
      multiply<M, N, N>(block, {half, N}, view<!Transposed>(transition, column));
      write(block, row, column, diagonal, to + b);
    };
    shape_.for_each_block([=](auto span) SPARSEGP_INLINE_LAMBDA {
      move_vector(view<Transposed>(transition, span), span, from, to, nullptr);
      sandwich(span, span, true);
    });
    shape_.for_each_pair([=](auto row, auto column)
                             SPARSEGP_INLINE_LAMBDA { sandwich(row, column, false); });
  }

  // The reverse of `propagate` from `state`. `adjoint` holds λ and G, twice the derivative by C.
  // The derivative by A, λ mᵀ + G A C on the diagonal blocks, is added to `by_transition`.
  SPARSEGP_INLINE void propagate_back(const Lanes* transition, const Lanes* state, Lanes* adjoint,
                                      Lanes* by_transition) const {
    const int b = shape_.states();
    const auto sandwich = [=](auto row, auto column, bool diagonal) SPARSEGP_INLINE_LAMBDA {
      constexpr int M = decltype(row)::kSize, N = decltype(column)::kSize;
      const View right = view<false>(transition, column);
      Lanes g[M * N], c[M * N], half[M * N];
      read(adjoint + b, row, column, diagonal, g);
      read(state + b, row, column, diagonal, c);
      if (!diagonal) {
        multiply<M, N, N>(half, {g, N}, right);
        multiply<M, M, N>(by_transition + row.offset, {half, N}, {c, 1, N}, Product::add);
      }
      multiply<M, N, M>(half, view<true>(transition, row), {g, N});
      multiply<N, N, M>(by_transition + column.offset, {half, 1, N}, {c, N}, Product::add);
      multiply<M, N, N>(g, {half, N}, right);
      write(g, row, column, diagonal, adjoint + b);
    };
    shape_.for_each_block([=](auto span) SPARSEGP_INLINE_LAMBDA {
      constexpr int N = decltype(span)::kSize;
      multiply<N, N, 1>(by_transition + span.offset, {adjoint + span.start, 1},
                        {state + span.start, 0}, Product::add);
      move_vector(view<true>(transition, span), span, adjoint, adjoint, nullptr);
      sandwich(span, span, true);
    });
    shape_.for_each_pair([=](auto row, auto column)
                             SPARSEGP_INLINE_LAMBDA { sandwich(row, column, false); });
  }

  // Applies A to the listed vectors of `vectors` (any, b).
  SPARSEGP_INLINE void propagate_vectors(const Lanes* transition, Lanes* vectors, const int* listed,
                                         int count) const {
    shape_.for_each_block(
        [=, b = shape_.states(), scratch = scratch_](auto span) SPARSEGP_INLINE_LAMBDA {
          for (int k = 0; k < count; ++k) {
            Lanes* vector = vectors + listed[k] * b;
            move_vector(view<false>(transition, span), span, vector, vector, scratch);
          }
        });
  }

  // hᵀ vector
  SPARSEGP_INLINE Lanes observe(const Lanes* h, const Lanes* vector) const {
    Lanes total = h[0] * vector[0];
    for (int k = 1; k < shape_.blocks(); ++k) total += h[k] * vector[shape_.start(k)];
    return total;
  }

  // vector += factor · h
  SPARSEGP_INLINE void add_observed(const Lanes* h, Lanes factor, Lanes* vector) const {
    for (int k = 0; k < shape_.blocks(); ++k) vector[shape_.start(k)] += factor * h[k];
  }

  // out = (C + Π) h
  SPARSEGP_INLINE void covariance_with_observed(const Lanes* h, const Lanes* matrix,
                                                Lanes* __restrict out) const {
    const int b = shape_.states(), blocks = shape_.blocks();
    for (int i = 0; i < b; ++i) {
      Lanes total = h[blocks + i];
      for (int k = 0; k < blocks; ++k) total += matrix[shape_.column(i, k)] * h[k];
      out[i] = total;
    }
  }

  // matrix += vector hᵀ + h vectorᵀ
  SPARSEGP_INLINE void add_rank_two(const Lanes* h, const Lanes* vector,
                                    Lanes* __restrict matrix) const {
    for (int i = 0; i < shape_.states(); ++i)
      for (int k = 0; k < shape_.blocks(); ++k) matrix[shape_.column(i, k)] += vector[i] * h[k];
    for (int k = 0; k < shape_.blocks(); ++k)
      matrix[shape_.column(shape_.start(k), k)] += vector[shape_.start(k)] * h[k];
  }

  // matrix −= left rightᵀ, for parallel vectors
  SPARSEGP_INLINE void subtract_rank_one(const Lanes* left, const Lanes* right,
                                         Lanes* __restrict matrix) const {
    // Two rows at a time, which halves the loads of `right` and the loops to leave.
    const int b = shape_.states();
    if (b % 2) matrix[0] -= left[0] * right[0];
    for (int i = b % 2; i < b; i += 2) {
      Lanes *upper = matrix + triangle(i), *lower = upper + i + 1;
      const Lanes first = left[i], second = left[i + 1];
      for (int j = 0; j <= i; ++j) {
        const Lanes shared = right[j];
        upper[j] -= first * shared;
        lower[j] -= second * shared;
      }
      lower[i + 1] -= second * right[i + 1];
    }
  }

 private:
  template <bool Transposed, class Block>
  static SPARSEGP_INLINE View view(const Lanes* transition, Block span) {
    const View plain(transition + span.offset, span.size());
    return Transposed ? plain.transposed() : plain;
  }

  template <class Block>
  static SPARSEGP_INLINE void move_vector(View matrix, Block span, const Lanes* from, Lanes* to,
                                          Lanes* scratch) {
    constexpr int N = Block::kSize;
    const int n = span.size();
    Temporary<N> moved(scratch);
    multiply<1, N, N>(moved, {from + span.start, 0}, matrix.transposed(), 1, n, n);
    for (int i = 0; i < n; ++i) to[span.start + i] = moved[i];
  }

  template <class Row, class Column>
  static SPARSEGP_INLINE void read(const Lanes* matrix, Row row, Column column, bool diagonal,
                                   Lanes* block) {
    const Lanes* line = matrix + triangle(row.start) + column.start;
    for (int i = 0, n = column.size(); i < row.size(); line += row.start + ++i)
      for (int j = 0; j < (diagonal ? i + 1 : n); ++j) {
        block[i * n + j] = line[j];
        if (diagonal) block[j * n + i] = line[j];
      }
  }

  template <class Row, class Column>
  static SPARSEGP_INLINE void write(const Lanes* block, Row row, Column column, bool diagonal,
                                    Lanes* matrix) {
    Lanes* line = matrix + triangle(row.start) + column.start;
    for (int i = 0, n = column.size(); i < row.size(); line += row.start + ++i)
      for (int j = 0; j < (diagonal ? i + 1 : n); ++j) line[j] = block[i * n + j];
  }

  const Shape shape_;
  Lanes* const scratch_;
};

}  // namespace sparsegp::SPARSEGP_ISA
