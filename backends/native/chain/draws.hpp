// Draws from the prior, by running the chain forwards: z ← A z + L ε, where L Lᵀ = Q.
//
// The lanes hold consecutive stretches of the series. They form A, L and ε together, and only the
// cheap recursion runs through them in turn, so there are no boundaries to solve.
#pragma once

#include <limits>
#include <vector>

#include "chain/normals.hpp"
#include "chain/partition.hpp"

namespace sparsegp::SPARSEGP_ISA {

class PriorDraws {
 public:
  __attribute__((cold)) PriorDraws(const Problem& problem, const Draws& draws)
      : problem_(problem),
        structure_(*problem.structure),
        draws_(draws),
        b_(structure_.states),
        slots_(structure_.table.integrators),
        stride_(b_ + b_ % 2),
        capacity_(Partition(problem, 1, false).tile_steps),
        tile_(problem, capacity_),
        shocks_(Buffer::of_zeros(capacity_ * stride_)),
        signal_(capacity_),
        work_(b_ * b_ + structure_.largest * structure_.largest) {
    for (std::size_t k = slots_; k < structure_.blocks.size(); ++k) {
      const Block& block = structure_.blocks[k];
      blocks_.push_back(&block);
      if (slots_ || (block.direct && !structure_.has_walk(block.node))) continue;
      groups_.push_back({block.start, block.size, root_size_});
      root_size_ += triangle(block.size);
    }
    // An integrator's noise is correlated with that of every block.
    if (slots_) groups_.push_back({0, b_, 0}), root_size_ = triangle(b_);
    roots_ = Buffer(capacity_ * root_size_);
  }

  // Those from `first` up to `end`.
  SPARSEGP_OUTLINE void run(Index first, Index end, Crew& crew) {
    std::vector<double> states((end - first) * b_);
    start(first, end, states.data());
    for (Index point = 0; point < problem_.count;) {
      const int steps = static_cast<int>(
          std::min<Index>(capacity_, (problem_.count - point + kLanes - 1) / kLanes));
      LaneRanges ranges;
      LaneBits counters{};
      for (int lane = 0; lane < kLanes; ++lane) {
        ranges[lane] = {point, std::min(point + steps, problem_.count)};
        counters[lane] = point, point = ranges[lane].end;
      }
      tile_.load(ranges, steps);
      form_roots();
      for (Index draw = first; draw < end; ++draw) {
        crew.check();
        form_shocks(draw, counters);
        recur(ranges, &states[(draw - first) * b_]);
        observe();
        from_lanes(signal_, 1, ranges, draws_.out + draw * problem_.count);
      }
    }
  }

 private:
  // States whose noise is independent of the others', and the place of its packed root.
  struct Group {
    int start, size, root;
  };

  // Each pair of states has a stream of its own in each draw.
  void form_normals(Index draw, int state, LaneBits counters, int steps) {
    normal_pairs(draws_.key, counters, std::uint64_t(draw) << 24 | state / 2, steps,
                 shocks_ + state, stride_);
  }

  // The state before the first point takes the counter after the last.
  void start(Index first, Index end, double* states) {
    const Lanes time = splat(problem_.previous_time);
    for (const Block* block : blocks_) {
      const int n = block->size;
      for (int r = 0; r < n; ++r)
        for (int c = 0; c <= r; ++c)
          work_[packed(r, c)] = structure_.prior(block->node, r, c, time);
      factorize(work_, n, 1, 0);
      for (Index draw = first; draw < end; ++draw) {
        for (int j = block->start / 2 * 2; j < block->start + n; j += 2)
          form_normals(draw, j, LaneBits{} + problem_.count, 1);
        colour(work_, n, 1, 0, shocks_ + block->start);
        for (int j = block->start; j < block->start + n; ++j)
          states[(draw - first) * b_ + j] = shocks_[j][0];
      }
    }
  }

  // Q = Π − A Π Aᵀ is singular to rounding for a short step. Raising its diagonal by the size of
  // that rounding is what makes Cholesky's method stable on it.
  static Lanes rounding(int size, Lanes terms, Lanes dt) {
    return dt > 0 ? 4 * size * std::numeric_limits<double>::epsilon() * terms : Lanes{};
  }

  SPARSEGP_OUTLINE void form_roots() {
    if (slots_) std::fill_n(&roots_[0], tile_.steps * root_size_, Lanes{});
    const Group* group = groups_.data();
    for (const Block* block : blocks_) {
      if (slots_ && !block->direct) form_noise(*block, roots_, block->start);
      if (!slots_ && group < groups_.data() + groups_.size() && group->start == block->start)
        form_noise(*block, roots_ + group++->root, 0);
    }
    for (int i = 0; slots_ && i < tile_.steps; ++i) add_integrators(i, roots_ + i * root_size_);
    for (const Group& own : groups_)
      factorize(roots_ + own.root, own.size, tile_.steps, root_size_);
  }

