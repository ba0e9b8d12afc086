// Several right-hand sides in one sweep. The gains do not depend on the values, so a sweep of the
// covariance records them, and each column then costs O(b) a step.
//
// Means and their adjoints are (b, columns), so the long loops are over the columns and need no
// unrolling for each shape.
#pragma once

#include <memory>

#include "chain/partition.hpp"
#include "chain/regressors.hpp"
#include "chain/shapes.hpp"

namespace sparsegp::SPARSEGP_ISA {

// A sweep's record of each step: the gain (b), then innovation / pivot and 1 / pivot.
struct Records {
  const Lanes* first;
  int stride;
  const Lanes* operator[](int step) const { return first + step * stride; }
};

// The columns of one group of lanes: any regressors, those that were given, and then the values.
class Columns {
 public:
  const int width;
  std::unique_ptr<const Regressors> regressors;

  SPARSEGP_OUTLINE Columns(const Problem& problem, const Partition& partition, Index group,
                           Lanes origin)
      : width(problem.width()),
        problem_(problem),
        structure_(*problem.structure),
        partition_(partition),
        group_(group),
        b_(structure_.states),
        slots_(structure_.table.integrators),
        most_(width + b_),
        values_(partition.tile_steps * most_),
        scaled_(partition.tile_steps * most_),
        work_(most_ * most_) {
    if (problem.whole)
      regressors.reset(new Regressors(*problem.whole, problem.coefficients, origin));
  }
  SPARSEGP_OUTLINE ~Columns() {}

  // (steps, columns). `filter` turns them into innovations.
  Lanes* values() const { return values_; }
  // (steps, columns): innovation / pivot, which `retrace` turns into K⁻¹ times the column.
  Lanes* scaled() const { return scaled_; }

  // Fills `out` (steps, count). Columns past the width are zero, as are all but the regressors
  // where a point is missing.
  SPARSEGP_OUTLINE void load(const Tile& tile, Index index, int count, Lanes* out) const {
    if (regressors) regressors->form(tile, out, count);
    const int first = width - 1 - problem_.columns;
    const LaneRanges ranges = partition_.stretches(group_, index);
    for (int c = 0; c < problem_.columns; ++c) {
      const double* const column = problem_.column_values + c * problem_.count;
      prefetch(column, problem_.count, ranges, index > last_loaded_ ? tile.steps : -tile.steps);
      to_lanes(column, ranges, out + first + c, count);
    }
    last_loaded_ = index;
    for (int i = 0; i < tile.steps; ++i, out += count) {
      const LaneMask present = tile.value[i] == tile.value[i];
      for (int c = first; c < width - 1; ++c) out[c] = present ? out[c] : Lanes{};
      out[width - 1] = present ? tile.value[i] : Lanes{};
      for (int c = width; c < count; ++c) out[c] = Lanes{};
    }
  }

  // Takes `means` (b, count) across the tile. With a `stride`, each step's go that much further on.
  SPARSEGP_OUTLINE void filter(const Tile& tile, Records records, int count, Lanes* means,
                               int stride = 0) const {
    if (is_small())
      return with_size<kMostDense>(b_, [&](auto size) SPARSEGP_INLINE_LAMBDA {
        if constexpr (decltype(size)::value != 0)
          filter_small<size>(tile, records, count, means, stride);
      });
    for (int i = 0; i < tile.steps; ++i, means += stride) {
      Lanes *const innovation = values_ + i * count, *const to = means + stride;
      const Lanes *const transition = tile.transition(i), *const h = tile.observation(i);
      const Lanes* const gain = records[i];
      for (int k = 0; k < slots_; ++k) {
        const Lanes* const row = tile.readout->rows(i) + k * b_;
        for (int c = 0; c < count; ++c) {
          Lanes total = row[k] * means[k * count + c];
          for (int j = slots_; j < b_; ++j) total += row[j] * means[j * count + c];
          to[k * count + c] = total;
        }
      }
      each_block([&](auto size, const Block& block, int index) SPARSEGP_INLINE_LAMBDA {
        constexpr int N = decltype(size)::value;
        const int n = N ? N : block.size, at = block.start * count;
        const Lanes* const from = (index < slots_ ? to : means) + at;
        const Held<N * N> a(transition + block.offset);
        const Held<N> seen(observation(h, block, index));
        for (int c = 0; c < count; ++c) {
          Temporary<N> moved(work_);
          multiply<1, N, N>(moved, {from + c, 0, count}, {a, 1, n}, 1, n, n);
          Lanes rest = innovation[c];
          repeat<N>(n,
                    [&](int r) { rest -= seen[r] * moved[r], to[at + r * count + c] = moved[r]; });
          innovation[c] = rest;
        }
      });
      const Lanes inverse = gain[b_ + 1];
      Lanes* const scaled = scaled_ + i * count;
      for (int c = 0; c < count; ++c) scaled[c] = innovation[c] * inverse;
      each_block([&](auto size, const Block& block, int) SPARSEGP_INLINE_LAMBDA {
        constexpr int N = decltype(size)::value;
        const Held<N> own(gain + block.start);
        Lanes* const mean = to + block.start * count;
        for (int c = 0; c < count; ++c) {
          const Lanes value = innovation[c];
          repeat<N>(block.size, [&](int r) { mean[r * count + c] += own[r] * value; });
        }
      });
    }
  }

