// How the points of one tile see the states, in a chain that has a `Table`: each point's h and
// noise, and the integrators of the exposures that are open. Also the derivatives that flow back to
// the table.
//
// A step first adds each integrator's share to it, u ← keep · u + (Φ₁ᵀ g)ᵀ z, and then applies A.
// As C is P less the prior covariance of z alone, C then gains the prior covariance of the shares
// with z and with each other: the step's increment. A walk's Q is part of it.
#pragma once

#include <vector>

#include "chain/integrals.hpp"
#include "chain/rows.hpp"

namespace sparsegp::SPARSEGP_ISA {

class Readout : public Rows {
 public:
  // `time` and `dt` are the tile's.
  SPARSEGP_OUTLINE Readout(const Problem& problem, const Lanes* numbers, const Lanes* time,
                           const Lanes* dt, int capacity)
      : Rows(problem, numbers, capacity),
        structure_(*problem.structure),
        time_(time),
        dt_(dt),
        size_(structure_.states),
        increment_size_(slots_ || !structure_.walks.empty() ? triangle(size_) : 0),
        stride_(3 * size_ + 2 + 3 * slots_ * size_ + 2 * increment_size_),
        steps_(static_cast<std::size_t>(capacity) * stride_),
        work_(structure_.state_size() + (2 + slots_) * size_ + 7 * area()),
        by_scale_(size_),
        stationary_(size_) {
    std::fill_n(&by_scale_[0], size_, Lanes{});
    const Lanes* generator = numbers + table_.first;
    for (const Block* block = first_block(); block < end_block(); ++block) {
      if (slots_) integrals_.emplace_back(generator, block->size);
      generator += block->size * block->size;
      if (block->direct) continue;
      if (structure_.has_walk(block->node))
        growing_.push_back(block);
      else
        std::fill_n(&stationary_[block->start], block->size, 1.0);
    }
  }
  SPARSEGP_OUTLINE ~Readout() {}

  int stride() const { return stride_; }
  bool has_increment() const { return increment_size_ != 0; }

  // Of a step: h and Π h, and 1 / the prior variance of its series.
  Lanes* observation(int i) const { return steps_ + static_cast<std::ptrdiff_t>(i) * stride_; }
  Lanes& unit(int i) const { return observation(i)[2 * size_]; }
  // The integrators' rows of the transition, and the packed increment.
  Lanes* rows(int i) const { return by_observation(i) + size_; }
  Lanes* increment(int i) const { return by_rows(i) + 2 * slots_ * size_; }
  // The derivatives by those. That by the increment is doubled, like G.
  Lanes& by_noise(int i) const { return observation(i)[2 * size_ + 1]; }
  Lanes* by_observation(int i) const { return observation(i) + 2 * size_ + 2; }
  Lanes* by_rows(int i) const { return rows(i) + slots_ * size_; }
  Lanes* by_increment(int i) const { return increment(i) + increment_size_; }

  // Adds each series' noise to `noise`.
  SPARSEGP_OUTLINE void form(int steps, Lanes* noise) {
    pick_all(steps, Table::kNoise, [=](int i, Lanes own) { noise[i] += own; });
    pick_all(steps, Table::kUnit,
             [to = &unit(0), stride = stride_](int i, Lanes own) { to[i * stride] = own; });
    if (by_row_alone()) {
      for (int j = 0; j < size_; ++j)
        pick_all(
            steps, Table::kWeights + j,
            [h = observation(0) + j, size = size_, stride = stride_, prior = stationary_[j]](
                int i, Lanes own) { h[i * stride] = own, h[i * stride + size] = prior * own; });
      return;
    }
    for (int i = 0; i < steps; ++i) {
      Lanes* const h = observation(i);
      const Lanes* mark = marks(i);
      read(instant(i), splat(1), time_[i + 1], h);
      for (int k = 0; k < slots_; ++k) {
        h[k] = pick(mark[1] == k ? mark[0] : splat(-1), Table::kScale);
        h[size_ + k] = Lanes{};
      }
      for (int j = slots_; j < size_; ++j) h[size_ + j] = stationary_[j] * h[j];
      if (!growing_.empty()) add_growing(i, h, h + size_);
      if (increment_size_) form_increment(i);
    }
  }

