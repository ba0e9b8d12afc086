// What Laplace's method does with counts between two eliminations. In NumPy these passes
// cost as much as the eliminations themselves, and use one thread.
#pragma once

#include <cstring>
#include <vector>

#include "chain/elementary.hpp"
#include "chain/engine.hpp"

namespace sparsegp::SPARSEGP_ISA {

// Up to kLanes consecutive points. Spare lanes repeat the last, and are left out of sums.
class LanePoints {
 public:
  LanePoints(Index first, Index end) : first_(first), used_(std::min<Index>(kLanes, end - first)) {}

  SPARSEGP_INLINE Lanes load(const double* array) const {
    Lanes values{};
    if (used_ == kLanes) std::memcpy(&values, array + first_, sizeof values);
    for (int lane = 0; used_ < kLanes && lane < kLanes; ++lane)
      values[lane] = array[first_ + std::min<Index>(lane, used_ - 1)];
    return values;
  }
  SPARSEGP_INLINE void store(Lanes values, double* array) const {
    if (used_ == kLanes) std::memcpy(array + first_, &values, sizeof values);
    for (int lane = 0; used_ < kLanes && lane < used_; ++lane) array[first_ + lane] = values[lane];
  }
  SPARSEGP_INLINE Lanes own(Lanes values) const {
    for (Index lane = used_; lane < kLanes; ++lane) values[lane] = 0;
    return values;
  }
  SPARSEGP_INLINE Lanes base(const Counts& counts) const {
    return counts.base ? load(counts.base) : splat(counts.level);
  }

 private:
  Index first_, used_;
};

// What `work(first, end)` gives for each run. The runs do not depend on the threads.
template <class Result, class Work>
std::vector<Result> in_runs(Index count, Crew& crew, const Work& work) {
  constexpr Index kRun = 1 << 15;
  std::vector<Result> results((count + kRun - 1) / kRun);
  crew.run(results.size(),
           [&](Index run) { results[run] = work(run * kRun, std::min(count, (run + 1) * kRun)); });
  return results;
}

SPARSEGP_INLINE Lanes bounded_log_rate(Lanes log_rate) {
  return min(max(log_rate, splat(-230.25850929940458)), splat(690));  // from 1e-100 to near 1e300
}

// p and 1 − p, each to full relative accuracy.
struct Chances {
  Lanes success, failure;

  SPARSEGP_INLINE explicit Chances(Lanes logit) {
    const Lanes odds = Decay(min(abs(logit), splat(700))).value(), likelier = 1.0 / (1.0 + odds);
    success = logit > 0 ? likelier : odds * likelier,
    failure = logit > 0 ? odds * likelier : likelier;
  }
};

inline Changes count_sites(const Counts& counts, const double* f, const double* old_weight,
                           double* value, double* weight, double* error, Crew& crew) {
  const auto work = [&](Index first, Index end) {
    Lanes most{}, least = splat(std::numeric_limits<double>::infinity()), squares{};
    for (Index i = first; i < end; i += kLanes) {
      const LanePoints points(i, end);
      const Lanes at = points.load(f), count = points.load(counts.count);
      Lanes precision, spread, step;
      if (counts.failures) {
        const Chances chances(at + points.base(counts));
        const Lanes failures = points.load(counts.failures);
        precision = (count + failures) * chances.success * chances.failure;
        const Lanes variance = 1.0 / precision;
        spread = square_root(variance),
        step = (count * chances.failure - failures * chances.success) * variance;
      } else {
        spread = Decay(0.5 * bounded_log_rate(at + points.base(counts))).value();
        precision = 1.0 / (spread * spread), step = count * (spread * spread) - 1.0;
      }
      const Lanes ratio = old_weight ? precision / points.load(old_weight) : splat(1);
      points.store(at + step, value);
      points.store(precision, weight);
      points.store(spread, error);
      most = max(most, ratio), least = min(least, ratio);
      squares += points.own((ratio - 1.0) * (ratio - 1.0));
    }
    Changes changes;
    for (int lane = 0; lane < kLanes; ++lane) changes.add({most[lane], least[lane], squares[lane]});
    return changes;
  };
  Changes whole;
  for (const Changes& part : in_runs<Changes>(counts.size, crew, work)) whole.add(part);
  return whole;
}

inline double poisson_evidence(const Counts& counts, const double* f, const double* mean,
                               const double* variance, const double* log_factorials,
                               Index tabulated, Crew& crew) {
  const auto work = [&](Index first, Index end) {
    Lanes total{};
    for (Index i = first; i < end; i += kLanes) {
      const LanePoints points(i, end);
      const Lanes base = points.base(counts), count = points.load(counts.count);
      const Lanes at = points.load(f) + base, log_rate = points.load(mean) + base;
      const Lanes rate = Decay(-bounded_log_rate(log_rate)).value();
      const Lanes row = min(max(count, Lanes{}), splat(tabulated - 1.0));
      Lanes terms = count * log_rate - rate;
      for (int lane = 0; lane < kLanes; ++lane)
        terms[lane] -= log_factorials[static_cast<Index>(row[lane])];
      terms -= 0.5 * (bounded_log_rate(at) + points.load(variance) * rate * (log_rate - at));
      total += points.own(terms);
    }
    return sum(total);
  };
  double whole = 0;
  for (double part : in_runs<double>(counts.size, crew, work)) whole += part;
  return whole;
}

}  // namespace sparsegp::SPARSEGP_ISA
