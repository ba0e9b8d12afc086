// Loops over the blocks of a chain. The steps are written once against these, and compiled with
// every size known for the smallest chains, and with the block sizes known for the rest.
#pragma once

#include "chain/dense.hpp"

#define SPARSEGP_UNROLL_ENTRIES _Pragma("GCC unroll 16")

namespace sparsegp::SPARSEGP_ISA {

template <int Size>
struct Span {
  static constexpr int kSize = Size;
  int start, offset, runtime_size;
  SPARSEGP_INLINE int size() const { return Size ? Size : runtime_size; }
};

// Calls visit(entry of a (b, b) matrix, entry of a step's transitions) on the diagonal blocks.
template <class Visit>
SPARSEGP_INLINE void for_each_entry(const Structure& structure, Visit&& visit) {
  for (const Block& block : structure.blocks)
    for (int e = 0; e < block.size * block.size; ++e)
      visit((block.start + e / block.size) * structure.states + block.start + e % block.size,
            block.offset + e);
}

// The transitions of a chain of B states, as one dense block.
template <int B>
class DenseTransition {
 public:
  SPARSEGP_OUTLINE explicit DenseTransition(const Structure& structure) {
    std::fill_n(entries_, B * B, -1);
    for_each_entry(structure, [&](int dense, int own) { entries_[dense] = own; });
  }

  SPARSEGP_INLINE void gather(const Lanes* transition, Lanes* dense) const {
    SPARSEGP_UNROLL_ENTRIES for (int e = 0; e < B * B; ++e) dense[e] =
        e % (B + 1) && entries_[e] < 0 ? Lanes{} : transition[entries_[e]];
  }
  SPARSEGP_INLINE void add_back(const Lanes* by_dense, Lanes* by_transition) const {
    SPARSEGP_UNROLL_ENTRIES for (int e = 0; e < B * B; ++e) if (entries_[e] >= 0)
        by_transition[entries_[e]] += by_dense[e];
  }

 private:
  int entries_[B * B];  // −1 for a zero
};

// `Ones` blocks of one state, and then Count blocks of Size states.
template <int Ones, int Count = 0, int Size = 2>
class SmallShape {
 public:
  static constexpr int kStates = Ones + Count * Size;
  // The rarer shapes compile fewer sweeps of their own.
  static constexpr bool kCommon = Ones == 0 || kStates == 1;
  static constexpr bool kReadsTable = false, kIsDense = false;

  static bool fits(const Structure& structure) {
    return !structure.table.rows && has_blocks(structure);
  }
  explicit SmallShape(const Structure& structure) {
    for (int k = 0; k < blocks(); ++k) offsets_[k] = structure.blocks[k].offset;
  }

  static constexpr int states() { return kStates; }
  static constexpr int blocks() { return Ones + Count; }
  static constexpr int start(int block) {
    return block < Ones ? block : Ones + (block - Ones) * Size;
  }
  static constexpr int column(int state, int block) { return packed(state, start(block)); }

  template <int Block = 0, class Visit>
  SPARSEGP_INLINE void for_each_block(Visit&& visit) const {
    visit(span<Block>());
    if constexpr (Block + 1 < blocks()) for_each_block<Block + 1>(visit);
  }

  // Each pair of different blocks, the later one first.
  template <int Row = 1, int Column = 0, class Visit>
  SPARSEGP_INLINE void for_each_pair(Visit&& visit) const {
    if constexpr (Row < blocks()) {
      visit(span<Row>(), span<Column>());
      for_each_pair<Row + (Column + 1) / Row, (Column + 1) % Row>(visit);
    }
  }

 protected:
  SmallShape() : offsets_{} {}

  static bool has_blocks(const Structure& structure) {
    return !structure.varying && structure.states == kStates &&
           structure.blocks.size() == std::size_t{blocks()} &&
           structure.largest == (Count ? Size : 1);
  }

 private:
  template <int Block>
  SPARSEGP_INLINE auto span() const {
    constexpr int kSize = Block < Ones ? 1 : Size;
    return Span<kSize>{start(Block), offsets_[Block], kSize};
  }
  int offsets_[Ones + Count];
};

// The same with a table, but no integrators. As far as h goes, each state is then a block.
template <int Ones, int Count = 0, int Size = 2>
class TableShape : public SmallShape<Ones, Count, Size> {
  using Plain = SmallShape<Ones, Count, Size>;

 public:
  static constexpr bool kCommon = false, kReadsTable = true;

  static bool fits(const Structure& structure) {
    return structure.table.rows && !structure.table.integrators && Plain::has_blocks(structure);
  }
  using Plain::Plain;

  static constexpr int blocks() { return Plain::kStates; }
  static constexpr int start(int block) { return block; }
  static constexpr int column(int state, int block) { return packed(state, block); }
};

// Any blocks of B states in all, with a table. Multiplying by their zeros is cheaper than the loops
// of the general step.
template <int B>
class DenseTableShape : public TableShape<0, 1, B>, public DenseTransition<B> {
 public:
  static constexpr bool kIsDense = true;

  static bool fits(const Structure& structure) {
    return structure.table.rows && !structure.table.integrators && !structure.varying &&
           structure.states == B;
  }
  explicit DenseTableShape(const Structure& structure) : DenseTransition<B>(structure) {}
};

class AnyShape {
 public:
  static constexpr int kStates = 0;
  static constexpr bool kCommon = true, kReadsTable = true, kIsDense = false;

  explicit AnyShape(const Structure& structure)
      : structure_(structure),
        block_(structure.blocks.data()),
        observed_(structure.observed.data()),
        columns_(structure.columns.data()),
        states_(structure.states),
        blocks_(static_cast<int>(structure.observed.size())) {}

  int states() const { return states_; }
  // As far as h goes, each state of a chain with a table is a block.
  int blocks() const { return blocks_; }
  int start(int block) const { return observed_[block]; }
  int column(int state, int block) const { return columns_[state * blocks_ + block]; }

  template <class Visit>
  __attribute__((noinline, flatten)) void for_each_block(Visit visit) const {
    for (const Run& run : structure_.runs)
      with_size(run.size, [&](auto size) {
        for (int i = run.first; i < run.end; ++i) visit(span<size>(i));
      });
  }

 private:
  template <int Size>
  SPARSEGP_INLINE Span<Size> span(int block) const {
    return {block_[block].start, block_[block].offset, block_[block].size};
  }

  const Structure& structure_;
  const Block* block_;
  const int *observed_, *columns_;
  int states_, blocks_;
};

template <class... Shapes, class Action>
void with_first_shape(const Structure& structure, Action&& action) {
  if (!((Shapes::fits(structure) && (action(Shapes(structure)), true)) || ...))
    action(AnyShape(structure));
}

// Every shape of up to four states is unrolled.
template <class Action>
void with_shape(const Structure& structure, Action&& action) {
  with_first_shape<SmallShape<1>, SmallShape<0, 1, 2>, SmallShape<0, 2, 2>
#if !defined(SPARSEGP_X86) || defined(__AVX2__)  // too few CPUs lack it to repay the compile time
                   ,
                   SmallShape<0, 1, 3>, SmallShape<0, 1, 4>, SmallShape<2>, SmallShape<1, 1, 2>,
                   SmallShape<3>, SmallShape<4>, SmallShape<2, 1, 2>, SmallShape<1, 1, 3>,
                   TableShape<1>, TableShape<0, 2, 2>, DenseTableShape<2>, DenseTableShape<3>,
                   DenseTableShape<4>
#endif
                   >(structure, action);
}

}  // namespace sparsegp::SPARSEGP_ISA