  // Adds the tile's share of Zᵀ K⁻¹ Z to the packed `gram`. Summing by tile keeps its digits.
  SPARSEGP_OUTLINE void add_gram(int steps, int count, Lanes* gram) const {
    multiply_any(work_, {scaled_, 1, count}, {values_, count}, count, count, steps, Product::lower);
    for (int r = 0; r < count; ++r)
      for (int c = 0; c <= r; ++c) *gram++ += work_[r * count + c];
  }

  // Takes `adjoint`, λ (b, width), back across the tile. With `smoothed`, the records must be those
  // of `Sweeps::filter`, and it subtracts the correction of each point's mean from `values`.
  // With `shares`, `means` must be those that `filter` left.
  SPARSEGP_OUTLINE void retrace(const Tile& tile, Records records, Lanes* adjoint, bool smoothed,
                                const Lanes* means = nullptr, Lanes* by_transition = nullptr,
                                Lanes* shares = nullptr) const {
    if (is_small() && shares)
      return with_size<kMostDense>(b_, [&](auto size) SPARSEGP_INLINE_LAMBDA {
        if constexpr (decltype(size)::value != 0)
          retrace_small<size>(tile, records, adjoint, means, by_transition, shares);
      });
    const int count = width, area = b_ * count;
    for (int i = tile.steps; i-- > 0;) {
      Lanes *const solution = scaled_ + i * count, *const share = shares
                                                                      ? shares + i * share_stride()
                                                                      : work_ + count;
      const Lanes *const transition = tile.transition(i), *const h = tile.observation(i);
      const Lanes* const gain = records[i];
      Lanes *const scaled = work_, squares{};
      for (int c = 0; c < count; ++c) scaled[c] = solution[c], squares += solution[c] * solution[c];
      each_block([&](auto size, const Block& block, int) SPARSEGP_INLINE_LAMBDA {
        constexpr int N = decltype(size)::value;
        const int n = block.size;
        const Held<N> own(gain + block.start);
        const Lanes* const lambda = adjoint + block.start * count;
        Temporary<N> pull(share + block.start);
        repeat<N>(n, [&](int r) { pull[r] = Lanes{}; });
        for (int c = 0; c < count; ++c) {
          Lanes rest = solution[c];
          repeat<N>(n, [&](int r) {
            rest -= own[r] * lambda[r * count + c];
            pull[r] += scaled[c] * lambda[r * count + c];
          });
          solution[c] = rest;
        }
        if (N) repeat<N>(n, [&](int r) { share[block.start + r] = pull[r]; });
      });
      share[b_] = 0.5 * squares - dot(gain, share, b_);
      if (smoothed) subtract_correction(gain, adjoint, solution, values_ + i * count);
      const Lanes* const before = shares ? means + i * area : nullptr;
      each_block([&](auto size, const Block& block, int index) SPARSEGP_INLINE_LAMBDA {
        constexpr int N = decltype(size)::value;
        const int n = N ? N : block.size, at = block.start * count;
        const Held<N> seen(observation(h, block, index));
        Lanes* const lambda = adjoint + at;
        for (int c = 0; c < count; ++c) {
          const Lanes own = solution[c];
          repeat<N>(n, [&](int r) { lambda[r * count + c] += seen[r] * own; });
        }
        if (shares)
          multiply<N, N, 0>(by_transition + i * structure_.entries + block.offset, {lambda, count},
                            {before + at, 1, count}, n, n, count, Product::add);
        const Held<N * N> a(transition + block.offset);
        for (int c = 0; c < count; ++c) {
          Temporary<N> moved(work_);
          multiply<1, N, N>(moved, {lambda + c, 0, count}, {a, n}, 1, n, n);
          repeat<N>(n, [&](int r) { lambda[r * count + c] = moved[r]; });
        }
      });
      if (shares && tile.readout) {
        for (int j = 0; j < b_; ++j)
          share[b_ + 1 + j] = dot(before + area + j * count, solution, count);
        if (slots_)
          multiply_any(share + 2 * b_ + 1, {adjoint, count}, {before, 1, count}, slots_, b_, count,
                       Product::assign);
      }
      for (int k = 0; k < slots_; ++k) {
        const Lanes* const row = tile.readout->rows(i) + k * b_;
        for (int c = 0; c < count; ++c) {
          const Lanes own = adjoint[k * count + c];
          adjoint[k * count + c] = row[k] * own;
          for (int j = slots_; j < b_; ++j) adjoint[j * count + c] += row[j] * own;
        }
      }
    }
  }