  // A block's Q at every step, on the packed states from `first` on.
  SPARSEGP_OUTLINE void form_noise(const Block& block, Lanes* out, int first) {
    const int n = block.size, all = slots_ ? b_ : n;
    if (!structure_.has_walk(block.node))
      return with_size<kRarelyUnrolled>(n, [&](auto size) SPARSEGP_INLINE_LAMBDA {
        constexpr int N = decltype(size)::value;
        for (int i = 0; i < tile_.steps; ++i, out += root_size_) {
          const View a(tile_.transition(i) + block.offset, N ? N : n);
          const Lanes diagonal = 1.0 + rounding(all, splat(1), tile_.dt[i]);
          Temporary<N * N> kept(work_);
          multiply<N, N, N>(kept, a, a.transposed(), n, n, n, Product::lower);
          repeat<N>(n, [&](int r) {
            repeat<N>(r + 1, [&](int c) {
              if (c <= r)
                out[triangle(first + r) + first + c] =
                    (r == c ? diagonal : Lanes{}) - kept[r * (N ? N : n) + c];
            });
          });
        }
      });
    for (int i = 0; i < tile_.steps; ++i, out += root_size_) {
      const View a(tile_.transition(i) + block.offset, n);
      Lanes *const kept = work_, *const half = kept + n * n;
      for (int at = 0; !block.direct && at < n * n; ++at)
        kept[at] = structure_.prior(block.node, at / n, at % n, tile_.time[i]);
      if (!block.direct) {
        multiply_any(half, a, {kept, n}, n, n, n, Product::assign);
        multiply_any(kept, {half, n}, a.transposed(), n, n, n, Product::lower);
      }
      for (int r = 0; r < n; ++r)
        for (int c = 0; c <= r; ++c) {
          const Lanes whole = block.direct ? walk_noise(n, r + c, tile_.dt[i])
                                           : structure_.prior(block.node, r, c, tile_.time[i + 1]);
          out[packed(first + r, first + c)] =
              block.direct ? whole
              : tile_.dt[i] > 0
                  ? whole - kept[r * n + c] + (r == c ? rounding(all, whole, tile_.dt[i]) : Lanes{})
                  : Lanes{};
        }
    }
  }

  // The increment is the prior covariance of the integrators' shares, less what z explains of them.
  void add_integrators(int i, Lanes* q) const {
    const Lanes* const increment = tile_.readout->increment(i);
    for (int at = 0; at < root_size_; ++at) q[at] += increment[at];
    for (int j = 0; j < b_; ++j)
      q[packed(j, j)] += rounding(b_, increment[packed(j, j)], tile_.dt[i]);
    for (const Block* block : blocks_)
      for (int k = 0, n = block->size; !block->direct && k < slots_; ++k) {
        const Lanes* const row = tile_.readout->rows(i) + k * b_ + block->start;
        for (int r = 0; r < n; ++r)
          q[packed(block->start + r, k)] -=
              dot(tile_.transition(i) + block->offset + r * n, row, n);
        for (int l = 0; l <= k; ++l) q[packed(k, l)] -= dot(row, row + (l - k) * b_, n);
      }
  }

  // Packed Q = Uᵀ U in place, with U lower triangular: the last states have the most noise.
  SPARSEGP_OUTLINE static void factorize(Lanes* first, int n, int steps, int stride) {
    // The steps are the inner loop, as each root waits long on the one before.
    for (int k = n; k-- > 0;)
      for (int i = 0; i < steps; ++i) {
        Lanes *const q = first + i * stride, *const row = q + triangle(k);
        const Lanes root = square_root(max(row[k], Lanes{}));
        row[k] = root;
        if (k == 0) continue;
        const Lanes scale = root > 0 ? 1.0 / root : Lanes{};
        for (int r = 0; r < k; ++r) {
          const Lanes own = row[r] *= scale;
          for (int c = 0; c <= r; ++c) q[triangle(r) + c] -= own * row[c];
        }
      }
  }

