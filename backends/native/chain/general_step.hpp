// The step for any shape, in one pass over the packed matrix. Block by block, it finishes the last
// update, applies A, and multiplies the result by the vector that the next update needs. Three
// passes would spend more on loads and on short loops than on arithmetic.
#pragma once

#include "chain/dense.hpp"
#include "chain/shapes.hpp"

namespace sparsegp::SPARSEGP_ISA {

class GeneralStep {
 public:
  // With C the matrix of `from`: C −= left rightᵀ, (m, C) → (A m, A C Aᵀ) in `to`, which may be
  // `from`, and then product = offset + A C Aᵀ vector.
  struct Forwards {
    const Lanes* transition;
    Lanes *from, *to;
    const Lanes *left, *right, *vector, *offset;
    Lanes* product;
  };

  // With (λ, G) the `adjoint`: G += left rightᵀ + right leftᵀ, what `Algebra::propagate_back` does,
  // and then product = G vector.
  struct Backwards {
    const Lanes *transition, *state;
    Lanes *adjoint, *by_transition;
    const Lanes *left, *right, *vector;
    Lanes* product;
  };

  explicit GeneralStep(const Structure& structure)
      : structure_(structure),
        b_(structure.states),
        area_(structure.largest * structure.largest),
        scratch_(3 * area_) {}

  template <class Pass>
  SPARSEGP_OUTLINE void run(const Pass& pass) const {
    for (const Run& rows : structure_.runs)
      with_size(rows.size, [&](auto height) SPARSEGP_INLINE_LAMBDA {
        constexpr int M = decltype(height)::value;
        diagonal<M>(pass, rows);
        const Run* const end = &rows + (rows.end - rows.first > 1);
        for (const Run* columns = structure_.runs.data(); columns < end; ++columns)
          with_size<M>(columns->size, [&](auto width) SPARSEGP_INLINE_LAMBDA {
            constexpr int N = decltype(width)::value;
            if constexpr (M == 0 || N != 0) below<M, N>(pass, rows, *columns);
          });
      });
  }

 private:
  using Offset = std::ptrdiff_t;

  // Where a block lies among the states and among the transitions.
  template <int Size>
  struct Side {
    Offset start, offset;
    int runtime_size;
    SPARSEGP_INLINE int size() const { return Size ? Size : runtime_size; }
    SPARSEGP_INLINE Offset line(int r) const {
      return (start * (start + 1) >> 1) + r * start + triangle(r);
    }
  };

  template <int M, class Pass>
  __attribute__((noinline, flatten)) void diagonal(const Pass& given, const Run& rows) const {
    const Pass pass = given;
    const Block* const blocks = structure_.blocks.data();
    for (const Block *block = blocks + rows.first, *end = blocks + rows.end; block < end; ++block) {
      const Side<M> row{block->start, block->offset, block->size};
      Temporary<M> total(pass.product + row.start);
      begin(pass, row, total);
      cross<true>(pass, row, row, total);
      if (M) repeat<M>(M, [&](int r) { pass.product[row.start + r] = total[r]; });
    }
  }

  template <int M, int N, class Pass>
  __attribute__((noinline, flatten)) void below(const Pass& given, const Run& rows,
                                                const Run& columns) const {
    const Pass pass = given;
    const Block *const blocks = structure_.blocks.data(), *const first = blocks + columns.first,
                       *const last = blocks + columns.end;
    for (const Block *block = blocks + rows.first, *end = blocks + rows.end; block < end; ++block) {
      const Side<M> row{block->start, block->offset, block->size};
      Temporary<M> total(pass.product + row.start);
      if (M) repeat<M>(M, [&](int r) { total[r] = pass.product[row.start + r]; });
      Side<N> column{first->start, 0, columns.size};
      for (const Block *other = first, *stop = std::min(block, last); other < stop;
           ++other, column.start += column.size()) {
        column.offset = other->offset;
        cross<false>(pass, row, column, total);
      }
      if (M) repeat<M>(M, [&](int r) { pass.product[row.start + r] = total[r]; });
    }
  }

  template <int M>
  SPARSEGP_INLINE void move(View matrix, Side<M> row, const Lanes* from, Lanes* to) const {
    const int m = row.size();
    Temporary<M> moved(scratch_);
    multiply<1, M, M>(moved, {from + row.start, 0}, matrix.transposed(), 1, m, m);
    repeat<M>(m, [&](int r) { to[row.start + r] = moved[r]; });
  }

  template <int M>
  SPARSEGP_INLINE void begin(const Forwards& pass, Side<M> row, Lanes* total) const {
    move({pass.transition + row.offset, row.size()}, row, pass.from, pass.to);
    repeat<M>(row.size(), [&](int r) { total[r] = pass.offset[row.start + r]; });
  }

  template <int M>
  SPARSEGP_INLINE void begin(const Backwards& pass, Side<M> row, Lanes* total) const {
    const int m = row.size();
    multiply<M, M, 1>(pass.by_transition + row.offset, {pass.adjoint + row.start, 1},
                      {pass.state + row.start, 0}, m, m, 1, Product::add);
    move({pass.transition + row.offset, 1, m}, row, pass.adjoint, pass.adjoint);
    repeat<M>(m, [&](int r) { total[r] = Lanes{}; });
  }