  // As `observation`, but of the point's signal even if it has an exposure. Its terms are what a
  // pivot is a difference of, which an integrator's own variance does not show.
  SPARSEGP_OUTLINE const Lanes* signal(int i) const {
    Lanes* const h = spare();
    std::fill_n(h, 2 * size_, Lanes{});
    read(*marks(i), splat(1), time_[i + 1], h);
    for (int j = slots_; j < size_; ++j) h[size_ + j] = stationary_[j] * h[j];
    add_growing(i, h, h + size_);
    return h;
  }

  // The state after the integrators have taken their shares, in `to` if there are any.
  SPARSEGP_OUTLINE const Lanes* integrate(int i, const Lanes* from, Lanes* to) const {
    if (!slots_) return from;
    if (to != from) std::copy_n(from, structure_.state_size(), to);
    integrate_vector(i, to);
    Lanes *const matrix = to + size_, *const column = spare();
    for (int k = 0; k < slots_; ++k) {
      const Lanes* row = rows(i) + k * size_;
      for (int l = 0; l < size_; ++l) {
        Lanes total = row[k] * matrix[packed(k, l)];
        for (int j = slots_; j < size_; ++j) total += row[j] * matrix[packed(j, l)];
        column[l] = total;
      }
      column[k] = row[k] * column[k] + dot(row + slots_, column + slots_, b_);
      for (int l = 0; l < size_; ++l) matrix[packed(k, l)] = column[l];
    }
    return to;
  }

  SPARSEGP_OUTLINE void integrate_vector(int i, Lanes* vector) const {
    for (int k = 0; k < slots_; ++k) {
      const Lanes* row = rows(i) + k * size_;
      vector[k] = row[k] * vector[k] + dot(row + slots_, vector + slots_, b_);
    }
  }

  SPARSEGP_OUTLINE void add_increment(int i, Lanes* matrix) const {
    const Lanes* own = increment(i);
    for (int at = 0; at < increment_size_; ++at) matrix[at] += own[at];
  }

  // The transpose of `integrate`, on an adjoint or a correction.
  SPARSEGP_OUTLINE void retrace(int i, Lanes* adjoint) const {
    Lanes *const matrix = adjoint + size_, *const column = spare();
    for (int k = 0; k < slots_; ++k) {
      const Lanes *row = rows(i) + k * size_, own = adjoint[k], corner = matrix[packed(k, k)];
      for (int l = 0; l < size_; ++l)
        column[l] = matrix[packed(k, l)], matrix[packed(k, l)] = Lanes{};
      adjoint[k] = column[k] = Lanes{};
      const auto each_entry = [&](auto&& visit) {
        for (int j = k; j < size_; j = std::max(j + 1, slots_)) visit(j);
      };
      each_entry([&](int j) { column[j] += 0.5 * corner * row[j]; });
      each_entry([&](int j) {
        adjoint[j] += own * row[j];
        for (int l = 0; l < size_; ++l) matrix[packed(j, l)] += row[j] * column[l];
        matrix[packed(j, j)] += row[j] * column[j];
      });
    }
  }

  // With the updated `state`, the derivative by h is α m + P · `pull` − gain.
  template <int States>
  SPARSEGP_INLINE void note_update(int i, const Lanes* state, const Lanes* gain, const Lanes* pull,
                                   Lanes alpha, Lanes by_pivot) const {
    const int size = States ? States : size_;
    Lanes* const out = by_observation(i);
    Temporary<States> product(out);
    multiply_packed(product, state + size, pull, size);
    if (!States && !growing_.empty()) add_growing(i, pull, out);
    for (int j = 0; j < size; ++j)
      out[j] = product[j] + (stationary_[j] * pull[j] + alpha * state[j] - gain[j]);
    by_noise(i) = by_pivot;
    const Lanes* h = observation(i);
    for (int j = States ? 0 : slots_; j < size; ++j)
      by_scale_[j] += h[size + j] * (pull[j] + by_pivot * h[j]);
  }

