// The forward and backward sweeps over one tile.
#pragma once

#include <memory>
#include <numeric>
#include <vector>

#include "chain/algebra.hpp"
#include "chain/general_step.hpp"
#include "chain/tile.hpp"

#define SPARSEGP_SWEEP __attribute__((noinline, flatten))

namespace sparsegp::SPARSEGP_ISA {

struct LaneTotals {
  LogSum log_determinant;
  LaneMask observed{};
  Lanes data_fit{}, least_pivot = splat(kInfinity), largest_term{}, cancellation{};

  SPARSEGP_OUTLINE Totals of(int lane) const {
    return {log_determinant.total(lane), data_fit[lane],     double(observed[lane]),
            least_pivot[lane],           largest_term[lane], cancellation[lane]};
  }
};

// Whether a column of Φ has fallen below rounding in every lane.
SPARSEGP_OUTLINE inline bool has_decayed(const Structure& structure, const Lanes* column,
                                         int stride) {
  Lanes norm{};
  for (int i = 0; i < structure.states; ++i) norm += abs(column[i * stride]);
  // States that grow with time have the units of time, which Φ then mixes.
  return !any(!(norm < (structure.varying ? 1e-36 : 1e-17)));
}

// How each lane depends on the unknown state before it.
struct Coupling {
  Buffer columns;         // Φᵀ (b, b)
  Buffer information;     // η, and J packed
  Buffer seen;            // (b): what each live column adds to one innovation
  std::vector<int> live;  // the columns of Φ still above rounding

  SPARSEGP_OUTLINE explicit Coupling(const Structure& structure)
      : columns(Buffer::of_zeros(structure.states * structure.states)),
        information(Buffer::of_zeros(structure.state_size())),
        seen(structure.states),
        live(structure.states),
        structure_(structure) {
    std::iota(live.begin(), live.end(), 0);
    for (int i : live) columns[i * (structure.states + 1)] = splat(1);
  }

  SPARSEGP_OUTLINE void drop_decayed() {
    const auto decayed = [&](int index) {
      Lanes* column = columns + index * structure_.states;
      if (!has_decayed(structure_, column, 1)) return false;
      std::fill_n(column, structure_.states, Lanes{});
      return true;
    };
    live.erase(std::remove_if(live.begin(), live.end(), decayed), live.end());
  }

 private:
  const Structure& structure_;
};

// What the backward sweep needs of each step: the gain (b), innovation / pivot, and 1 / pivot.
constexpr int record_size(int states) { return states + 2; }

// A forward sweep follows that with (C + Π) h and hᵀz's mean and variance, before the update.
constexpr int forecast_stride(int states) { return 2 * record_size(states); }

// A call covers a whole tile, so it can be virtual: its callers are then compiled once, and not
// once for each shape.
class Sweeps {
 public:
  virtual ~Sweeps() = default;

  // Takes `state` across the tile. With a `coupling`, it carries that too. It writes
  // `records` (steps, forecast_stride), unless that is null.
  virtual void filter(const Tile& tile, Lanes* state, LaneTotals& totals, Coupling* coupling,
                      Lanes* records = nullptr) const = 0;

  // Replays the tile from `start` onto the gradient's tape.
  virtual void record(const Tile& tile, Lanes* start, Lanes* tape) const = 0;

  // Then takes `adjoint` (λ, G) back across it. Adds the derivatives by the transitions, by the
  // logarithm of each block's weight, and by the noise. If there are modes, those by Π h follow the
  // weights'. Afterwards a step on the tape ends in the derivatives by its value and by its noise
  // variance. With `shares` from `Columns`, those stand in for the tile's own values.
  virtual void differentiate(const Tile& tile, const Lanes* start, Lanes* tape, Lanes* adjoint,
                             Lanes* by_transition, Lanes* by_weight, Lanes& by_noise,
                             const Lanes* shares, int share_stride) const = 0;

  // Replays the tile from `state`, and takes `correction` (λ, Λ) back across it. Afterwards a
  // step's record ends in the entries of K⁻¹y and of the diagonal of K⁻¹. With a `functional`
  // (steps, 2 b), g and Π g, the step itself ends in gᵀz's filtered variance, and its smoothed mean
  // and variance. Without one, it ends in the smoothed mean and variance of an observed hᵀz.
  virtual void smooth(const Tile& tile, Lanes* state, Lanes* correction, Lanes* tape,
                      const Lanes* functional, int functional_stride) const = 0;
};

// Each step on the gradient's tape is a state and a record.
constexpr int tape_stride(int states) { return states + triangle(states) + record_size(states); }

// Each step on the smoother's tape is a record, then (C + Π) g, a mean and a variance.
constexpr int smoothing_stride(int states) { return 2 * record_size(states); }

template <class Shape>
std::unique_ptr<const Sweeps> sweeps_of(const Structure& structure, const Shape& shape);

template <class Shape>
class ShapedSweeps final : public Sweeps {
 public:
  static constexpr int kStates = Shape::kStates;