  // Calls visit(row, column, packed place) on a block, or on the lower half of a diagonal one.
  template <bool Diagonal, int M, int N, class Visit>
  static SPARSEGP_INLINE void each_entry(Side<M> row, Side<N> column, Visit&& visit) {
    repeat<M>(row.size(), [&](int r) {
      const Offset line = row.line(r) + column.start;
      repeat<N>(Diagonal ? r + 1 : column.size(), [&](int s) {
        if (!Diagonal || s <= r) visit(r, s, line + s);
      });
    });
  }

  template <bool Diagonal, int M, int N, class Entry>
  static SPARSEGP_INLINE void read(Side<M> row, Side<N> column, Lanes* block, Entry&& entry) {
    const int n = column.size();
    each_entry<Diagonal>(row, column, [&](int r, int s, Offset at) {
      const Lanes value = block[r * n + s] = entry(row.start + r, column.start + s, at);
      if (Diagonal) block[s * n + r] = value;
    });
  }

  // Puts `block` in the matrix, and adds its share of the product. That of the rows is `total`.
  template <bool Diagonal, int M, int N, class Pass>
  static SPARSEGP_INLINE void write(const Pass& pass, Side<M> row, Side<N> column,
                                    const Lanes* block, Lanes* matrix, Lanes* total) {
    const int n = column.size();
    const Lanes *const own = pass.vector + row.start, *const other = pass.vector + column.start;
    Lanes* const product = pass.product + column.start;
    Temporary<N> sums(product);
    Lanes* const mirrored = Diagonal ? total : sums;
    if (N && !Diagonal) repeat<N>(n, [&](int s) { sums[s] = product[s]; });
    repeat<M>(row.size(), [&](int r) {
      const Lanes factor = own[r];
      Lanes sum = Diagonal ? total[r] + block[r * n + r] * factor : total[r];
      repeat<N>(Diagonal ? r : n, [&](int s) {
        if (Diagonal && s >= r) return;
        sum += block[r * n + s] * other[s];
        mirrored[s] += block[r * n + s] * factor;
      });
      total[r] = sum;
    });
    if (N && !Diagonal) repeat<N>(n, [&](int s) { product[s] = sums[s]; });
    each_entry<Diagonal>(row, column,
                         [&](int r, int s, Offset at) { matrix[at] = block[r * n + s]; });
  }

  template <bool Diagonal, int M, int N>
  SPARSEGP_INLINE void cross(const Forwards& pass, Side<M> row, Side<N> column,
                             Lanes* total) const {
    const int m = row.size(), n = column.size();
    Temporary<M * N> block(scratch_), half(scratch_ + area_);
    Lanes* const from = pass.from + b_;
    read<Diagonal>(row, column, block, [&](Offset i, Offset j, Offset at) {
      return from[at] - pass.left[i] * pass.right[j];
    });
    if (pass.from != pass.to)
      each_entry<Diagonal>(row, column,
                           [&](int r, int s, Offset at) { from[at] = block[r * n + s]; });
    multiply<M, N, M>(half, {pass.transition + row.offset, m}, {block, n}, m, n, m);
    multiply<M, N, N>(block, {half, n}, {pass.transition + column.offset, 1, n}, m, n, n,
                      Diagonal ? Product::lower : Product::assign);
    write<Diagonal>(pass, row, column, block, pass.to + b_, total);
  }

  template <bool Diagonal, int M, int N>
  SPARSEGP_INLINE void cross(const Backwards& pass, Side<M> row, Side<N> column,
                             Lanes* total) const {
    const int m = row.size(), n = column.size();
    const View right(pass.transition + column.offset, n);
    Temporary<M * N> g(scratch_), c(scratch_ + area_), half(scratch_ + 2 * area_);
    Lanes* const matrix = pass.adjoint + b_;
    read<Diagonal>(row, column, g, [&](Offset i, Offset j, Offset at) {
      return matrix[at] + pass.left[i] * pass.right[j] + pass.right[i] * pass.left[j];
    });
    read<Diagonal>(row, column, c, [&](Offset, Offset, Offset at) { return pass.state[b_ + at]; });
    if (!Diagonal) {
      multiply<M, N, N>(half, {g, n}, right, m, n, n);
      multiply<M, M, N>(pass.by_transition + row.offset, {half, n}, {c, 1, n}, m, m, n,
                        Product::add);
    }
    multiply<M, N, M>(half, {pass.transition + row.offset, 1, m}, {g, n}, m, n, m);
    multiply<N, N, M>(pass.by_transition + column.offset, {half, 1, n}, {c, n}, n, n, m,
                      Product::add);
    multiply<M, N, N>(g, {half, n}, right, m, n, n, Diagonal ? Product::lower : Product::assign);
    write<Diagonal>(pass, row, column, g, matrix, total);
  }

  const Structure& structure_;
  const Offset b_, area_;
  const Buffer scratch_;  // for blocks that are not unrolled
};

}  // namespace sparsegp::SPARSEGP_ISA
