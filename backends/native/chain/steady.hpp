// The filter with a constant gain, on pieces of an even grid: O(b d) a step, one piece to a lane.
// sparsegp/_inference/even_grid.py finds the gain and joins the pieces.
//
//   forwards:   v = y − hᵀm          m ← A m + k v
//   backwards:  α = v / s − kᵀλ      λ ← Aᵀλ + h α
#pragma once

#include <vector>

#include "chain/tile.hpp"

namespace sparsegp::SPARSEGP_ISA {

__attribute__((cold)) inline void exchange_transitions(const Problem& problem, const double* steps,
                                                       Index count, double* matrices,
                                                       double* derivatives) {
  const Structure& structure = *problem.structure;
  const int area = structure.states * structure.states;
  Tile tile(problem, 1);
  const Buffer adjoint(structure.entries), sums(structure.coefficients);
  std::fill_n(&sums[0], structure.coefficients, Lanes{});
  for (Index first = 0; first < count; first += kLanes) {
    const int used = static_cast<int>(std::min<Index>(kLanes, count - first));
    tile.steps = 1;
    tile.time[0] = tile.time[1] = tile.value[0] = tile.noise[0] = Lanes{};
    for (int lane = 0; lane < used; ++lane) in_lane(tile.time, 1, lane) = steps[first + lane];
    tile.prepare();
    std::fill_n(&adjoint[0], structure.entries, Lanes{});
    for (int lane = 0; lane < used; ++lane) {
      double* matrix = matrices + (first + lane) * area;
      for_each_entry(structure, [&](int dense, int own) {
        if (derivatives)
          in_lane(adjoint, own, lane) += matrix[dense];
        else
          matrix[dense] = tile.transition(0)[own][lane];
      });
    }
    if (derivatives) tile.pull_back(adjoint, sums);
  }
  for (int c = 0; derivatives && c < structure.coefficients; ++c) derivatives[c] = sum(sums[c]);
}

class SteadySweeps {
 public:
  // Takes up to a lane's worth of pieces, from `first` on.
  SteadySweeps(const Problem& problem, const SteadyFilter& filter, Index first)
      : problem_(problem),
        structure_(*problem.structure),
        filter_(filter),
        b_(structure_.states),
        used_(static_cast<int>(std::min<Index>(kLanes, filter.count - first))),
        pieces_(filter.pieces + 3 * first),
        ends_(filter.ends + 2 * b_ * first),
        means_((kSteps + 1) * b_),
        adjoints_((kSteps + 1) * b_) {}