  ShapedSweeps(const Structure& structure, const Shape& shape)
      : structure_(structure),
        shape_(shape),
        scratch_(kStates ? 0
                         : kSpares * structure.states + structure.entries +
                               Algebra<Shape>::scratch_size(structure)),
        algebra_(shape, kStates ? nullptr : spare(kSpares) + structure.entries),
        general_(kStates ? nullptr : new GeneralStep(structure)) {
    if (!kStates) std::fill_n(spare(0), kSpares * b(), Lanes{});
  }

  void filter(const Tile& tile, Lanes* state, LaneTotals& totals, Coupling* coupling,
              Lanes* records) const override {
    if constexpr (kStates != 0 && Shape::kCommon)
      if (!coupling && !records) return eliminate<false>(tile, state, totals, nullptr, nullptr);
    eliminate<true>(tile, state, totals, coupling, records);
  }

  template <bool MayCouple>
  SPARSEGP_SWEEP void eliminate(const Tile& tile, Lanes* __restrict state, LaneTotals& totals,
                                Coupling* coupling, Lanes* __restrict records) const {
    Temporary<kStates> gain(spare(kGain));
    Update last = no_update();
    LaneTotals local = totals;
    local.data_fit = Lanes{};  // summed by tile, to keep its digits over a long series
    for (int i = 0, steps = tile.steps; i < steps; ++i) {
      predict(tile, i, last, state, state);
      Temporary<kStates> covariance(last.covariance);
      const Innovation innovation = update(tile, i, last, state, gain, covariance);
      const LaneMask present = innovation.present;
      local.log_determinant.add(present ? innovation.pivot : splat(1));
      local.data_fit += innovation.value * innovation.value * innovation.inverse;
      local.observed -= present;
      const Lanes pivot = in_unit(tile, i, innovation.pivot);
      local.least_pivot =
          min(local.least_pivot, Shape::kReadsTable ? (present ? pivot : splat(kInfinity)) : pivot);
      local.largest_term = max(local.largest_term, in_unit(tile, i, innovation.variance));
      if constexpr (MayCouple) {
        if (coupling) carry(tile, i, innovation, gain, *coupling);
        if (!records) continue;
        Lanes* const record = records + i * forecast_stride(b());
        for (int j = 0; j < b(); ++j) record[j] = gain[j], record[b() + 2 + j] = covariance[j];
        record[b()] = innovation.value * innovation.inverse, record[b() + 1] = innovation.inverse;
        record[2 * b() + 2] = innovation.mean, record[2 * b() + 3] = innovation.variance;
      }
    }
    finish(last, state);
    const Lanes* h =
        readout_of(tile) ? tile.readout->signal(tile.steps - 1) : tile.observation(tile.steps - 1);
    local.largest_term =
        max(local.largest_term, in_unit(tile, tile.steps - 1, prior_terms(h, state)));
    if (!coupling) local.cancellation = max(local.cancellation, cancellation(h, state));
    local.data_fit += totals.data_fit;
    totals = local;
  }

  SPARSEGP_SWEEP void record(const Tile& tile, Lanes* start,
                             Lanes* __restrict tape) const override {
    Update last = no_update();
    Lanes* before = start;
    for (int i = 0, steps = tile.steps; i < steps; ++i) {
      Lanes* const state = tape + i * tape_stride(b());
      predict(tile, i, last, before, state);
      update_and_record(tile, i, last, state, state + state_size());
      before = state;
    }
    finish(last, before);
  }