  // ε ← Uᵀ ε
  SPARSEGP_OUTLINE void colour(const Lanes* roots, int n, int steps, int root_stride,
                               Lanes* shocks) const {
    with_size<kRarelyUnrolled>(n, [&, stride = stride_](auto size) SPARSEGP_INLINE_LAMBDA {
      constexpr int N = decltype(size)::value;
      for (int i = 0; i < steps; ++i, roots += root_stride, shocks += stride)
        repeat<N>(n, [&](int r) {
          Lanes total{};
          repeat<N>(n, [&](int k) {
            if (k >= r) total += roots[triangle(k) + r] * shocks[k];
          });
          shocks[r] = total;
        });
    });
  }

  void form_shocks(Index draw, LaneBits counters) {
    int formed = 0;
    for (const Group& group : groups_)
      for (formed = std::max(formed, group.start / 2 * 2); formed < group.start + group.size;
           formed += 2)
        form_normals(draw, formed, counters, tile_.steps);
    for (const Group& group : groups_)
      colour(roots_ + group.root, group.size, tile_.steps, root_size_, shocks_ + group.start);
  }

  // Replaces each step's shocks with its states.
  SPARSEGP_OUTLINE void recur(const LaneRanges& ranges, double* state) const {
    std::vector<double> before(state, state + (slots_ ? b_ : 0));
    const Lanes* const first = tile_.transition(0);
    const std::ptrdiff_t apart = tile_.transition(1) - first, stride = stride_;
    for (const Block* block : blocks_)
      with_size<kRarelyUnrolled>(block->size, [&](auto size) SPARSEGP_INLINE_LAMBDA {
        constexpr int N = decltype(size)::value;
        const int n = N ? N : block->size;
        const bool noisy = !block->direct || structure_.has_walk(block->node);
        double local[N ? N : 1], *const z = N ? local : state + block->start;
        if (N) repeat<N>(n, [&](int r) { z[r] = state[block->start + r]; });
        for (int lane = 0; lane < kLanes; ++lane)
          for (int i = 0, steps = ranges[lane].size(); i < steps; ++i) {
            const Lanes* const a = first + i * apart + block->offset;
            Lanes* const own = shocks_ + i * stride + block->start;
            double next[N ? N : 1];
            repeat<N>(n, [&](int r) {
              double total = noisy ? in_lane(own, r, lane) : 0;
              repeat<N>(n, [&](int c) { total += in_lane(a, r * n + c, lane) * z[c]; });
              in_lane(own, r, lane) = next[N ? r : 0] = total;
            });
            repeat<N>(n, [&](int r) { z[r] = N ? next[r] : in_lane(own, r, lane); });
          }
        if (N) repeat<N>(n, [&](int r) { state[block->start + r] = z[r]; });
      });
    for (int lane = 0; slots_ && lane < kLanes; ++lane)
      for (int i = 0; i < ranges[lane].size(); ++i) {
        Lanes* const own = shocks_ + i * stride;
        for (int k = 0; k < slots_; ++k) {
          const Lanes* const row = tile_.readout->rows(i) + k * b_;
          double total = in_lane(own, k, lane) + in_lane(row, k, lane) * state[k];
          for (int j = slots_; j < b_; ++j) total += in_lane(row, j, lane) * before[j];
          state[k] = in_lane(own, k, lane) = total;
        }
        for (int j = slots_; j < b_; ++j) before[j] = in_lane(own, j, lane);
      }
  }

  void observe() const {
    for (int i = 0; i < tile_.steps; ++i) {
      const Lanes *const h = tile_.observation(i), *const z = shocks_ + i * stride_;
      Lanes total{};
      for (std::size_t k = 0; k < structure_.observed.size(); ++k)
        total += h[k] * z[structure_.observed[k]];
      signal_[i] = total;
    }
  }

  const Problem& problem_;
  const Structure& structure_;
  const Draws& draws_;
  const int b_, slots_, stride_, capacity_;
  Tile tile_;
  const Buffer shocks_;  // (steps, stride)
  const Buffer signal_, work_;
  std::vector<const Block*> blocks_;  // but the integrators
  std::vector<Group> groups_;
  int root_size_ = 0;
  Buffer roots_;  // (steps, root size)
};

inline void draw_prior(const Problem& problem, const Draws& draws, Crew& crew) {
  const Structure& structure = *problem.structure;
  for (const Node& node : structure.nodes)
    if (node.kind == Kind::walk && !(problem.previous_time >= node.origin)) throw UnusableSeries();
  const Index tasks = std::min(
      draws.count, worthwhile_threads(structure, draws.count * problem.count, crew.threads()));
  crew.run(tasks, [&](Index task) {
    PriorDraws(problem, draws)
        .run(draws.count * task / tasks, draws.count * (task + 1) / tasks, crew);
  });
}

}  // namespace sparsegp::SPARSEGP_ISA