  // From the adjoint of the predicted state. Returns the state that A was applied to.
  SPARSEGP_OUTLINE const Lanes* note_increment(int i, const Lanes* before,
                                               const Lanes* adjoint) const {
    std::copy_n(adjoint + size_, increment_size_, by_increment(i));
    return integrate(i, before, work_);
  }

  // From the adjoint of the state that `note_increment` returned.
  SPARSEGP_OUTLINE void note_rows(int i, const Lanes* adjoint) const {
    for (int k = 0; k < slots_; ++k)
      for (int j = slots_; j < size_; ++j) {
        Lanes total = adjoint[k] * work_[j];
        for (int l = 0; l < size_; ++l)
          total += adjoint[size_ + packed(k, l)] * work_[size_ + packed(l, j)];
        by_rows(i)[k * size_ + j] = total;
      }
  }

  // Adds the derivatives by the weights, the generators and the table's rows to `out`.
  SPARSEGP_OUTLINE void pull_back(int steps, const Lanes* transitions, int transition_stride,
                                  const Lanes* by_transitions, Lanes* out) {
    unpick_all(steps, Table::kNoise, &by_noise(0), stride_, out);
    for (int j = 0; by_row_alone() && j < size_; ++j)
      unpick_all(steps, Table::kWeights + j, by_observation(0) + j, stride_, out);
    for (int i = 0; (!by_row_alone() || table_.shifts) && i < steps; ++i) {
      const Lanes* transition = transitions + i * transition_stride;
      Lanes by_step{};
      if (slots_) by_step += pull_back_shares(i, transition);
      for (int index : structure_.walks) add_walk_scale(i, structure_.blocks[index]);
      if (table_.shifts) by_step += by_time(i, transition, by_transitions + i * structure_.entries);
      const Lanes* mark = marks(i);
      const Lanes by_end = by_row_alone()
                               ? Lanes{}
                               : unread(instant(i), splat(1), time_[i + 1], by_observation(i), out);
      Lanes by_middle{};
      for (int k = 0; k < slots_; ++k)
        by_middle += unread(open(i, k), rate(i, k), middle(i), by_weights(k), out);
      if (!table_.shifts) continue;
      unpick(mark[0], Table::kShift, by_end + 0.5 * by_middle + by_step, out);
      const Lanes earlier = mark[0] < 0 ? splat(-1) : *marks(i - 1);
      unpick(earlier, Table::kShift, 0.5 * by_middle - by_step, out);
    }
    for (const Block* block = first_block(); block < end_block(); ++block)
      for (int j = block->start; j < block->start + block->size; ++j)
        out[block->weights[0]] += by_scale_[j], by_scale_[j] = Lanes{};
    Lanes* by_generator = out + table_.first;
    for (int k = 0; k < static_cast<int>(integrals_.size()); ++k) {
      integrals_[k].collect(by_generator);
      by_generator += first_block()[k].size * first_block()[k].size;
    }
  }

 private:
  // Whether h and Π h depend on the row alone
  bool by_row_alone() const { return !slots_ && !structure_.varying; }
  const Block* first_block() const { return structure_.blocks.data() + slots_; }
  const Block* end_block() const { return structure_.blocks.data() + structure_.blocks.size(); }
  bool is_walk(const Block& block) const { return structure_.nodes[block.node].kind == Kind::walk; }
  int area() const { return structure_.largest * structure_.largest; }