  SPARSEGP_SWEEP void differentiate(const Tile& tile, const Lanes* start, Lanes* __restrict tape,
                                    Lanes* __restrict adjoint, Lanes* __restrict by_transition,
                                    Lanes* __restrict by_weight, Lanes& by_noise,
                                    const Lanes* shares, int share_stride) const override {
    const auto before = [&](int i) { return i ? tape + (i - 1) * tape_stride(b()) : start; };
    const int steps = tile.steps, entries = structure_.entries;
    Temporary<kStates> bar(spare(kWork));  // the derivative by (C + Π) h
    Lanes noise_total{};
    const bool has_modes = structure_.has_modes;
    for (int i = steps; i-- > 0;) {
      Lanes* const gain = tape + i * tape_stride(b()) + state_size();
      const Lanes* h = tile.observation(i);
      const Lanes scaled = shares ? Lanes{} : gain[b()], inverse = gain[b() + 1];
      const Lanes* const pulled = times_gain(tile, i, adjoint, gain, bar);
      const Lanes explained = dot(gain, adjoint, b());
      Lanes by_pivot =
          0.5 * (scaled * scaled - inverse + dot(gain, pulled, b())) - explained * scaled;
      for (int j = 0; j < b(); ++j) bar[j] = scaled * adjoint[j] - pulled[j];
      if (shares) {
        for (int j = 0; j < b(); ++j) bar[j] += shares[i * share_stride + j];
        by_pivot += shares[i * share_stride + b()];
      }
      const Readout* const readout = readout_of(tile);
      if (readout)
        readout->template note_update<kStates>(i, gain - state_size(), gain, bar,
                                               scaled - explained, by_pivot);
      algebra_.add_observed(h, by_pivot, bar);
      // The general step adds this itself, unless process noise needs G first.
      const bool is_added = kStates || has_increment(tile) || !structure_.walks.empty();
      if (is_added) algebra_.add_rank_two(h, bar, adjoint + b());
      algebra_.add_observed(h, scaled - explained, adjoint);
      noise_total += by_pivot;
      gain[b()] = explained - scaled, gain[b() + 1] = by_pivot;
      if (!readout) add_weight_derivatives(tile, i, bar, adjoint + b(), by_weight);
      if (has_modes)
        for (int j = 0; j < b(); ++j) by_weight[shape_.blocks() + j] += bar[j];
      const bool integrates = has_increment(tile);
      const Lanes* from = integrates ? readout->note_increment(i, before(i), adjoint) : before(i);
      if constexpr (Shape::kIsDense) {
        Lanes dense[kStates * kStates], by_dense[kStates * kStates] = {};
        algebra_.propagate_back(transition_of(tile, i, dense), from, adjoint, by_dense);
        shape_.add_back(by_dense, by_transition + i * entries);
      } else if constexpr (kStates != 0)
        algebra_.propagate_back(tile.transition(i), from, adjoint, by_transition + i * entries);
      else
        general_->run(GeneralStep::Backwards{tile.transition(i), from, adjoint,
                                             by_transition + i * entries,
                                             is_added ? spare(kZeros) : bar, on_all_states(h),
                                             i ? gain - tape_stride(b()) : gain, spare(kProduct)});
      if (integrates) readout->note_rows(i, adjoint), readout->retrace(i, adjoint);
    }
    by_noise += noise_total;
  }

  void smooth(const Tile& tile, Lanes* state, Lanes* correction, Lanes* tape,
              const Lanes* functional, int functional_stride) const override {
    if constexpr (Shape::kCommon)
      replay(tile, state, correction, tape, functional, functional_stride);
    else
      sweeps_of(structure_, AnyShape(structure_))
          ->smooth(tile, state, correction, tape, functional, functional_stride);
  }

  SPARSEGP_SWEEP void replay(const Tile& tile, Lanes* __restrict state,
                             Lanes* __restrict correction, Lanes* __restrict tape,
                             const Lanes* functional, int functional_stride) const {
    const int steps = tile.steps;
    Update last = no_update();
    for (int i = 0; i < steps; ++i) {
      Lanes *record = tape + i * smoothing_stride(b()), *query = record + record_size(b());
      predict(tile, i, last, state, state);
      if (functional) {
        const Lanes* g = functional + i * functional_stride;
        multiply_packed(query, state + b(), g, b());
        for (int j = 0; j < b(); ++j) query[j] += g[b() + j];
        query[b()] = dot(g, state, b());
        query[b() + 1] = dot(g, query, b());
      }
      update_and_record(tile, i, last, state, record);
      if (!functional) query[b()] = algebra_.observe(tile.observation(i), state);
    }
    Temporary<kStates> product(spare(kWork));
    for (int i = steps; i-- > 0;) {
      Lanes *record = tape + i * smoothing_stride(b()), *query = record + record_size(b());
      const Lanes* h = tile.observation(i);
      const Lanes* const pulled = times_gain(tile, i, correction, record, product);
      const Lanes pull = dot(record, correction, b()), later = dot(record, pulled, b());
      const Lanes solution = record[b()] -= pull, diagonal = record[b() + 1] += later;
      if (!functional) {
        // From the updated state, so neither cancels where the noise is huge or tiny.
        const Lanes noise = tile.noise[i];
        query[b()] += noise * pull;
        query[b() + 1] = noise * (algebra_.observe(h, record) - noise * later);
      }
      for (int j = 0; j < b(); ++j) product[j] = -pulled[j];
      algebra_.add_observed(h, 0.5 * diagonal, product);
      algebra_.add_rank_two(h, product, correction + b());
      algebra_.add_observed(h, solution, correction);
      if (functional) {
        multiply_packed(product, correction + b(), query, b());
        query[b()] += dot(query, correction, b());
        const Lanes explained = dot(query, product, b());
        query[b() - 1] = query[b() + 1];
        query[b() + 1] -= explained;
      }
      retrace(tile.transition(i), correction, i ? record - smoothing_stride(b()) : record);
      if (const Readout* readout = readout_of(tile)) readout->retrace(i, correction);
    }
  }