  SPARSEGP_OUTLINE void run(double* out, Crew& crew) {
    // Tiles also end where a piece does. Past its end, a lane holds zeros.
    std::vector<Index> cuts{0};
    for (Index next = 0;; cuts.push_back(next)) {
      next = cuts.back() + kSteps;
      bool more = false;
      for (int lane = 0; lane < used_; ++lane)
        if (length(lane) > cuts.back()) more = true, next = std::min(next, length(lane));
      if (!more) break;
    }
    const Index tiles = static_cast<Index>(cuts.size()) - 1;
    const int size = SteadyFilter::sums_size(b_);
    const Buffer innovations(cuts.back()), checkpoints((tiles + 1) * b_), sums(size);
    std::fill_n(&sums[0], size, Lanes{});
    std::fill_n(&checkpoints[0], b_, Lanes{});
    for (int lane = 0; lane < used_; ++lane)
      for (int j = 0; j < b_; ++j) in_lane(checkpoints, j, lane) = ends_[2 * b_ * lane + j];

    const double *gain = filter_.vectors, *h = gain + b_;
    const std::vector<double> zeros(b_), forwards = rows_of(filter_.transition, gain, h),
                                         backwards = rows_of(filter_.transition + b_ * b_, h, gain),
                                         replay = rows_of(filter_.transition, gain, zeros.data());
    for (Index tile = 0; tile < tiles; ++tile) {
      crew.check();
      const int steps = static_cast<int>(cuts[tile + 1] - cuts[tile]);
      Lanes *const v = innovations + cuts[tile], *const last = means_ + steps * b_;
      read(problem_.value, cuts[tile], steps, false, v);
      std::copy_n(checkpoints + tile * b_, b_, &means_[0]);
      recur(forwards.data(), h, means_, v, steps, 1);
      exchange(cuts[tile + 1], last, 0, true);
      std::copy_n(last, b_, checkpoints + (tile + 1) * b_);
      sums[0] += dot(v, v, steps);
    }

    Lanes weights[kSteps];  // α
    std::fill_n(&adjoints_[0], b_, Lanes{});
    for (Index tile = tiles; tile-- > 0;) {
      crew.check();
      const int steps = static_cast<int>(cuts[tile + 1] - cuts[tile]);
      Lanes *const v = innovations + cuts[tile], *const last = adjoints_ + steps * b_;
      std::copy_n(&adjoints_[0], b_, last);
      exchange(cuts[tile + 1], last, b_, false);
      for (int i = 0; i < steps; ++i) weights[i] = v[i] * filter_.inverse_pivot;
      recur(backwards.data(), gain, last, weights + steps - 1, steps, -1);
      if (filter_.task == SteadyFilter::kEnds) continue;
      std::copy_n(checkpoints + tile * b_, b_, &means_[0]);
      recur(replay.data(), zeros.data(), means_, v, steps, 1);
      add_jitter(cuts[tile], steps, weights, sums);
      if (filter_.task == SteadyFilter::kGradient) add_derivatives(steps, v, sums + 4);
    }
    for (int lane = 0; lane < used_; ++lane)
      for (int j = 0; j < b_; ++j) ends_[2 * b_ * lane + b_ + j] = in_lane(adjoints_, j, lane);
    for (int i = 0; i < size; ++i) out[i] = sum(sums[i]);
  }

 private:
  static constexpr int kSteps = 24;

  Index length(int lane) const { return static_cast<Index>(pieces_[3 * lane + 1]); }

  // Values less the mean, or times less their place on the grid.
  SPARSEGP_OUTLINE void read(const double* source, Index offset, int steps, bool times,
                             Lanes* to) const {
    std::fill_n(to, steps, Lanes{});
    Lanes origin{}, step{}, start{};
    for (int lane = 0; lane < used_; ++lane) {
      if (offset >= length(lane)) continue;
      const double* first = source + static_cast<Index>(pieces_[3 * lane]);
      origin[lane] = times ? *first : problem_.mean;
      if (times) step[lane] = filter_.step, start[lane] = pieces_[3 * lane + 2];
      for (Index i = offset + 2 * kSteps; i < std::min(offset + 3 * kSteps, length(lane)); i += 8)
        __builtin_prefetch(first + i, 0, 2);
      SPARSEGP_UNROLL for (int i = 0; i < steps; ++i) in_lane(to, i, lane) = first[offset + i];
    }
    for (int i = 0; i < steps; ++i)
      to[i] = ((to[i] - origin) - static_cast<double>(offset + i) * step) + start;
  }

  // Where a piece ends at `cut`, its vector leaves the lane for `ends_`, or enters it from there.
  SPARSEGP_OUTLINE void exchange(Index cut, Lanes* vector, int place, bool leaves) const {
    for (int lane = 0; lane < used_; ++lane)
      for (int j = 0; length(lane) == cut && j < b_; ++j) {
        double& end = ends_[2 * b_ * lane + place + j];
        if (leaves) end = in_lane(vector, j, lane);
        in_lane(vector, j, lane) = leaves ? 0 : end;
      }
  }