  // g / exposure of the integrator k, and in `pull_back` the derivative by that
  Lanes* weights(int i, int k) const { return by_rows(i) + (slots_ + k) * size_; }
  Lanes* spare() const { return work_ + structure_.state_size(); }
  Lanes* by_weights(int k) const { return spare() + (2 + k) * size_; }
  Lanes* square(int index) const { return by_weights(slots_) + index * area(); }
  Lanes middle(int i) const { return time_[i] + 0.5 * dt_[i]; }

  // out += Π vector, on the blocks whose Π depends on time
  SPARSEGP_OUTLINE void add_growing(int i, const Lanes* vector, Lanes* out) const {
    for (const Block* block : growing_)
      for (int r = 0; r < block->size; ++r)
        for (int c = 0; c < block->size; ++c)
          out[block->start + r] +=
              structure_.prior(block->node, r, c, time_[i + 1]) * vector[block->start + c];
  }

  // The covariance of Brownian motion's p-th and q-th integrals over a step, or its rate of growth.
  SPARSEGP_OUTLINE static Lanes of_integrals(int p, int q, Lanes dt, bool rate = false) {
    Lanes product = rate ? splat(1) : dt / double(p + q + 1);
    for (int k = 0; k < p + q; ++k) product *= dt;
    return product / double(std::max(p, 1) * std::max(q, 1));  // both are at most 2
  }

  // The step, where some exposure is open: a gap may be long.
  Lanes exposed(int i) const {
    LaneMask some{};
    for (int k = 0; k < slots_; ++k) some |= open(i, k) >= 0;
    return some ? dt_[i] : Lanes{};
  }

  // With I the integral of a block over the step: E I = square(0) z, and the increment's parts are
  // square(1) between z and I, and square(2) within I.
  SPARSEGP_OUTLINE void form_block(const Block& block, Lanes dt) {
    const int n = block.size;
    integrals_[&block - first_block()].form(dt, square(0), square(3));
    for (int r = 0; r < n; ++r)
      for (int c = 0; c < n; ++c) {
        Lanes cross{}, own{};
        if (!block.direct)
          cross = square(0)[r * n + c], own = square(3)[r * n + c] + square(3)[c * n + r];
        else if (is_walk(block))
          cross = of_integrals(n - 1 - r, n - c, dt), own = of_integrals(n - r, n - c, dt);
        square(1)[r * n + c] = cross, square(2)[r * n + c] = own;
      }
  }

  SPARSEGP_OUTLINE void form_increment(int i) {
    Lanes* const out = increment(i);
    std::fill_n(rows(i), stride_ - 3 * size_ - 2, Lanes{});
    for (int index : structure_.walks) {
      const Block& block = structure_.blocks[index];
      for (int r = 0; r < block.size; ++r)
        for (int c = 0; c <= r; ++c)
          out[packed(block.start + r, block.start + c)] = walk_noise(block.size, r + c, dt_[i]);
    }
    for (int k = 0; k < slots_; ++k) {
      rows(i)[k * size_ + k] = marks(i)[3 + 2 * k] != 0 ? splat(1) : Lanes{};
      read(open(i, k), rate(i, k), middle(i), weights(i, k));
    }
    for (const Block* block = first_block(); slots_ && block < end_block(); ++block) {
      const int n = block->size, start = block->start;
      form_block(*block, exposed(i));
      for (int k = 0; k < slots_; ++k) {
        const Lanes* g = weights(i, k) + start;
        for (int r = 0; r < n; ++r) {
          Lanes total{};
          for (int c = 0; c < n; ++c) total += square(0)[c * n + r] * g[c];
          rows(i)[k * size_ + start + r] = total;
          out[packed(start + r, k)] = dot(square(1) + r * n, g, n);
          spare()[r] = dot(square(2) + r * n, g, n);
        }
        for (int l = 0; l <= k; ++l) out[packed(k, l)] += dot(weights(i, l) + start, spare(), n);
      }
    }
  }

