// Loops over the blocks of a chain. The steps are written once against these, and compiled with
// every size known for the smallest chains, and with the block sizes known for the rest.
#pragma once

#include "chain/matrices.hpp"

namespace sparsegp::SPARSEGP_ISA {

template <int Size>
struct Span {
  static constexpr int kSize = Size;
  int start, offset, runtime_size;
  SPARSEGP_INLINE int size() const { return Size ? Size : runtime_size; }
};

// `Ones` blocks of one state, and then Count blocks of Size states.
template <int Ones, int Count = 0, int Size = 2>
class SmallShape {
 public:
  static constexpr int kStates = Ones + Count * Size;
  // The rarer shapes compile fewer sweeps of their own.
  static constexpr bool kCommon = Ones == 0 || kStates == 1;
  static constexpr bool kReadsTable = false;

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

class AnyShape {
 public:
  static constexpr int kStates = 0;
  static constexpr bool kCommon = true, kReadsTable = true;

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

// Every shape of up to four states is unrolled, and the commonest of them with a table.
template <class Action>
void with_shape(const Structure& structure, Action&& action) {
  with_first_shape<SmallShape<1>, SmallShape<0, 1, 2>, SmallShape<0, 2, 2>
#if !defined(SPARSEGP_X86) || defined(__AVX2__)  // too few CPUs lack it to repay the compile time
                   ,
                   SmallShape<0, 1, 3>, SmallShape<0, 1, 4>, SmallShape<2>, SmallShape<1, 1, 2>,
                   SmallShape<3>, SmallShape<4>, SmallShape<2, 1, 2>, SmallShape<1, 1, 3>,
                   TableShape<1>, TableShape<0, 1, 2>, TableShape<0, 1, 3>, TableShape<0, 1, 4>,
                   TableShape<0, 2, 2>
#endif
                   >(structure, action);
}

}  // namespace sparsegp::SPARSEGP_ISA