 private:
  struct Innovation {
    LaneMask present;
    Lanes value, pivot, inverse;  // 0, ∞ and 0 where the point is missing
    Lanes mean, variance;         // of hᵀz
  };

  // The general shape leaves C −= gain covarianceᵀ to the next step's pass, which also finds the
  // `next` covariance, (C + Π) h.
  struct Update {
    const Lanes* gain;
    Lanes *covariance, *next;
  };

  // The general shape's vectors
  enum Spare {
    kWork,
    kGain,
    kProduct,
    kCovariance,
    kNextCovariance,
    kObservation,
    kZeros,
    kSpares
  };

  SPARSEGP_INLINE int b() const { return shape_.states(); }
  SPARSEGP_INLINE int state_size() const { return b() + triangle(b()); }
  SPARSEGP_INLINE Lanes* spare(int index) const {
    return kStates ? nullptr : scratch_ + index * b();
  }

  static SPARSEGP_INLINE const Readout* readout_of(const Tile& tile) {
    return Shape::kReadsTable ? tile.readout.get() : nullptr;
  }

  SPARSEGP_INLINE const Lanes* transition_of(const Tile& tile, int i,
                                             [[maybe_unused]] Lanes* dense) const {
    if constexpr (Shape::kIsDense)
      return shape_.gather(tile.transition(i), dense), dense;
    else
      return tile.transition(i);
  }

  // Only the general shape takes integrators and walks.
  static SPARSEGP_INLINE bool has_increment(const Tile& tile) {
    return kStates == 0 && tile.readout && tile.readout->has_increment();
  }

  // Series may differ in their units, so their variances are compared as shares of the prior's.
  static SPARSEGP_INLINE Lanes in_unit(const Tile& tile, int i, Lanes variance) {
    return readout_of(tile) ? variance * tile.readout->unit(i) : variance;
  }

  // hᵀ Π h, or the size of the terms of hᵀ C h if that is more, as it can be among modes.
  SPARSEGP_INLINE Lanes prior_terms(const Lanes* h, const Lanes* state) const {
    Lanes explained{};
    for (int k = 0; structure_.has_modes && k < shape_.blocks(); ++k)
      explained -= h[k] * h[k] * min(state[b() + shape_.column(shape_.start(k), k)], Lanes{});
    return max(algebra_.observe(h, h + shape_.blocks()), explained);
  }

  // Terms of hᵀ P h over their sum. A sum that is not positive has cancelled wholly.
  SPARSEGP_INLINE Lanes cancellation(const Lanes* h, const Lanes* state) const {
    Temporary<kStates> covariance(spare(kWork));
    algebra_.covariance_with_observed(h, state + b(), covariance);
    Lanes terms = prior_terms(h, state);
    for (int k = 0; k < shape_.blocks(); ++k)
      terms += h[k] * h[k] * max(state[b() + shape_.column(shape_.start(k), k)], Lanes{});
    return terms > 0 ? terms / max(algebra_.observe(h, covariance), 1e-16 * terms) : Lanes{};
  }

  // Calls visit(packed entry, its value, whether it is on the diagonal) on a walk's Q.
  template <class Visit>
  SPARSEGP_INLINE void for_walk_noise(int index, Lanes step, Visit&& visit) const {
    const Block& block = structure_.blocks[index];
    for (int i = 0; i < block.size; ++i)
      for (int j = 0; j <= i; ++j)
        visit(packed(block.start + i, block.start + j), walk_noise(block.size, i + j, step),
              i == j);
  }