  // Fills `by_weights`, passes on the derivatives by Φ₁ and Φ₂, and returns that by the step.
  SPARSEGP_OUTLINE Lanes pull_back_shares(int i, const Lanes* transition) {
    const Lanes *const bar = by_increment(i), dt = exposed(i);
    Lanes *const by_mean = square(4), *const by_cross = square(5), *const by_own = square(6);
    Lanes by_step{};
    for (const Block* block = first_block(); block < end_block(); ++block) {
      const int n = block->size, start = block->start;
      form_block(*block, dt);
      std::fill_n(by_mean, 3 * area(), Lanes{});
      for (int k = 0; k < slots_; ++k) {
        const Lanes *g = weights(i, k) + start, *by_row = by_rows(i) + k * size_ + start;
        Lanes* const others = spare();
        for (int r = 0; r < n; ++r) {
          others[r] = Lanes{};
          for (int l = 0; l < slots_; ++l)
            others[r] += bar[packed(k, l)] * weights(i, l)[start + r];
        }
        for (int r = 0; r < n; ++r) {
          Lanes total = dot(square(0) + r * n, by_row, n) + dot(square(2) + r * n, others, n);
          for (int c = 0; c < n; ++c) {
            total += square(1)[c * n + r] * bar[packed(start + c, k)];
            by_mean[r * n + c] += g[r] * by_row[c];
            by_cross[r * n + c] += bar[packed(start + r, k)] * g[c];
            by_own[r * n + c] += others[r] * g[c];  // doubled, and so that by Φ₂
          }
          by_weights(k)[start + r] = total;
        }
      }
      by_scale_[start] += dot(by_cross, square(1), n * n) + 0.5 * dot(by_own, square(2), n * n);
      for (int at = 0; at < n * n; ++at) {
        const int r = at / n, c = at % n;
        if (is_walk(*block))
          by_step += by_cross[at] * of_integrals(n - 1 - r, n - c, dt, true) +
                     0.5 * by_own[at] * of_integrals(n - r, n - c, dt, true);
        if (block->direct)
          by_own[at] = Lanes{};
        else
          by_mean[at] += by_cross[at];
        by_step += by_mean[at] * transition[block->offset + at] + by_own[at] * square(0)[at];
      }
      integrals_[block - first_block()].take(dt, by_mean, by_own);
    }
    return by_step;
  }

  void add_walk_scale(int i, const Block& block) const {
    for (int at = 0, n = block.size; at < n * n; ++at) {
      const int entry = packed(block.start + at / n, block.start + at % n);
      by_scale_[block.start] += 0.5 * by_increment(i)[entry] * increment(i)[entry];
    }
  }

  // The derivative by the step, through A and a walk's Q.
  SPARSEGP_OUTLINE Lanes by_time(int i, const Lanes* transition, const Lanes* by_transition) const {
    Lanes total{};
    const Lanes* generator = numbers_ + table_.first;
    for (const Block* block = first_block(); block < end_block(); ++block) {
      const int n = block->size, start = block->start;
      // Blocks with one node share its derivative.
      const auto same = [&](const Block& other) { return other.node == block->node; };
      if (std::none_of(first_block(), block, same)) {
        multiply_any(square(0), {generator, n}, {transition + block->offset, n}, n, n, n,
                     Product::assign);
        total += dot(square(0), by_transition + block->offset, n * n);
      }
      generator += n * n;
      for (int at = 0; is_walk(*block) && at < n * n; ++at)
        total += 0.5 * by_increment(i)[packed(start + at / n, start + at % n)] *
                 of_integrals(n - 1 - at / n, n - 1 - at % n, dt_[i], true);
    }
    return total;
  }

  const Structure& structure_;
  const Lanes *const time_, *const dt_;
  const int size_, increment_size_, stride_;
  const Buffer steps_, work_;
  const Buffer by_scale_;  // for each state, its share of the derivative by its block's weight
  std::vector<double> stationary_;     // 1 for a state whose Π is the identity's
  std::vector<const Block*> growing_;  // those whose Π depends on time
  std::vector<Integrals> integrals_;
};

}  // namespace sparsegp::SPARSEGP_ISA