  // A step's shares of the gradient: the derivatives by (C + Π) h and by the pivot, which
  // `Sweeps::differentiate` takes; and with a table, those by h and by the integrators' rows.
  int share_stride() const { return b_ + 1 + (structure_.table.rows ? (1 + slots_) * b_ : 0); }

  void add_shares(const Tile& tile, const Lanes* shares) const {
    for (int i = 0; tile.readout && i < tile.steps; ++i) {
      const Lanes* const own = shares + i * share_stride() + b_ + 1;
      for (int j = 0; j < b_; ++j) tile.readout->by_observation(i)[j] += own[j];
      for (int k = 0; k < slots_; ++k)
        for (int j = slots_; j < b_; ++j)
          tile.readout->by_rows(i)[k * b_ + j] += own[(1 + k) * b_ + j];
    }
  }

 private:
  // A copy in registers where the size is known, which no store can be feared to change.
  template <int Size>
  struct Held {
    Temporary<Size> copy;
    SPARSEGP_INLINE explicit Held(const Lanes* source) : copy(const_cast<Lanes*>(source)) {
      if constexpr (Size != 0) {
        SPARSEGP_UNROLL_ENTRIES for (int i = 0; i < Size; ++i) copy.local[i] = source[i];
      }
    }
    SPARSEGP_INLINE operator const Lanes*() const { return const_cast<Temporary<Size>&>(copy); }
  };

  // So many states are taken as one dense block, which makes a step one loop over the columns.
  static constexpr int kMostDense = std::max(kRarelyUnrolled, 2);
  bool is_small() const { return b_ <= kMostDense && !structure_.table.rows; }

  template <int B>
  struct DenseStep {
    const DenseTransition<B> places;
    int observed[B];  // the places of h's entries, or −1 for a zero

    SPARSEGP_INLINE explicit DenseStep(const Structure& structure) : places(structure) {
      std::fill_n(observed, B, -1);
      for (std::size_t k = 0; k < structure.observed.size(); ++k)
        observed[structure.observed[k]] = static_cast<int>(k);
    }
    SPARSEGP_INLINE void load(const Tile& tile, int i, Lanes* a, Lanes* h) const {
      places.gather(tile.transition(i), a);
      repeat<B>(
          B, [&](int r) { h[r] = observed[r] < 0 ? Lanes{} : tile.observation(i)[observed[r]]; });
    }
  };