  SPARSEGP_INLINE const Lanes* on_all_states(const Lanes* h) const {
    if (shape_.blocks() == b()) return h;
    Lanes* const all = spare(kObservation);
    for (int k = 0; k < shape_.blocks(); ++k) all[shape_.start(k)] = h[k];
    return all;
  }

  SPARSEGP_INLINE Update no_update() const {
    if (!kStates) std::fill_n(spare(kCovariance), b(), Lanes{});
    return {spare(kZeros), spare(kCovariance), spare(kNextCovariance)};
  }

  SPARSEGP_INLINE void finish(Update& last, Lanes* state) const {
    if (!kStates) algebra_.subtract_rank_one(last.gain, last.covariance, state + b());
    last.gain = spare(kZeros);
  }

  SPARSEGP_INLINE void predict(const Tile& tile, int i, Update& last, Lanes* from,
                               Lanes* to) const {
    [[maybe_unused]] Lanes dense[kStates ? kStates * kStates : 1];
    if constexpr (kStates != 0)
      algebra_.template propagate<false>(transition_of(tile, i, dense), from, to);
    else
      predict_any(tile, i, last, from, to);
  }

  SPARSEGP_OUTLINE void predict_any(const Tile& tile, int i, Update& last, Lanes* from,
                                    Lanes* to) const {
    const Readout* const readout = readout_of(tile);
    if (readout && structure_.table.integrators) {
      finish(last, from);
      readout->integrate(i, from, to);
      from = to;
    }
    const Lanes *const own = tile.observation(i), *const h = on_all_states(own);
    general_->run(GeneralStep::Forwards{tile.transition(i), from, to, last.gain, last.covariance, h,
                                        own + shape_.blocks(), last.next});
    std::swap(last.covariance, last.next);
    if (has_increment(tile)) {
      readout->add_increment(i, to + b());
      multiply_packed(last.next, readout->increment(i), h, b());
      for (int j = 0; j < b(); ++j) last.covariance[j] += last.next[j];
      return;
    }
    for (int index : structure_.walks) {
      const Block& block = structure_.blocks[index];
      for_walk_noise(index, tile.dt[i], [&](int at, Lanes q, bool) { to[b() + at] += q; });
      for (int j = 0; j < block.size; ++j)
        last.covariance[block.start + j] += walk_noise(block.size, j, tile.dt[i]) * own[index];
    }
  }

  // The matrix of `adjoint` times the step's gain, which the general step has mostly found already.
  SPARSEGP_INLINE const Lanes* times_gain(const Tile& tile, int i, const Lanes* adjoint,
                                          const Lanes* gain, Lanes* room) const {
    if (!kStates && i + 1 < tile.steps && !structure_.table.integrators) return spare(kProduct);
    multiply_packed(room, adjoint + b(), gain, b());
    return room;
  }

  // The general shape copies Aᵀ, which is cheap beside its step, and saves compiling a second step.
  SPARSEGP_INLINE void retrace(const Lanes* transition, Lanes* correction,
                               const Lanes* earlier_gain) const {
    if constexpr (kStates == 0) {
      Lanes *const transposed = spare(kSpares), *const zeros = spare(kZeros);
      const int* mirrored = structure_.mirrored.data();
      for (int e = 0, end = structure_.entries; e < end; ++e)
        transposed[e] = transition[mirrored[e]];
      general_->run(GeneralStep::Forwards{transposed, correction, correction, zeros, zeros,
                                          earlier_gain, zeros, spare(kProduct)});
    } else {
      algebra_.template propagate<true>(transition, correction, correction);
    }
  }

  SPARSEGP_INLINE Innovation update(const Tile& tile, int i, Update& last, Lanes* state,
                                    Lanes* gain, Lanes* covariance) const {
    const Lanes* h = tile.observation(i);
    if (kStates) algebra_.covariance_with_observed(h, state + b(), covariance);
    const LaneMask present = tile.value[i] == tile.value[i];
    const Lanes mean = algebra_.observe(h, state), variance = algebra_.observe(h, covariance);
    const Lanes pivot = variance + (present ? tile.noise[i] : splat(kInfinity));
    const Lanes inverse = 1.0 / pivot, value = present ? tile.value[i] - mean : Lanes{};
    for (int j = 0; j < b(); ++j) {
      gain[j] = covariance[j] * inverse;
      state[j] += gain[j] * value;
    }
    if (kStates)
      algebra_.subtract_rank_one(gain, covariance, state + b());
    else
      last.gain = gain;
    return {present, value, pivot, inverse, mean, variance};
  }