  // For each state in turn, its entries of `input` and `output`, and its row of its block.
  SPARSEGP_OUTLINE std::vector<double> rows_of(const double* matrix, const double* input,
                                               const double* output) const {
    std::vector<double> rows(b_ * (structure_.largest + 2));
    double* row = rows.data();
    for (const Block& block : structure_.blocks)
      for (int i = block.start; i < block.start + block.size; ++i) {
        *row++ = input[i], *row++ = output[i];
        row = std::copy_n(matrix + i * b_ + block.start, block.size, row);
      }
    return rows;
  }

  // e −= outputᵀ x, and then the next x = matrix · x + input · e, going in `direction`.
  SPARSEGP_OUTLINE void recur(const double* rows, const double* output, Lanes* x, Lanes* e,
                              int steps, int direction) const {
    const int b = b_;
    Lanes seen = observe(output, x);
    for (; steps > 0; --steps, x += direction * b, e += direction) {
      const Lanes drive = *e -= seen;
      const Lanes* __restrict from = x;
      Lanes* __restrict to = x + direction * b;
      const double* row = rows;
      seen = Lanes{};
      for (const Run& run : structure_.runs)
        with_size<2>(run.size, [&](auto size) {
          const int n = size ? size : run.size;
          for (int k = run.end - run.first; k > 0; --k, from += n, to += n) {
            Lanes own = Lanes{};
            for (int i = 0; i < n; ++i, row += n + 2) {
              Lanes total = row[2] * from[0];
              for (int j = 1; j < n; ++j) total += row[2 + j] * from[j];
              to[i] = total += row[0] * drive;
              own = i ? own + row[1] * total : row[1] * total;
            }
            seen += own;
          }
        });
    }
  }

  SPARSEGP_INLINE Lanes observe(const double* weights, const Lanes* vector) const {
    Lanes total{};
    for (int j = 0; j < b_; ++j) total += weights[j] * vector[j];
    return total;
  }

  // To first order, moving a time by ε moves its value by ε times the posterior's slope.
  SPARSEGP_OUTLINE void add_jitter(Index offset, int steps, const Lanes* weights,
                                   Lanes* sums) const {
    Lanes shifts[kSteps], change{};
    read(problem_.time, offset, steps, true, shifts);
    const double *by_mean = filter_.vectors + 2 * b_, *by_adjoint = by_mean + b_;
    for (int i = 0; i < steps; ++i) {
      const Lanes moved =
          shifts[i] * (observe(by_mean, means_ + i * b_) + observe(by_adjoint, adjoints_ + i * b_) +
                       filter_.slope_by_weight * weights[i]);
      change += moved * weights[i];
      sums[2] += moved * moved;
      sums[3] = max(sums[3], abs(shifts[i]));
    }
    sums[1] += change;
  }

  // Σ λ v, and then Σ λ mᵀ on the diagonal blocks, with each λ from the step after.
  SPARSEGP_OUTLINE void add_derivatives(int steps, const Lanes* v, Lanes* sums) const {
    const int b = b_;
    const Lanes *const later = adjoints_ + b, *const means = means_;
    for (const Block& block : structure_.blocks)
      for (int i = block.start, end = block.start + block.size; i < end; ++i) {
        Lanes* row = sums + b + i * b;
        // Three sums at once, since one alone would wait on its own additions.
        for (int j = block.start; j < end; j += 2) {
          const int other = std::min(j + 1, end - 1);
          Lanes by_gain{}, first{}, second{};
          for (int step = 0; step < steps; ++step) {
            const Lanes adjoint = later[step * b + i];
            by_gain += adjoint * v[step];
            first += adjoint * means[step * b + j];
            second += adjoint * means[step * b + other];
          }
          if (j == block.start) sums[i] += by_gain;
          row[j] += first;
          if (other != j) row[other] += second;
        }
      }
  }

  const Problem& problem_;
  const Structure& structure_;
  const SteadyFilter& filter_;
  const int b_, used_;
  const double* const pieces_;
  double* const ends_;
  const Buffer means_, adjoints_;  // before each step of a tile, and after the last
};

}  // namespace sparsegp::SPARSEGP_ISA