  template <int B>
  SPARSEGP_OUTLINE void filter_small(const Tile& tile, Records records, std::ptrdiff_t count,
                                     Lanes* means, int stride) const {
    const DenseStep<B> step(structure_);
    Lanes *innovation = values_, *scaled = scaled_;
    for (int i = 0, steps = tile.steps; i < steps;
         ++i, means += stride, innovation += count, scaled += count) {
      Lanes a[B * B], h[B];
      step.load(tile, i, a, h);
      const Held<B> gain(records[i]);
      const Lanes inverse = records[i][B + 1];
      for (std::ptrdiff_t c = 0; c < count; ++c) {
        Lanes moved[B], rest = innovation[c];
        multiply<1, B, B>(moved, {means + c, 0, count}, {a, 1, B});
        repeat<B>(B, [&](int r) { rest -= h[r] * moved[r]; });
        innovation[c] = rest, scaled[c] = rest * inverse;
        repeat<B>(B, [&](int r) { means[stride + r * count + c] = moved[r] + gain[r] * rest; });
      }
    }
  }

  template <int B>
  SPARSEGP_OUTLINE void retrace_small(const Tile& tile, Records records, Lanes* adjoint,
                                      const Lanes* means, Lanes* by_transition,
                                      Lanes* shares) const {
    const DenseStep<B> step(structure_);
    const std::ptrdiff_t count = width;
    for (int i = tile.steps; i-- > 0;) {
      Lanes a[B * B], h[B];
      step.load(tile, i, a, h);
      const Held<B> gain(records[i]);
      const Lanes* const before = means + i * B * count;
      Lanes *const solution = scaled_ + i * count, *const share = shares + i * (B + 1);
      Lanes pull[B] = {}, by_entry[B * B] = {}, squares{};
      for (std::ptrdiff_t c = 0; c < count; ++c) {
        const Lanes scaled = solution[c];
        Lanes lambda[B], moved[B], own = scaled;
        repeat<B>(B, [&](int r) {
          lambda[r] = adjoint[r * count + c];
          own -= gain[r] * lambda[r], pull[r] += scaled * lambda[r];
        });
        solution[c] = own, squares += scaled * scaled;
        repeat<B>(B, [&](int r) { lambda[r] += h[r] * own; });
        multiply<B, B, 1>(by_entry, {lambda, 1}, {before + c, 0, count}, Product::add);
        multiply<1, B, B>(moved, {lambda, 0}, {a, B});
        repeat<B>(B, [&](int r) { adjoint[r * count + c] = moved[r]; });
      }
      squares *= 0.5;
      repeat<B>(B, [&](int r) { share[r] = pull[r], squares -= gain[r] * pull[r]; });
      step.places.add_back(by_entry, by_transition + i * structure_.entries);
      share[B] = squares;
    }
  }

  template <class Visit>
  SPARSEGP_INLINE void each_block(Visit&& visit) const {
    const Block* const blocks = structure_.blocks.data();
    for (const Run& run : structure_.runs)
      with_size<kRarelyUnrolled>(run.size, [&](auto size) SPARSEGP_INLINE_LAMBDA {
        for (int k = run.first; k < run.end; ++k) visit(size, blocks[k], k);
      });
  }

  // A point's smoothed mean exceeds its forecast by ((C + Π) h)ᵀ (λ + h · solution).
  void subtract_correction(const Lanes* record, const Lanes* adjoint, const Lanes* solution,
                           Lanes* innovation) const {
    const Lanes *const covariance = record + b_ + 2, variance = covariance[b_ + 1];
    for (int c = 0; c < width; ++c) innovation[c] -= variance * solution[c];
    for (int j = 0; j < b_; ++j)
      for (int c = 0; c < width; ++c) innovation[c] -= covariance[j] * adjoint[j * width + c];
  }

  // h on all the states of a block.
  SPARSEGP_INLINE const Lanes* observation(const Lanes* h, const Block& block, int index) const {
    if (structure_.table.rows) return h + block.start;
    first_state_[0] = h[index];
    return first_state_;
  }

  const Problem& problem_;
  const Structure& structure_;
  const Partition& partition_;
  const Index group_;
  const int b_, slots_, most_;
  const Buffer values_, scaled_, work_;
  const Buffer first_state_ = Buffer::of_zeros(structure_.largest);
  mutable Index last_loaded_ = -1;
};

}  // namespace sparsegp::SPARSEGP_ISA