  SPARSEGP_INLINE void update_and_record(const Tile& tile, int i, Update& last, Lanes* state,
                                         Lanes* record) const {
    Temporary<kStates> covariance(last.covariance);
    const Innovation innovation = update(tile, i, last, state, record, covariance);
    record[b()] = innovation.value * innovation.inverse;
    record[b() + 1] = innovation.inverse;
  }

  // A short series stays coupled in every column, so that case is unrolled too.
  SPARSEGP_INLINE void carry(const Tile& tile, int i, const Innovation& innovation,
                             const Lanes* gain, Coupling& coupling) const {
    if constexpr (kStates != 0 && Shape::kCommon)
      if (coupling.live.size() == kStates)
        return carry_columns<kStates>(tile, i, innovation, gain, coupling);
    carry_columns<0>(tile, i, innovation, gain, coupling);
  }

  template <int All>
  SPARSEGP_INLINE void carry_columns(const Tile& tile, int i, const Innovation& innovation,
                                     const Lanes* gain, Coupling& coupling) const {
    const int* live = coupling.live.data();
    const int count = All ? All : static_cast<int>(coupling.live.size());
    Lanes *const columns = coupling.columns, *const information = coupling.information;
    Lanes* const matrix = information + b();
    Lanes dense[kStates ? kStates * kStates : 1];
    const Lanes *const transition = transition_of(tile, i, dense), *const h = tile.observation(i);
    Temporary<All> seen(coupling.seen);
    for (int k = 0; has_increment(tile) && k < count; ++k)
      tile.readout->integrate_vector(i, columns + live[k] * b());
    // The general shape loops over its blocks once; an unrolled one keeps a column in registers.
    if constexpr (kStates == 0) algebra_.propagate_vectors(transition, columns, live, count);
    const auto carry_column = [&](int k) SPARSEGP_INLINE_LAMBDA {
      const int index = All ? k : live[k];
      Lanes *column = columns + index * b(), *row = matrix + triangle(index);
      if constexpr (kStates != 0) algebra_.propagate_vectors(transition, columns, &index, 1);
      const Lanes effect = algebra_.observe(h, column);
      seen[k] = effect;
      for (int j = 0; j < b(); ++j) column[j] -= gain[j] * effect;
      const Lanes scaled = effect * innovation.inverse;
      information[index] += scaled * innovation.value;
      for (int l = 0; l <= k; ++l) row[All ? l : live[l]] += scaled * seen[l];
    };
    if constexpr (All) {
      SPARSEGP_UNROLL for (int k = 0; k < All; ++k) carry_column(k);
    } else {
      for (int k = 0; k < count; ++k) carry_column(k);
    }
  }

  // A block's weight may as well scale its Π and Q as its h, which makes the derivative O(b).
  SPARSEGP_INLINE void add_weight_derivatives(const Tile& tile, int i, const Lanes* bar,
                                              const Lanes* g, Lanes* by_weight) const {
    const Lanes* covariance = tile.observation(i) + shape_.blocks();
    for (int k = 0; k < shape_.blocks(); ++k) {
      const int start = shape_.start(k);
      const int size = kStates == 0 && structure_.varying ? structure_.blocks[k].size : 1;
      by_weight[k] += dot(covariance + start, bar + start, size);
    }
    if constexpr (kStates == 0)
      for (int index : structure_.walks)
        for_walk_noise(index, tile.dt[i], [&](int at, Lanes q, bool diagonal) {
          by_weight[index] += (diagonal ? 0.5 : 1.0) * q * g[at];
        });
  }

  const Structure& structure_;
  const Shape shape_;
  const Buffer scratch_;
  const Algebra<Shape> algebra_;
  const std::unique_ptr<const GeneralStep> general_;
};

template <class Shape>
SPARSEGP_OUTLINE std::unique_ptr<const Sweeps> sweeps_of(const Structure& structure,
                                                         const Shape& shape) {
  return std::unique_ptr<const Sweeps>(new ShapedSweeps<Shape>(structure, shape));
}

SPARSEGP_OUTLINE inline std::unique_ptr<const Sweeps> make_sweeps(const Structure& structure) {
  std::unique_ptr<const Sweeps> sweeps;
  with_shape(structure, [&](const auto& shape) { sweeps = sweeps_of(structure, shape); });
  return sweeps;
}

}  // namespace sparsegp::SPARSEGP_ISA
